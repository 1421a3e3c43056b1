"""What the benchmarks share: the data, a cache that makes them resumable, and the docs' tables."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from filelock import FileLock

from longhippo import __version__
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import use_threads
from longhippo.io.files import read_json, write_json

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("LONGHIPPO_DATA", ROOT.parent / "shared" / "data"))
CACHE = Path(os.environ.get("LONGHIPPO_BENCHMARK_CACHE", ROOT / "benchmarks" / ".cache"))


CORES = 2


def locked(name: str) -> FileLock:
    """Keep benchmarks that run side by side from doing one piece of work at once."""
    (CACHE / "locks").mkdir(parents=True, exist_ok=True)
    return FileLock(CACHE / "locks" / name)


def cached(name: str, compute: Callable[[], Any]) -> Any:
    """Delete the cache folder to measure anew."""
    path = CACHE / "results" / f"{name}.json"
    with locked(name), use_threads(CORES):
        if not path.exists():
            write_json(path, compute())
    return read_json(path)


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """The shortest of the wall-clock times."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def children_cpu_seconds() -> float:
    """Sum the CPU time of all the commands that have ended so far."""
    times = os.times()
    return times.children_user + times.children_system


def measured(command: Sequence[Any], allowed: Sequence[int] = (0,), **options: Any) -> dict[str, float]:
    """Run a command. Memory is the peak of all its processes together, with shared pages counted once."""
    started = time.perf_counter()
    cpu_before = children_cpu_seconds()
    peak_bytes = 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, cwd=ROOT, **options)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak_bytes = max(
                peak_bytes, sum(p.memory_full_info().pss for p in [process, *process.children(True)])
            )
        with suppress(psutil.TimeoutExpired):
            process.wait(0.25)
    if process.returncode not in allowed:
        raise RuntimeError(f"{command} ended with {process.returncode}")
    return {
        "seconds": time.perf_counter() - started,
        "cpu_seconds": children_cpu_seconds() - cpu_before,
        "gb": peak_bytes / 2**30,
    }


def command(*words: Any) -> list[Any]:
    """Of `longhippo` or `longhippo-tools`, whichever is the first word."""
    return [Path(sys.executable).with_name(words[0]), *words[1:]]


def read_tsv(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t", dtype={"case": str})


def people_tables(output: Path, name: str) -> pd.DataFrame:
    """Join each person's ``sub-X_<name>.tsv``, such as ``change`` or ``desc-neighbours_change``."""
    found = sorted(output.glob(f"sub-*/sub-*_{name}.tsv"))
    paths = [path for path in found if path.name == f"{path.parent.name}_{name}.tsv"]
    return pd.concat([read_tsv(path).assign(person=path.parent.name) for path in paths], ignore_index=True)


def spread(values: pd.Series | Array, digits: int = 2) -> str:
    """Give the mean, and the range in brackets."""
    return f"{values.mean():.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})"


def _page_with(name: str) -> tuple[Path, re.Pattern]:
    """Find the one page that has a slot for a table."""
    slot = re.compile(rf"(<!-- table: {re.escape(name)} -->\n)(.*?)(<!-- end -->)", re.DOTALL)
    manual = [*ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*/README.md")]
    pages = [page for page in manual if slot.search(page.read_text())]
    if len(pages) != 1:
        raise LookupError(f"{len(pages)} pages have a slot for the table {name}; one must.")
    return pages[0], slot


def publish(name: str, header: Sequence[str], body: Iterable[Sequence[Any]]) -> None:
    """Print a table, and put it with our version between ``<!-- table: name -->`` and ``<!-- end -->``."""
    rows = [header, ["---"] * len(header), *body]
    markdown = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    print(f"\n{name}\n{markdown}", flush=True)
    stamped = f"\n{markdown}\n*Measured with version {__version__}.*\n"
    with locked("manual"):
        page, slot = _page_with(name)
        page.write_text(slot.sub(lambda match: match[1] + stamped + match[3], page.read_text()))


def published(name: str) -> pd.DataFrame:
    """Read a table that another benchmark has written. Its first column is the index."""
    page, slot = _page_with(name)
    lines = slot.search(page.read_text())[2].splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def bids_of(root: Path, people: dict[str, Sequence[Path]]) -> Path:
    """A data set of links to these scans, a year apart."""
    write_json(root / "dataset_description.json", {"Name": "benchmark", "BIDSVersion": "1.10.0"})
    for label, scans in people.items():
        for number, scan in enumerate(scans, start=1):
            link = root / label / f"ses-{number}" / "anat" / f"{label}_ses-{number}_T1w.nii.gz"
            link.parent.mkdir(parents=True, exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(scan.resolve())
        times = "".join(f"ses-{n + 1}\t{2000 + n}-01-01T00:00:00\n" for n in range(len(scans)))
        (root / label / f"{label}_sessions.tsv").write_text(f"session_id\tacq_time\n{times}")
    return root


def main_job(bids: Path, output: Path, *words: Any, **options: Any) -> dict[str, float]:
    return measured(command("longhippo", bids, output, "participant", "--nprocs", CORES, *words), **options)
