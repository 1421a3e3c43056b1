"""What the benchmarks share: the data, a cache that makes them resumable, and the docs' tables."""

import os
import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("LONGHIPPO_DATA", ROOT.parent / "shared" / "data"))
CACHE = Path(os.environ.get("LONGHIPPO_BENCHMARK_CACHE", ROOT / "benchmarks" / ".cache"))


def publish(name: str, table: pd.DataFrame) -> None:
    """Print `table`, and put it between ``<!-- table: name -->`` and ``<!-- end -->`` in the docs."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    markdown = "".join("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    print(f"\n{name}\n{markdown}", flush=True)
    slot = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    pages = [page for page in (ROOT / "docs").rglob("*.md") if slot.search(page.read_text())]
    if len(pages) != 1:
        raise LookupError(f"{len(pages)} pages under docs/ have a slot for the table {name}; one must.")
    pages[0].write_text(slot.sub(lambda match: match[1] + markdown + match[2], pages[0].read_text()))
