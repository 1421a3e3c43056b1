"""Putting a person's visits in order of time, or saying that nobody can."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from longhippo.core.errors import DatasetError
from longhippo.io.study.layout import LOOSE_SCANS_RECORD
from longhippo.io.study.readings import Reading, Unreadable, disagreement
from longhippo.io.study.session_labels import LABEL_SOURCE, label_ranks, label_times
from longhippo.io.study.time_sources import MERGED_SOURCE, VISIT_TABLE, TimeSources
from longhippo.io.tables.dates import DAYS_PER_YEAR, day_of
from longhippo.io.text import listed

# Times that span more than the first are not used. Beyond the others they are used, and questioned.
MAX_SPAN_YEARS = 60.0
USUAL_SPAN_YEARS = 20.0
USUAL_INTERVAL_YEARS = 10.0


@dataclass(frozen=True)
class Timeline:
    """The order and the times of a person's visits, and the source that gave them.

    `order` sorts the visits. `years` count from the first, and are listed as the visits were given.
    """

    order: list[int]
    years: list[float] | None
    ordered: bool
    source: str


def find_timeline(sources: TimeSources) -> Timeline:
    """Take times from the first source that has them for every visit, and compare all others with it.

    With no such source, the labels may still give an order.
    """
    labels = sources.labels
    if len(labels) == 1:
        return Timeline([0], [0.0], True, "none")
    found = sources.readings()
    readings = [reading for reading in found if isinstance(reading, Reading)]
    placeholders = [reading for reading in readings if _is_placeholder(reading, readings, labels)]
    witnesses = [reading for reading in readings if reading not in placeholders]
    usable = [reading for reading in witnesses if not _objection(reading, labels)]
    passed_over = found[: found.index(usable[0])] if usable else found
    for source in found:
        if isinstance(source, Unreadable):
            if source.fatal and source in passed_over:
                raise DatasetError(source.message)
            sources.warnings.append(f"{source.message}\nUntil then {source.source} is not used.")
    chosen = _refined(usable) if usable else None
    sources.warnings.extend(_reasons_passed_over(passed_over, placeholders, chosen, labels))
    if not (chosen and chosen.is_date) and (unknown := sources.unknown_columns()):
        sources.warnings.append(
            f"In sessions.tsv, {listed(unknown)} may hold times, but the name is not one that is read.\n"
            "If so, name that column acq_time, years, months, weeks or days."
        )
    if chosen is None:
        return _untimed(sources, witnesses)
    sources.warnings.extend(_disagreements(chosen, witnesses, labels))
    sources.warnings.extend([*chosen.caveats, *_doubts(chosen, labels)])
    hints = _label_hints(labels)
    years = chosen.known
    order = sorted(range(len(labels)), key=lambda index: (years[index], hints[index]))
    return Timeline(order, [round(time - min(years), 9) for time in years], True, chosen.source)


def is_stub(day: date) -> bool:
    """Tell a dummy date: anonymisers write a New Year's Day long past, and a spreadsheet's 0 is in 1899."""
    return ((day.month, day.day) == (1, 1) and day.year <= 2000) or (day.year, day.month) == (1899, 12)


def _on_one_day(reading: Reading) -> bool:
    days = {day_of(time) for time in reading.known} if reading.is_date else set()
    return len(reading.known) > 1 and len(days) == 1


def _is_placeholder(reading: Reading, readings: Sequence[Reading], labels: Sequence[str]) -> bool:
    """Whether dummy dates stand in for the true ones.

    One stub among nearby dates is the start of a shifted series. One ordinary day for all visits is a
    scan and a rescan, unless the labels or another source say otherwise.
    """
    if not reading.is_date:
        return False
    stubs = Counter(day for time in reading.known if is_stub(day := day_of(time)))
    if stubs and (max(stubs.values()) > 1 or reading.span_years > USUAL_SPAN_YEARS):
        return True
    if not _on_one_day(reading) or VISIT_TABLE in reading.source:
        return False
    contradicted = any(disagreement(reading, other) for other in readings)
    return contradicted or _contradict(reading.years, _label_hints(labels))


def _objection(reading: Reading, labels: Sequence[str]) -> str | None:
    """Why these times cannot be used, and the cure."""
    if missing := [label for label, time in zip(labels, reading.years, strict=True) if time is None]:
        what = "no age, or one capped at 89 or 90," if reading.is_age else "none"
        return f"there is {what} for {listed(missing)}.\nGive a time for every visit."
    if reading.span_years > MAX_SPAN_YEARS:
        return (
            f"they span {reading.span_years:.0f} years.\n"
            "Check their unit, and that all dates were shifted alike."
        )
    distinct = len(set(reading.known))
    rounded = reading.is_age or (reading.step_years >= 0.5 and VISIT_TABLE not in reading.source)
    if distinct == 1 or (rounded and distinct < len(labels)):
        return "visits have the same value.\nGive exact dates, with the time of day."
    return None


def _refined(usable: Sequence[Reading]) -> Reading:
    """Choose the first source, unless it is rounded ages that finer session labels agree with.

    They agree if some birthday reconciles the two.
    """
    first = usable[0]
    last = usable[-1]
    if first.is_age and VISIT_TABLE not in first.source and last.source == LABEL_SOURCE:
        offsets = [time - age for time, age in zip(last.known, first.known, strict=True)]
        if last.step_years <= first.step_years and max(offsets) - min(offsets) < first.step_years:
            return last
    return first


def _reasons_passed_over(
    passed_over: Sequence[Reading | Unreadable],
    placeholders: Sequence[Reading],
    chosen: Reading | None,
    labels: Sequence[str],
) -> Iterator[str]:
    # Dates spread over sessions.tsv and scans.tsv leave nothing to mend.
    merged = chosen is not None and chosen.source == MERGED_SOURCE
    for reading in passed_over:
        if isinstance(reading, Unreadable) or reading.source == MERGED_SOURCE:
            continue
        start = f"The times from {reading.source} are not used"
        if reading in placeholders:
            days = [day_of(time) for time in reading.known]
            dummy = next(filter(is_stub, days), days[0])
            yield f"{start}: {dummy} is taken for a placeholder.\nGive the true times with {VISIT_TABLE}."
        elif not merged or VISIT_TABLE in reading.source:
            yield f"{start}: {_objection(reading, labels)}"


def _disagreements(chosen: Reading, witnesses: Sequence[Reading], labels: Sequence[str]) -> Iterator[str]:
    for other in witnesses:
        if other.source != MERGED_SOURCE and (found := disagreement(chosen, other)):
            yield (
                f"The times disagree: from {labels[found.start]} to {labels[found.end]} is "
                f"{_duration(found.first_years)} by {chosen.source}, but "
                f"{_duration(found.second_years)} by {other.source}.\n"
                f"The first is used. Correct the wrong one, or give the times with {VISIT_TABLE}."
            )


def _duration(years: float) -> str:
    return f"{years:.2f} years" if abs(years) >= 0.25 else f"{years * DAYS_PER_YEAR:.0f} days"


def _doubts(chosen: Reading, labels: Sequence[str]) -> Iterator[str]:
    start = f"The times from {chosen.source}"
    if chosen.step_years == 1 and (chosen.is_age or _differs_from_labels(chosen, labels)):
        yield (
            f"{start} are whole years, so an interval may be off by up to a year, "
            "and the rate with it.\nGive dates, or ages with decimals."
        )
    longest = max(later - earlier for earlier, later in itertools.pairwise(sorted(chosen.known)))
    if longest > USUAL_INTERVAL_YEARS or chosen.span_years > USUAL_SPAN_YEARS:
        yield (
            f"{start} span {chosen.span_years:.1f} years, with {longest:.1f} between two visits, "
            "which is unusually long.\n"
            "They are used: check their unit, and that all dates were shifted alike."
        )
    if _on_one_day(chosen) and VISIT_TABLE not in chosen.source:
        yield (
            f"{start} all lie on {day_of(chosen.known[0])}, so their times of day give the order.\n"
            f"If that day is a placeholder, give the true times with {VISIT_TABLE}."
        )
    if _contradict(chosen.years, _label_hints(labels)):
        yield (
            f"{start} put the visits in another order than their labels.\n"
            "The times are used: check that they are right."
        )


def _differs_from_labels(reading: Reading, labels: Sequence[str]) -> bool:
    """Whether the labels give other times, by however little."""
    named = label_times(labels)
    if named is None:
        return False
    return disagreement(replace(reading, step_years=0.0), replace(named, step_years=0.0)) is not None


def _label_hints(labels: Sequence[str]) -> Sequence[float]:
    """Numbers that rise with time according to the labels; all equal if those say nothing."""
    named = label_times(labels)
    return named.known if named else label_ranks(labels) or [0.0] * len(labels)


def _contradict(times: Sequence[float | None], hints: Sequence[float]) -> bool:
    known = [(time, hint) for time, hint in zip(times, hints, strict=True) if time is not None]
    return any((a - b) * (i - j) < 0 for (a, i), (b, j) in itertools.combinations(known, 2))


def _untimed(sources: TimeSources, partial: Sequence[Reading]) -> Timeline:
    labels = sources.labels
    person = sources.person.path.name
    cure = f"Add acq_time to {person}/{person}_sessions.tsv, or pass {VISIT_TABLE}."
    if LOOSE_SCANS_RECORD in sources.study.root.names:
        cure = "Pass --years or --dates to longhippo-tools run."
    ranks = label_ranks(labels)
    if ranks is None or any(_contradict(reading.years, ranks) for reading in partial):
        sources.warnings.append(
            f"{listed(labels)} have no times, so their order is unknown: volumes only, no change.\n{cure}"
        )
        return Timeline(list(range(len(labels))), None, False, "none")
    order = sorted(range(len(labels)), key=ranks.__getitem__)
    sources.warnings.append(
        f"{listed(labels[index] for index in order)} have no times. They are taken in this order, "
        f"from their labels: a change, but no rate.\n{cure}"
    )
    return Timeline(order, None, True, "none")
