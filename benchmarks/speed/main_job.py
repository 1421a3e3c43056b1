"""Time, memory and disk against the first release, which runs from git in turns with the current code."""

import argparse
import compileall
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, CORES, DATA, ROOT, bids_of, cached, measured, publish, seconds
from longhippo.core.backends.cpu import parallel_map
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.simulate.scanner import Nuisances, rescanned

RELEASE = "5aba034"
RESCANS = DATA / "bids-rescan"
PAIR = sorted((RESCANS / "sub-1003").rglob("*T1w.nii.gz"))
FOLDER = CACHE / "speed"
OUTPUT = FOLDER / "out"
_ENTRY_POINTS = {"longhippo": "longhippo.cli.main", "longhippo-tools": "longhippo.cli.tools"}


@dataclass(frozen=True)
class Version:
    """A source tree of longhippo, with a cache of compiled kernels of its own."""

    source: Path
    kernel_cache: Path

    def command(self, program: str, *words: object) -> list[str]:
        """Spell out a command that runs this tree's program, and fails if another tree is imported."""
        package = str(self.source / "longhippo")
        script = (
            f"import sys, longhippo; assert longhippo.__file__.startswith({package!r}); "
            f"from {_ENTRY_POINTS[program]} import main; sys.exit(main())"
        )
        return [sys.executable, "-P", "-c", script, *map(str, words), "--nprocs", str(CORES)]

    def options(self, cores: int = CORES, first: int = 0) -> dict:
        """Return the arguments for `Popen` that confine the command to so many cores."""
        paths = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.kernel_cache)}
        chosen = sorted(os.sched_getaffinity(0))[first : first + cores]
        return {"env": os.environ | paths, "preexec_fn": partial(os.sched_setaffinity, 0, chosen)}

    def participant(self, bids: Path, anew: bool = True) -> dict:
        """Measure the participant level, with the CPU time of each stage and the size of its output."""
        if anew:
            shutil.rmtree(OUTPUT, ignore_errors=True)
        cost = measured(self.command("longhippo", bids, OUTPUT, "participant"), **self.options())
        log = "".join(path.read_text() for path in OUTPUT.glob("logs/*"))
        stages = Counter()
        for stage, cpu in re.findall(r"(\w+) took \S+ s and (\S+) CPU", log):
            stages[stage] += float(cpu)
        return cost | {"stages": stages, "mb": sum(path.stat().st_size for path in OUTPUT.rglob("*")) / 1e6}

    def segment(self) -> dict:
        """Measure the segmentation of two scans."""
        shutil.rmtree(OUTPUT, ignore_errors=True)
        return measured(self.command("longhippo-tools", "segment", *PAIR, "--out", OUTPUT), **self.options())

    def run_study(self, output: Path, cores: int, first: int = 0) -> None:
        """Run the participant level for three people."""
        command = self.command("longhippo", RESCANS, output, "participant")
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self.options(cores, first))

    def twins_seconds(self) -> float:
        """Time two unrelated runs of the study at once, each on one core: the best that two cores can do."""

        def run(core: int) -> None:
            with tempfile.TemporaryDirectory(dir=FOLDER) as output:
                self.run_study(Path(output), cores=1, first=core)

        with ThreadPoolExecutor(CORES) as pool:
            return seconds(lambda: list(pool.map(run, range(CORES))))

    def study_seconds(self, cores: int) -> float:
        """Time three people. Watching their memory would take time from two cores, but none from one."""
        shutil.rmtree(OUTPUT, ignore_errors=True)
        return seconds(partial(self.run_study, OUTPUT, cores))


