"""What session labels tell of time and order: ``ses-M12``, ``ses-20190304``, ``ses-2``."""

from __future__ import annotations

import re
from collections.abc import Sequence

from longhippo.io.tables.dates import YEARS_PER_UNIT, compact_date, in_years

_UNIT_SPELLINGS = {
    "years": ("y", "yr", "yrs", "year", "years"),
    "months": ("m", "mo", "mos", "mon", "mth", "month", "months"),
    "weeks": ("w", "wk", "wks", "week", "weeks"),
    "days": ("d", "day", "days"),
}
_YEARS_PER_WORD = {word: YEARS_PER_UNIT[unit] for unit, words in _UNIT_SPELLINGS.items() for word in words}
_BASELINES = ("bl", "base", "baseline")
_TIMED = re.compile(r"(?:fu|followup)?([a-z]*)([0-9]{1,5})([a-z]*?)(?:fu|followup)?")
_COUNTED = re.compile(r"([^0-9]*)([0-9]{1,5})([^0-9]*)")


def _words(labels: Sequence[str]) -> list[str]:
    return [label.removeprefix("ses-").casefold() for label in labels]


def label_years(labels: Sequence[str]) -> list[float] | None:
    """Times from labels that all hold a date, or all a number with a unit; a baseline counts as 0."""
    words = _words(labels)
    dates = [date for word in words if (date := compact_date(word))]
    if len(dates) == len(words):
        return [in_years(date) for date in dates]
    if all(re.fullmatch("w0?[1-9]", word) or word in _BASELINES for word in words):
        return None  # W1 and W2 are more often waves than weeks.
    years = [time for word in words if (time := _offset_years(word)) is not None]
    return years if len(years) == len(words) else None


def _offset_years(word: str) -> float | None:
    if word in _BASELINES:
        return 0.0
    match = _TIMED.fullmatch(word)
    if not match or (match[1] and match[3]) or (unit := match[1] or match[3]) not in _YEARS_PER_WORD:
        return None
    return int(match[2]) * _YEARS_PER_WORD[unit]


def label_counts(labels: Sequence[str]) -> list[int] | None:
    """The numbers of labels that differ in one number alone, such as ``ses-V2`` and ``ses-V10``.

    Six digits or more may be a date in an unknown spelling, and ``3T`` is a scanner: neither counts.
    """
    matches = [match for word in _words(labels) if (match := _COUNTED.fullmatch(word))]
    frames = {(match[1], match[3]) for match in matches}
    counts = [int(match[2]) for match in matches]
    if len(set(counts)) < len(labels) or len(frames) > 1 or matches[0][3] == "t":
        return None
    return counts
