"""How far each of a person's numbers moved between two versions of their tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from longhippo.core.structures import SIDE_NAMES, WHOLE

# The content of a person's tables, by what follows the label in their names: volumes, desc-brain_change.
Tables = Mapping[str, bytes]

# For numbers with no interval: about the 95% limits of the difference between a scan and its rescan.
WHOLE_ERROR_PCT = 2.0
PART_ERROR_PCT = 3.0

# By column: what it measures, its unit, and the columns of its interval.
_COLUMNS = {
    "volume_mm3": ("volume", "mm³", ("", "")),
    "change_pct": ("change", "%", ("change_low", "change_high")),
    "rate_pct_per_year": ("rate", "% a year", ("rate_low", "rate_high")),
}


@dataclass(frozen=True)
class Move:
    """One number before and after. `error` is in its unit, and None where the two are not comparable."""

    session_id: str | None
    hemi: str | None
    structure: str
    method: str
    column: str
    before: float
    after: float
    error: float | None

    @property
    def in_errors(self) -> float:
        """The size of the move, as a multiple of the measurement error."""
        return abs(self.after - self.before) / self.error if self.error else 0.0

    @property
    def is_headline(self) -> bool:
        """Whether it is the volume or change of the whole hippocampus that users are told to report."""
        return self.structure == WHOLE and self.method == (
            "olm-acm" if self.column == "volume_mm3" else "dbm"
        )

    @property
    def name(self) -> str:
        """The number in words: ``left hippocampus, volume at ses-1 (olm-acm)``."""
        structure = " ".join([SIDE_NAMES.get(self.hemi or "", ""), self.structure]).strip()
        visit = f" at {self.session_id}" if self.session_id else ""
        return f"{structure}, {_COLUMNS[self.column][0]}{visit} ({self.method})"

    @property
    def size(self) -> str:
        """The two values, and the step between them."""
        unit = _COLUMNS[self.column][1]
        if self.column != "volume_mm3":
            return f"{self.before:+.2f} to {self.after:+.2f}{unit} ({self.after - self.before:+.2f} points)"
        step = f" ({self.after / self.before - 1:+.2%})" if self.before else ""
        return f"{self.before:.0f} to {self.after:.0f} {unit}{step}"


class _Key(NamedTuple):
    session_id: str | None
    hemi: str | None
    structure: str
    method: str
    column: str


class _Number(NamedTuple):
    value: float
    half_interval: float | None
    rescan_error: float


def compare_tables(earlier: Tables, later: Tables) -> tuple[list[Move], int]:
    """List the numbers that moved, the furthest first, and count those that are gone."""
    before = dict(_numbers(earlier))
    after = dict(_numbers(later))
    visits_before = _visits(before)
    visits_after = _visits(after)
    moves = [
        Move(*key, number.value, after[key].value, error)
        for key, number in before.items()
        if key in after and after[key].value != number.value
        for error in [_error(number, after[key]) if _comparable(key, visits_before, visits_after) else None]
    ]
    return sorted(moves, key=lambda move: -move.in_errors), len(before.keys() - after.keys())


def _error(before: _Number, after: _Number) -> float:
    """Judge by the interval that was delivered. The first release gave none."""
    return before.half_interval or after.half_interval or before.rescan_error


def _comparable(key: _Key, before: list[str | None], after: list[str | None]) -> bool:
    """Tell whether two values measure one thing. A change over other years differs by real atrophy."""
    if key.column == "volume_mm3" or before == after:
        return True
    if key.session_id:
        return before[:1] == after[:1]
    return (key.structure, key.method, key.column) == (WHOLE, "dbm", "rate_pct_per_year")


def _visits(numbers: Mapping[_Key, _Number]) -> list[str | None]:
    return list(dict.fromkeys(key.session_id for key in numbers if key.column == "volume_mm3"))


def _numbers(tables: Tables) -> Iterator[tuple[_Key, _Number]]:
    """Read the volumes and changes of any release. A damaged row gives nothing."""
    for content in tables.values():
        lines = content.decode("utf-8-sig", "replace").splitlines()
        header, *rows = [line.split("\t") for line in lines] or [[]]
        if not {"hemi", "structure", "method"} <= set(header):
            continue
        for cells in rows:
            row = {name: cell for name, cell in zip(header, cells, strict=False) if cell != "n/a"}
            if len(cells) == len(header):
                yield from _numbers_of_row(row)


def _numbers_of_row(row: Mapping[str, str]) -> Iterator[tuple[_Key, _Number]]:
    series = row.get("session_id"), row.get("hemi"), row.get("structure", ""), row.get("method", "")
    error_pct = PART_ERROR_PCT if "hemi" in row and row.get("structure") != WHOLE else WHOLE_ERROR_PCT
    for column, (measure, _, ends) in _COLUMNS.items():
        if (value := _value(row, column)) is None:
            continue
        low, high = (_value(row, end) for end in ends)
        per_pct = {"volume": value / 100, "change": 1, "rate": 1 / (_value(row, "span_years") or 1)}[measure]
        half_interval = None if low is None or high is None else (high - low) / 2
        yield _Key(*series, column), _Number(value, half_interval, error_pct * per_pct)


def _value(row: Mapping[str, str], column: str) -> float | None:
    try:
        value = float(row[column])
    except (KeyError, ValueError):
        return None
    return value if math.isfinite(value) else None
