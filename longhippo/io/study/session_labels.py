"""What session labels tell of time and order: ``ses-M12``, ``ses-20190304``, ``ses-2``, ``ses-BL``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from longhippo.io.study.readings import DAY_YEARS, Reading, planned_step_years
from longhippo.io.tables.dates import YEARS_PER_UNIT, compact_date, in_years, time_unit

LABEL_SOURCE = "session labels"

_SCREENING, _BASELINE, _FOLLOW_UP = range(3)
_STAGES = {
    _SCREENING: re.compile(r"(?:sc|scr|scmri|screen|screening|en|enroll?ment)([0-9]*)"),
    _BASELINE: re.compile(r"(?:bl|bsl|bas|base|baseline)([0-9]*)"),
}
_BASELINE_WORD = re.compile(r"(?:bl|bsl|bas|base|baseline)0*")
_FOLLOW_UP_WORD = re.compile(r"fu|fup|flu|follow|followup")
_VISIT_WORD = re.compile(rf"|v|vis|visit|t|tp|time|timepoint|wave|ses|session|{_FOLLOW_UP_WORD.pattern}")
_TIMED = re.compile(r"(?:fu|followup)?([a-z]*)([0-9]{1,5})([a-z]*?)(?:fu|followup)?")
_COUNTED = re.compile(r"([^0-9]*)([0-9]{1,5})([^0-9]*)")
# REDCap's events end in their arm. ABCD calls its baseline "year 1", and marks yearly visits with a Y.
_ARM = re.compile(r"(?:(?<=baseline)year1|(?<=followup)y)?arm[0-9]$")
# PREVENT-AD starts with the person's programme, which can change between visits.
_PROGRAMME = re.compile(r"^(?:pre|nap)(?=(?:en|bl|fu)[0-9]+$)")
# A study's own name before the stage, as in ADNIBL and ADNIFU1.
_STUDY_NAME = re.compile(r"([a-z]+?)(?:baseline|bl)0*")


class _Offset(NamedTuple):
    number: int
    unit: str


def _words(labels: Sequence[str]) -> list[str]:
    """Strip the labels of the parts that say nothing about time."""
    words = [label.removeprefix("ses-").casefold() for label in labels]
    words = [_PROGRAMME.sub("", _ARM.sub("", word)) or word for word in words]
    for match in filter(None, map(_STUDY_NAME.fullmatch, words)):
        if all(word.startswith(match[1]) for word in words):
            return [word.removeprefix(match[1]) for word in words]
    return words


def label_times(labels: Sequence[str]) -> Reading | None:
    """Read labels that all hold a date, or all a number with a unit. A baseline counts as 0."""
    words = _words(labels)
    dates = [date for word in words if (date := compact_date(word))]
    if len(dates) == len(words):
        return Reading(LABEL_SOURCE, [in_years(date) for date in dates], DAY_YEARS, is_date=True)
    later = [word for word in words if not _BASELINE_WORD.fullmatch(word)]
    if all(re.fullmatch("w0?[1-9]", word) for word in later):
        return None  # W1 and W2 are more often waves than weeks.
    offsets = {word: offset for word in later if (offset := _offset(word))}
    if len(offsets) < len(later):
        return None
    years_of = {word: offset.number * YEARS_PER_UNIT[offset.unit] for word, offset in offsets.items()}
    years = [years_of.get(word, 0.0) for word in words]
    step = min(planned_step_years(offset.number, offset.unit) for offset in offsets.values())
    # However they were rounded, M00 and M06 are not a few days apart.
    step = min(step, 0.75 * (max(years) - min(years)))
    return Reading(LABEL_SOURCE, list(years), step)


def _offset(word: str) -> _Offset | None:
    match = _TIMED.fullmatch(word)
    if not match or (match[1] and match[3]):
        return None
    unit = time_unit(match[1] or match[3])
    return _Offset(int(match[2]), unit) if unit else None


def label_ranks(labels: Sequence[str]) -> list[int] | None:
    """Give each label's place in time, or None if the labels have no plain order.

    Either they differ in one number alone, as ``V2`` and ``V10`` do, or they are a screening visit, a
    baseline and numbered follow-ups.
    """
    words = _words(labels)
    if counts := _counts(words):
        return [sorted(counts).index(count) for count in counts]
    places = {word: place for word in words if (place := _early_place(word))}
    later = [word for word in words if word not in places]
    if (counts := _follow_up_counts(later)) is None:
        return None
    places |= {word: (_FOLLOW_UP, count) for word, count in zip(later, counts, strict=True)}
    order = sorted(set(places.values()))
    return [order.index(places[word]) for word in words] if len(order) == len(words) else None


def _counts(words: Sequence[str]) -> list[int] | None:
    """Six digits or more may be a date in an unknown spelling, and ``3T`` is a scanner: neither counts."""
    matches = [match for word in words if (match := _COUNTED.fullmatch(word))]
    frames = {(match[1], match[3]) for match in matches}
    counts = [int(match[2]) for match in matches]
    if len(set(counts)) < len(words) or len(frames) != 1 or matches[0][3] == "t":
        return None
    return counts


def _early_place(word: str) -> tuple[int, int] | None:
    for stage, pattern in _STAGES.items():
        if match := pattern.fullmatch(word):
            return stage, int(match[1] or 0)
    return None


def _follow_up_counts(words: Sequence[str]) -> list[int] | None:
    """Count off the visits after a baseline. Their labels must say that they are visits, unlike ``site2``."""
    if not words:
        return []
    if len(words) == 1 and _FOLLOW_UP_WORD.fullmatch(words[0]):
        return [1]
    counts = _counts(words)
    if counts is None or 0 in counts:
        return None
    frame = re.sub("[0-9]+", "", words[0])
    return counts if _VISIT_WORD.fullmatch(frame) or _offset(words[0]) else None
