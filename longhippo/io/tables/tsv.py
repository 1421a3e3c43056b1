"""Tables as BIDS spells them, safe to open in a spreadsheet."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from longhippo.io.files import write_text

MISSING = "n/a"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def format_cell(value: Any) -> str:
    """Write one value as the text of a cell.

    Floats keep seven digits. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if value is None:
        return MISSING
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{float(value) + 0.0:.7g}" if math.isfinite(value) else MISSING
    text = " ".join(str(value).split())
    if text in ("", "<NA>", "NaT"):
        return MISSING
    if text[0] in "=+-@" and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def write_tsv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Path:
    """Write atomically. None, NaN and empty text become ``n/a``; no rows give a header-only table."""
    lines = ["\t".join(map(format_cell, columns))]
    for row in rows:
        if len(row) != len(columns):
            raise ValueError(f"{path.name}: a row has {len(row)} cells under {len(columns)} columns")
        lines.append("\t".join(map(format_cell, row)))
    return write_text(path, "\n".join(lines) + "\n")