def versions(folder: Path) -> tuple[Version, Version]:
    """Return the release and the current code, both with bytecode, as after an install."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"{ROOT} lacks the commit {RELEASE}.\nRun this in a full clone of the repository.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    for source in (folder / "release", ROOT):
        for package in ("longhippo", "cli", "configs", "interfaces", "workflows"):
            compileall.compile_dir(source / package, quiet=1)
    return Version(folder / "release", folder / "release-kernels"), Version(ROOT, folder / "kernels")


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
    copies = parallel_map(lambda seed: scanned_again(PAIR[seed % 2], seed), range(18))
    head = next((DATA / "bids-heads" / "sub-forrest").rglob("*T1w.nii.gz"))
    with tempfile.TemporaryDirectory() as folder:
        release, current = versions(Path(folder))
        # These two compile the kernels.
        release.participant(pair)
        found = {"first": current.participant(pair)}
        found["rerun"] = current.participant(pair, anew=False)
        kinds = {
            "release": partial(release.participant, pair),
            "current": partial(current.participant, pair),
            "release segment": release.segment,
            "current segment": current.segment,
        }
        turns = [{kind: run() for kind, run in kinds.items()} for _ in range(repeats)]
        found |= {kind: min((turn[kind] for turn in turns), key=itemgetter("seconds")) for kind in kinds}
        found["twenty"] = current.participant(study_of("twenty", [*PAIR, *copies]))
        found["fine"] = current.participant(study_of("fine", [head, scanned_again(head, 0)]))
        found["studies"] = [
            (current.study_seconds(1), current.study_seconds(CORES), current.twins_seconds())
            for _ in range(repeats)
        ]
    return found


def publish_tables(found: dict) -> None:
    """Write the comparison, the other kinds of run and the stages' CPU times into the manual."""
    current = found["current"]
    release = found["release"]

    def ratio(value: float, reference: float, unit: str, digits: int = 1) -> str:
        return f"{value / reference:.2f} ({value:.{digits}f} against {reference:.{digits}f} {unit})"

    def time_ratio(run: dict, reference: dict) -> str:
        return ratio(run["seconds"], reference["seconds"], "s")

    one_core, two_cores, twins = np.min(found["studies"], axis=0)
    rows = [
        [
            "one person, two 1 mm visits, all stages and the report",
            "the first release",
            f"time {time_ratio(current, release)}, memory {ratio(current['gb'], release['gb'], 'GB', 2)}",
        ],
        [
            "`longhippo-tools segment`, two scans",
            "the first release",
            f"time {time_ratio(found['current segment'], found['release segment'])}",
        ],
        ["three people on one core", "two cores", f"time {ratio(one_core, two_cores, 's')}"],
        [
            "that one-core run twice, one after the other",
            "both at once, which is the machine's limit",
            f"time {ratio(CORES * one_core, twins, 's')}",
        ],
        [
            "20 visits, of which 18 are simulated",
            "two visits",
            f"time {time_ratio(found['twenty'], current)}",
        ],
        [
            "what a finished person leaves on disk",
            "the first release",
            f"size {ratio(current['mb'], release['mb'], 'MB')}",
        ],
    ]
    publish("speed", ("work", "against", "ratio"), rows)

    names = {
        "first": "two 1 mm visits, in the first run after an install, which compiles",
        "rerun": "the same command again, with nothing changed",
        "fine": "two 0.7 mm visits of a whole head",
        "twenty": "20 visits",
    }
    rows = [
        [name, f"{found[kind]['seconds']:.0f}", f"{found[kind]['gb']:.1f}"] for kind, name in names.items()
    ]
    publish("other-runs", ("run", "seconds", "peak GB"), rows)

    twenty = found["twenty"]
    rows = [
        [stage, f"{cpu:.1f}", f"{twenty['stages'][stage]:.1f}"] for stage, cpu in current["stages"].items()
    ]
    publish("stages", ("stage", "CPU seconds for 2 visits", "for 20 visits"), rows)

    def for_five_visits(of_two: float, of_twenty: float) -> float:
        return float(np.interp(5, (2, 20), (of_two, of_twenty)))

    cpu_seconds = for_five_visits(sum(current["stages"].values()), sum(twenty["stages"].values()))
    rows = [
        ["CPU time", f"{1000 * cpu_seconds / 3600:.0f} core-hours"],
        ["memory", f"{for_five_visits(current['gb'], twenty['gb']) / CORES:.1f} GB for each core"],
        ["results", f"{for_five_visits(current['mb'], twenty['mb']):.0f} GB"],
    ]
    publish("study-cost", ("what", "about"), rows)


def main() -> None:
    """Measure, unless the cache has the results, and publish."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--repeats", type=int, choices=range(1, 10), default=3, help="turns of each pair of runs"
    )
    repeats = parser.parse_args().repeats
    publish_tables(cached(f"speed-{repeats}", partial(measure, repeats)))


if __name__ == "__main__":
    main()
