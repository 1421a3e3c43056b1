"""Numbers and ids in a table's column. The whole column decides what one cell leaves open.

A missing cell is ``""`` and parses to None. A ValueError quotes the value and names the cure.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def plain(cell: str) -> str:
    """Remove a spreadsheet's marks for text (``'01``, ``="01"``), and make digits and dashes ASCII."""
    if not cell.isascii():
        cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell))
    return re.sub(r'^="(.*)"$', r"\1", cell.strip()).strip("'")


def _readings(cell: str, limit: float) -> dict[str, float]:
    """Read the cell's value under each decimal mark that makes sense of it."""
    readings = {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(mark, "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(cell)
    }
    readings = {mark: value for mark, value in readings.items() if math.isfinite(value)}
    return {mark: value for mark, value in readings.items() if abs(value) < limit} or readings


def parse_numbers(cells: Iterable[str], limit: float = math.inf) -> list[float | None]:
    """Read numbers with a decimal point or comma.

    ``1,234`` is settled by the other cells, or by `limit`, which no true value reaches. Failing that it
    is refused, while ``1.234`` keeps the meaning that BIDS gives it.
    """
    texts = [plain(cell) for cell in cells]
    readings = {text: _readings(text, limit) for text in texts if text}
    for text, options in readings.items():
        if not options:
            raise ValueError(f"{text!r} is not a number.\nWrite a plain number, or n/a if it is missing.")
    marks = {next(iter(options)) for options in readings.values() if len(options) == 1}
    values = {}
    for text, options in readings.items():
        if len(set(options.values())) == 1:
            values[text] = next(iter(options.values()))
        elif len(marks) == 1 or (not marks and "." in text):
            values[text] = options[next(iter(marks), ".")]
        else:
            low, high = sorted(options.values())
            raise ValueError(
                f"{text!r} may mean {low:g} or {high:g}.\nUse a decimal point and no thousands separator."
            )
    return [values.get(text) for text in texts]


def bare_label(text: str, entity: str) -> str:
    """Remove an entity's prefix: for ``sub``, both ``sub-01`` and ``01`` give ``01``."""
    return re.sub(rf"^{entity}[-_ ]", "", plain(text), flags=re.IGNORECASE)


def _loose(text: str, entity: str) -> str:
    """Reduce an id to what is left when case, punctuation and leading zeros are lost."""
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", bare_label(text, entity))
    if re.fullmatch(r"-?\d+[.,]\d+|-\d+", text):
        return text
    return re.sub(r"^0+(?=\d+$)", "", re.sub(r"[\W_]", "", text.casefold()))


def match_labels(cells: Sequence[str], labels: Iterable[str], entity: str = "sub") -> list[str | None]:
    """Find the one of `labels` (``sub-X``) that each cell names, or None.

    An exact id wins. A loose one never takes a label that the column also spells exactly, as it may belong to
    someone whose folder is absent.
    """
    exact = {bare_label(label, entity): label for label in labels}
    matches = {cell: exact.get(bare_label(cell, entity)) for cell in cells if cell}
    if not all(matches.values()):
        taken = set(matches.values())
        loose = defaultdict(list)
        for label in exact.values():
            loose[_loose(label, entity)].append(label)
        for cell in [cell for cell, label in matches.items() if label is None]:
            key = _loose(cell, entity)
            options = loose.get(key) or loose.get(_loose(key.removeprefix(entity), entity), [])
            free = [label for label in options if label not in taken]
            if len(free) > 1:
                raise ValueError(f"{cell!r} may mean {' or '.join(free)}.\nWrite the id in full.")
            matches[cell] = free[0] if free else None
    return [matches.get(cell) for cell in cells]
