"""Runs every benchmark. What is in the cache is not measured again."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.harness import CACHE, CORES

# These need idle cores.
ALONE = "speed.engines segmentation.gems speed.kernels speed.costs speed.main_job"
# These report no wall-clock time, so they can share the cores. Those on one line share intermediate results.
SIDE_BY_SIDE = """
segmentation.neighbours
segmentation.brain papers.roy
segmentation.subfields segmentation.subiculum
dbm.slab papers.presets
preprocess.robustness preprocess.faults
dbm.visits dbm.trial
speed.device speed.steps
preprocess.unusual segmentation.blur
segmentation.method_d
preprocess.temporal
segmentation.outline segmentation.atlas_peer
dbm.comparable dbm.geometry dbm.mechanisms
dbm.rescans
dbm.courses
group.statistics
"""
# This reads the others' tables.
LAST = "papers.results"


def succeeds(name: str) -> bool:
    """Run one benchmark, and keep what it prints in the cache."""
    log = CACHE / "logs" / f"{name}.txt"
    log.parent.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    with log.open("w") as file:
        ended = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], stdout=file, stderr=file)
    minutes = (time.perf_counter() - started) / 60
    outcome = f"FAILED, see {log}" if ended.returncode else "done"
    print(f"{name}: {outcome} ({minutes:.1f} min)", flush=True)
    return ended.returncode == 0


def failures(line: str) -> list[str]:
    """Run the benchmarks of one line in turn, and name those that fail."""
    return [name for name in line.split() if not succeeds(name)]


def main() -> None:
    """Run them all, so that one failure does not cost the others' results."""
    failed = failures(ALONE)
    with ThreadPoolExecutor(CORES) as pool:
        failed += [name for names in pool.map(failures, SIDE_BY_SIDE.splitlines()) for name in names]
    failed += failures(LAST)
    if failed:
        raise SystemExit(f"These benchmarks failed, so their tables are stale: {', '.join(failed)}")


if __name__ == "__main__":
    main()
