"""One source's times for a person's visits, and whether two sources tell the same story."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from longhippo.io.tables.dates import YEARS_PER_UNIT

DAY_YEARS = YEARS_PER_UNIT["days"]

# Visits are planned, and converters round, to such multiples of a unit.
_PLANNED_STEPS = {"months": (6, 3), "weeks": (4,)}

Times = list[float | None]


@dataclass(frozen=True)
class Reading:
    """One time in years for each visit, from any origin; None where this source has none.

    `step_years` is what the times were rounded to, and so the most by which an interval can be off.
    `caveats` are the warnings to give if these times are used.
    """

    source: str
    years: Times
    step_years: float
    is_age: bool = False
    is_date: bool = False
    caveats: tuple[str, ...] = ()

    @property
    def known(self) -> list[float]:
        """The times of those visits that have one."""
        return [time for time in self.years if time is not None]

    @property
    def span_years(self) -> float:
        """The time from the earliest known visit to the latest."""
        return max(self.known) - min(self.known)


@dataclass(frozen=True)
class Unreadable:
    """A source that is there but gives no times. If `fatal`, no lesser source may stand in for it."""

    source: str
    message: str
    fatal: bool = False


class Disagreement(NamedTuple):
    """Two visits, by their index, and the interval between them according to each of two sources."""

    start: int
    end: int
    first_years: float
    second_years: float


def decimal_step(values: Iterable[float]) -> float:
    """Find the last decimal place that the values use: 0.1 for 70 and 71.5."""
    numbers = list(values)
    for places in range(4):
        if all(abs(value - round(value, places)) < 1e-9 for value in numbers):
            return 10.0**-places
    return 1e-4


def planned_step_years(count: float, unit: str) -> float:
    """Tell how coarsely a time since baseline may have been rounded: month 18 stands for 15 to 21."""
    steps = [step for step in _PLANNED_STEPS.get(unit, ()) if count % step == 0]
    return max(steps, default=decimal_step([count])) * YEARS_PER_UNIT[unit]


def disagreement(first: Reading, second: Reading) -> Disagreement | None:
    """Find the interval on which two sources differ most, if their rounding cannot explain it."""
    ours = _by_visit(first.years)
    theirs = _by_visit(second.years)
    offsets = {visit: ours[visit] - theirs[visit] for visit in ours if visit in theirs}
    if not offsets:
        return None
    lowest = min(offsets, key=offsets.__getitem__)
    highest = max(offsets, key=offsets.__getitem__)
    allowed = max(first.step_years, DAY_YEARS) + max(second.step_years, DAY_YEARS)
    if offsets[highest] - offsets[lowest] <= allowed:
        return None
    start, end = sorted([lowest, highest], key=ours.__getitem__)
    return Disagreement(start, end, ours[end] - ours[start], theirs[end] - theirs[start])


def _by_visit(years: Sequence[float | None]) -> dict[int, float]:
    return {visit: time for visit, time in enumerate(years) if time is not None}
