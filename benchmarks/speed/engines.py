"""Runs that are killed at random, and the start of a very large study."""

import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import CACHE, DATA, bids_of, cached, command, measured, publish
from longhippo.io.files import write_text

KILLS = 10
PEOPLE = 2000
PAIR = sorted((DATA / "bids-rescan" / "sub-1018").rglob("*T1w.nii.gz"))


def job(bids: Path, name: str) -> list:
    shutil.rmtree(CACHE / name, ignore_errors=True)
    settings = write_text(CACHE / "few-atlases.toml", "[outline]\natlases = 4\n")
    return command("longhippo", bids, CACHE / name, "participant", "--config", settings)


def tables(name: str) -> list[bytes]:
    return [
        (CACHE / name / "sub-1" / f"sub-1_{kind}.tsv").read_bytes() for kind in ("volumes", "change", "qc")
    ]


def kills() -> list[bool]:
    """Each run gets kill -9 in its own tenth of an undisturbed run's time, and is started again."""
    bids = bids_of(CACHE / "kills-bids", {"sub-1": PAIR})
    results = []
    duration = measured(job(bids, "undisturbed"))["seconds"]
    for moment in duration * (np.arange(KILLS) + np.random.default_rng(0).random(KILLS)) / KILLS:
        words = job(bids, "killed")
        process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        time.sleep(moment)
        process.kill()
        process.wait()
        measured(words)
        results.append(tables("killed") == tables("undisturbed"))
    return results


def large_start() -> dict[str, float]:
    """Until the first stage has ended, which bounds its start."""
    words = job(bids_of(CACHE / "large-bids", {f"sub-{n}": PAIR for n in range(PEOPLE)}), "large")
    started = time.perf_counter()
    process = psutil.Popen(words, stdout=subprocess.PIPE, text=True)
    next(line for line in process.stdout if "done" in line)
    result = {"seconds": time.perf_counter() - started, "gb": process.memory_info().rss / 2**30}
    process.terminate()
    process.wait()
    return result


def main() -> None:
    same = cached("kills", kills)
    start = cached("large-start", large_start)
    rows = [
        [
            f"{KILLS} runs ended by `kill -9` at random moments, and started again",
            f"{sum(same)} give the undisturbed tables, byte for byte",
        ],
        [
            f"a study of {PEOPLE:,} people",
            f"the first stage has ended after {start['seconds']:.0f} s; the scheduler holds "
            f"{start['gb']:.2f} GB",
        ],
    ]
    publish("engines", ("what", "result"), rows)


if __name__ == "__main__":
    main()
