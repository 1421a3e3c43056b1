"""Time, memory and disk against the last release, which runs from git in turns with the current code."""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, CORES, DATA, bids_of, cached, measured, publish, seconds
from benchmarks.release import Version, versions
from longhippo.core.backends.cpu import parallel_map
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.simulate.scanner import Nuisances, rescanned

RESCANS = DATA / "bids-rescan"
PAIR = sorted((RESCANS / "sub-1003").rglob("*T1w.nii.gz"))
FOLDER = CACHE / "speed"
OUTPUT = FOLDER / "out"
MANY_VISITS = 10


def participant(version: Version, bids: Path, *words: object, anew: bool = True, **variables: str) -> dict:
    """Measure the participant level, with the CPU time of each stage and the size of its output."""
    if anew:
        shutil.rmtree(OUTPUT, ignore_errors=True)
    command = version.command("longhippo", bids, OUTPUT, "participant", "--nprocs", CORES, *words)
    cost = measured(command, **version.options(**variables))
    log = "".join(path.read_text() for path in OUTPUT.glob("logs/*"))
    stages = Counter()
    for stage, cpu in re.findall(r"(\w+) took \S+ s and (\S+) CPU", log):
        stages[stage] += float(cpu)
    return cost | {"stages": stages, "mb": sum(path.stat().st_size for path in OUTPUT.rglob("*")) / 1e6}


def segment(version: Version) -> dict:
    """Measure the segmentation of two scans."""
    shutil.rmtree(OUTPUT, ignore_errors=True)
    command = version.command("longhippo-tools", "segment", *PAIR, "--out", OUTPUT, "--nprocs", CORES)
    return measured(command, **version.options())


def study_seconds(version: Version, cores: int, first: int = 0) -> float:
    """Time three people. Watching their memory would take time from two cores, but none from one."""
    with tempfile.TemporaryDirectory(dir=FOLDER) as output:
        command = version.command("longhippo", RESCANS, output, "participant", "--nprocs", cores)
        options = version.options(cores, first)
        return seconds(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL, **options))


def twins_seconds(version: Version) -> float:
    """Time two unrelated runs of the study at once, each on one core: the best that two cores can do."""
    with ThreadPoolExecutor(CORES) as pool:
        return max(pool.map(partial(study_seconds, version, 1), range(CORES)))


def scanned_again(scan: Path, seed: int) -> Path:
    """Simulate another visit: the scan after a small move, with more noise."""
    path = FOLDER / "scans" / f"{seed}-{scan.name}"
    if not path.exists():
        random = np.random.default_rng(seed)
        write_image(path, rescanned(load_scan(scan).image, Nuisances(move=1, noise=0.02), 0, random)[0])
    return path


def study_of(name: str, scans: list[Path]) -> Path:
    """Make a data set of one person with these visits."""
    return bids_of(FOLDER / name, {"sub-1": scans})


def measure(repeats: int) -> dict:
    """Run everything. The runs that are repeated take turns, and the shortest of each kind counts."""
    if len(os.sched_getaffinity(0)) < CORES:
        raise SystemExit(f"This benchmark needs {CORES} cores.")
    pair = study_of("pair", PAIR)
    copies = parallel_map(lambda seed: scanned_again(PAIR[seed % 2], seed), range(MANY_VISITS - 2))
    head = next((DATA / "bids-heads" / "sub-forrest").rglob("*T1w.nii.gz"))
    no_brain = FOLDER / "no-brain.toml"
    no_brain.write_text("[brain]\nenabled = false\n")
    release, current = versions()
    with tempfile.TemporaryDirectory() as empty:
        found = {"first": participant(current, pair, NUMBA_CACHE_DIR=empty)}
    found["rerun"] = participant(current, pair, anew=False)
    kinds = {
        "release": partial(participant, release, pair),
        "current": partial(participant, current, pair),
        "no brain": partial(participant, current, pair, "--config", no_brain),
        "release segment": partial(segment, release),
        "current segment": partial(segment, current),
    }
    turns = [{kind: run() for kind, run in kinds.items()} for _ in range(repeats)]
    found |= {kind: min((turn[kind] for turn in turns), key=itemgetter("seconds")) for kind in kinds}
    found["many"] = participant(current, study_of("many", [*PAIR, *copies]))
    found["fine"] = participant(current, study_of("fine", [head, scanned_again(head, 0)]))
    found["study"] = study_seconds(current, 1), study_seconds(current, CORES), twins_seconds(current)
    return found


def publish_tables(found: dict) -> None:
    """Write the comparison, the other kinds of run and the stages' CPU times into the manual."""
    current = found["current"]

    def ratio(value: float, reference: float, unit: str) -> str:
        return f"{value / reference:.2f} ({value:.1f} against {reference:.1f} {unit})"

    def ratios(kind: str, reference: str) -> list[str]:
        return [
            ratio(found[kind][key], found[reference][key], unit)
            for key, unit in (("seconds", "s"), ("gb", "GB"))
        ]

    rows = [
        ["a person with two 1 mm visits", *ratios("current", "release")],
        ["the same without the whole brain", *ratios("no brain", "release")],
        ["`longhippo-tools segment`, two scans", *ratios("current segment", "release segment")],
    ]
    publish("against-release", ("against version 0.2.0", "time", "memory"), rows)
    one_core, two_cores, twins = found["study"]
    rows = [
        ["a person with two 1 mm visits", "the same without the whole brain", *ratios("current", "no brain")],
        [f"{MANY_VISITS} visits", "two", *ratios("many", "current")],
        ["three people on one core", "on two", ratio(one_core, two_cores, "s"), ""],
        [
            "that run twice in turn",
            "both at once, the machine's limit",
            ratio(CORES * one_core, twins, "s"),
            "",
        ],
    ]
    publish("speed", ("work", "against", "time", "memory"), rows)

    names = {
        "first": "two 1 mm visits, in the first run after an install, which compiles",
        "rerun": "the same command again, with nothing changed",
        "fine": "two 0.7 mm visits of a whole head",
    }
    rows = [
        [name, f"{found[kind]['seconds']:.0f}", f"{found[kind]['gb']:.1f}"] for kind, name in names.items()
    ]
    publish("other-runs", ("run", "seconds", "peak GB"), rows)

    many = found["many"]
    rows = [[stage, f"{cpu:.1f}", f"{many['stages'][stage]:.1f}"] for stage, cpu in current["stages"].items()]
    publish("stages", ("stage", "CPU seconds for 2 visits", f"for {MANY_VISITS} visits"), rows)

    def for_five_visits(key: str) -> float:
        return float(np.interp(5, (2, MANY_VISITS), (current[key], many[key])))

    for run in (current, many):
        run["cpu"] = sum(run["stages"].values())
    row = [
        f"{for_five_visits('cpu') / 3.6:.0f}",
        f"{for_five_visits('gb') / CORES:.1f}",
        f"{for_five_visits('mb'):.0f}",
    ]
    publish("study-cost", ("core-hours", "GB of memory for each core", "GB of results"), [row])


def main() -> None:
    """Measure, unless the cache has the results, and publish."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats",
        type=int,
        choices=range(2, 10),
        default=3,
        help="turns of each run; the first may compile",
    )
    repeats = parser.parse_args().repeats
    publish_tables(cached(f"speed-{repeats}", partial(measure, repeats)))


if __name__ == "__main__":
    main()
