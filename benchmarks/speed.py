"""The main job's time and memory, and each stage's part."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, DATA, bids_of, cached, command, main_job, measured, publish
from benchmarks.temporal import series
from longhippo.backends.cpu import parallel_map
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.simulate.scanner import Nuisances, rescanned

PAIR = sorted((DATA / "bids-rescan" / "sub-1003").rglob("*T1w.nii.gz"))
OUTPUT = CACHE / "speed"


def fresh(scans: list[Path], *words: object, **options: object) -> dict:
    for folder in (OUTPUT, CACHE / "speed-bids"):
        shutil.rmtree(folder, ignore_errors=True)
    cost = main_job(bids_of(CACHE / "speed-bids", {"sub-1": scans}), OUTPUT, *words, **options)
    stages: dict[str, float] = {}
    for stage, cpu in re.findall(
        r"(\w+) took \S+ s and (\S+) CPU", "".join(p.read_text() for p in OUTPUT.glob("logs/*"))
    ):
        stages[stage] = stages.get(stage, 0) + float(cpu)
    return {**cost, "stages": stages, "mb": sum(path.stat().st_size for path in OUTPUT.rglob("*")) / 1e6}


def again(scan: Path, seed: int) -> Path:
    path = CACHE / "speed-scans" / f"{seed}-{scan.name}"
    if not path.exists():
        write_image(
            path,
            rescanned(load_scan(scan).image, Nuisances(move=1, noise=0.02), 0, np.random.default_rng(seed))[
                0
            ],
        )
    return path


def pinned(cores: int) -> Callable[[], None]:
    return partial(os.sched_setaffinity, 0, range(cores))


def two_visits() -> dict[str, dict]:
    """The shortest of three runs of each kind, taken in turn."""
    turns = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            kinds = {"first": 2, "one core": 1, "later": 2}
            runs = {kind: fresh(PAIR, env=environment, preexec_fn=pinned(n)) for kind, n in kinds.items()}
            runs["rerun"] = measured(command("longhippo", CACHE / "speed-bids", OUTPUT, "participant"))
        turns.append(runs)
    return {kind: min((runs[kind] for runs in turns), key=itemgetter("seconds")) for kind in turns[0]}


def several_people() -> list[float]:
    """Seconds on one core and on two, where one person's serial stages overlap with another's."""
    times = []
    for cores in (1, 2):
        shutil.rmtree(OUTPUT, ignore_errors=True)
        times.append(main_job(DATA / "bids-rescan", OUTPUT, preexec_fn=pinned(cores))["seconds"])
    return times


def fine_voxels() -> dict:
    scan = next((DATA / "bids-heads" / "sub-forrest").rglob("*T1w.nii.gz"))
    return fresh([scan, again(scan, 0)])


def twenty_visits() -> dict:
    return fresh([*series(), *parallel_map(lambda scan: again(scan, 1), series()[:9])])


def main() -> None:
    runs, fine, many = (
        cached("speed-two", two_visits),
        cached("speed-fine", fine_voxels),
        cached("speed-twenty", twenty_visits),
    )
    later = runs["later"]

    def against(run: dict) -> list[str]:
        return [f"{run['seconds']:.0f}", f"{run['gb']:.1f}", f"{run['seconds'] / later['seconds']:.2f}"]

    rows = [
        ["two 1 mm visits, all stages and the report", *against(later)],
        ["the first run after install, compiling included", *against(runs["first"])],
        ["again, with nothing changed", *against(runs["rerun"])],
        ["two 0.7 mm visits of a whole head", *against(fine)],
        ["20 simulated visits", *against(many)],
    ]
    publish("speed", ("run", "seconds", "peak GB", "times the first row"), rows)
    alone, several = [runs["one core"]["seconds"], later["seconds"]], cached("speed-several", several_people)
    rows = [
        [name, f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}"]
        for name, (one, two) in (("one person", alone), ("three people", several))
    ]
    publish("cores", ("two visits of", "seconds on one core", "on two", "ratio"), rows)
    rows = [[stage, f"{cpu:.1f}", f"{many['stages'][stage]:.1f}"] for stage, cpu in later["stages"].items()]
    rows.append(["output, in MB", f"{later['mb']:.0f}", f"{many['mb']:.0f}"])
    publish("stages", ("CPU seconds", "2 visits", "20 visits"), rows)


if __name__ == "__main__":
    main()
