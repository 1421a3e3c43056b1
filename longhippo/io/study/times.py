"""Putting a person's visits in order of time, or saying that nobody can."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from longhippo.io.study.session_labels import label_counts, label_years
from longhippo.io.study.time_sources import AGE_SOURCE, LABEL_SOURCE, Reading, TimeSources
from longhippo.io.text import listed

MAX_SPAN_YEARS = 60.0


@dataclass(frozen=True)
class Timeline:
    """`order` sorts the visits. `years` count from the first, and are listed as the visits were given."""

    order: list[int]
    years: list[float] | None
    ordered: bool
    source: str


def find_timeline(sources: TimeSources) -> Timeline:
    """Times from the first source that has them for every visit; failing that, order from the labels."""
    labels, warnings = sources.labels, sources.warnings
    if len(labels) == 1:
        return Timeline([0], [0.0], True, "none")
    partial = []
    for reading in sources.readings():
        years = [time for time in reading.years if time is not None]
        if not years:
            continue
        if cause := _objection(reading, years, labels):
            partial.append((reading, cause))
            continue
        # Dates spread over sessions.tsv and scans.tsv leave nothing to mend.
        warnings += [text for other, text in partial if other.source.split()[-1] not in reading.source]
        return _timed(reading, years, labels, warnings)
    warnings += [text for _, text in partial]
    return _untimed(sources, [reading for reading, _ in partial])


def _objection(reading: Reading, years: list[float], labels: Sequence[str]) -> str | None:
    start = f"The times from {reading.source} are not used"
    if missing := [label for label, time in zip(labels, reading.years, strict=True) if time is None]:
        what = "no age, or one capped at 89 or 90," if reading.is_age else "none"
        return f"{start}: there is {what} for {listed(missing)}.\nGive a time for every visit."
    if max(years) - min(years) > MAX_SPAN_YEARS:
        return (
            f"{start}: they span {max(years) - min(years):.0f} years.\n"
            "Check their unit, and that all dates were shifted alike."
        )
    if len(set(years)) == 1 or (reading.is_age and len(set(years)) < len(years)):
        return f"{start}: visits have the same value.\nGive exact dates, with the time of day."
    return None


def _timed(reading: Reading, years: list[float], labels: Sequence[str], warnings: list[str]) -> Timeline:
    source, named = reading.source, label_years(labels)
    if reading.is_age and all(time.is_integer() for time in years):
        if source == AGE_SOURCE and named and _refines(named, years):
            source, years = LABEL_SOURCE, named
        else:
            warnings.append(
                f"The times from {source} are whole years, so an interval may be off by up to a year, "
                "and the rate with it.\nGive dates, or ages with decimals."
            )
    hints = named or label_counts(labels) or [0.0] * len(labels)
    if _contradict(years, hints):
        warnings.append(
            f"The times from {source} put the visits in another order than their labels.\n"
            "The times are used: check that they are right."
        )
    order = sorted(range(len(labels)), key=lambda index: (years[index], hints[index]))
    return Timeline(order, [round(time - min(years), 9) for time in years], True, source)


def _refines(years: Sequence[float], whole_ages: Sequence[float]) -> bool:
    """Whether some birthday makes these times give these ages."""
    offsets = [time - age for time, age in zip(years, whole_ages, strict=True)]
    return max(offsets) - min(offsets) < 1


def _contradict(times: Sequence[float | None], hints: Sequence[float]) -> bool:
    known = [(time, hint) for time, hint in zip(times, hints, strict=True) if time is not None]
    return any((a - b) * (i - j) < 0 for (a, i), (b, j) in itertools.combinations(known, 2))


def _untimed(sources: TimeSources, partial: list[Reading]) -> Timeline:
    labels, person = sources.labels, sources.person.path.name
    cure = f"Add acq_time to {person}/{person}_sessions.tsv, or pass --visit-table."
    counts = label_counts(labels)
    if counts is None or any(_contradict(reading.years, counts) for reading in partial):
        sources.warnings.append(
            f"{listed(labels)} have no times, so their order is unknown: volumes only, no change.\n{cure}"
        )
        return Timeline(list(range(len(labels))), None, False, "none")
    sources.warnings.append(
        f"{listed(labels)} have no times. They are taken in the order of their numbers: "
        f"a change, but no rate.\n{cure}"
    )
    return Timeline(sorted(range(len(labels)), key=counts.__getitem__), None, True, "none")
