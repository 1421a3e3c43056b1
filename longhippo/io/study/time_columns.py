"""The columns of a table that hold times: dates, times since a baseline, and ages."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from longhippo.core.errors import DatasetError
from longhippo.io.study.readings import DAY_YEARS, Reading, Times, decimal_step, planned_step_years
from longhippo.io.tables.columns import Table
from longhippo.io.tables.dates import YEARS_PER_UNIT, in_years, parse_dates
from longhippo.io.tables.values import parse_numbers

CAPPED_AGES = (89.0, 90.0)
MAX_AGE_YEARS = 125.0
SCAN_DATE_COLUMNS = (
    *("acq_time", "acq_date", "date", "scan_date", "mri_date"),
    *("acq_datetime", "acquisition_date", "acquisition_datetime", "study_date", "session_date"),
)
# The day of the clinical visit, which may be some weeks from that of the scan.
VISIT_DATE_COLUMNS = ("visit_date", "exam_date", "examination_date")
DATE_COLUMNS = (*SCAN_DATE_COLUMNS, *VISIT_DATE_COLUMNS)
VISIT_DATE_STEP_YEARS = 90 * DAY_YEARS
AGE_COLUMNS = ("age", "age_at_scan", "age_at_visit", "age_at_session", "scan_age")

_MISSING_CODES = (-99, -999, -9999)
_DATE_PARTS = (("year", "years", "yr", "yyyy"), ("month", "months", "mo", "mm"), ("day", "days", "dy", "dd"))
# By the word that the three columns' names start with: the one column that they stand for.
_SPLIT_DATES = {"": "date"} | {name: f"{name}_date" for name in ("scan", "mri", "acq", "visit", "exam")}


def offset_columns(unit: str) -> tuple[str, ...]:
    """List the names that a column may have if it counts `unit` from a baseline."""
    endings = ("bl", "from_baseline", "since_baseline", "from_entry", "since_entry", "to_visit")
    return (unit, f"time_{unit}", *(f"{unit}_{ending}" for ending in endings))


def parse_ages(cells: Sequence[str], years_per_unit: float = 1.0) -> Times:
    """Read ages in years. One that was capped for privacy (89, 90, ``89+``, ``>89``) is None."""
    uncapped = ["" if re.search(r"^[>≥]|\+$", cell) else cell for cell in cells]
    ages = [age and age * years_per_unit for age in parse_numbers(uncapped, MAX_AGE_YEARS / years_per_unit)]
    if odd := [age for age in ages if age is not None and not 0 <= age < MAX_AGE_YEARS]:
        raise ValueError(f"{odd[0]:g} is not an age in years.\nGive years, or n/a if it is missing.")
    return [None if age in CAPPED_AGES else age for age in ages]


def parse_date_years(cells: Sequence[str]) -> Times:
    """Read a column of dates as years on one continuous scale."""
    return [None if date is None else in_years(date) for date in parse_dates(cells)]


def parse_day_labels(cells: Sequence[str]) -> Times:
    """Read labels that end in a count of days, as OASIS-3's ``d0129`` and ``OAS30001_MR_d0129`` do."""
    matches = [re.fullmatch(r"(?:.*[_-])?d([0-9]{3,5})", cell) for cell in cells]
    if any(matches) and (odd := [c for c, match in zip(cells, matches, strict=True) if c and not match]):
        raise ValueError(f"{odd[0]!r} is not a count of days such as d0129.\nWrite it like the others.")
    return [int(match[1]) * DAY_YEARS if match else None for match in matches]


def _read_offsets(table: Table, column: str, unit: str) -> Times:
    """Read a column that counts `unit` from any origin, as years."""
    scale = YEARS_PER_UNIT[unit]
    values = table.parse(column, partial(parse_numbers, limit=MAX_AGE_YEARS / scale))
    known = [value for value in values if value is not None]
    # No two visits are a fraction of a day apart and hundreds of days too: 1.234 has grouped thousands.
    grouped = [cell for cell in table.columns[column] if re.fullmatch(r"[1-9]\d?\.\d{3}", cell)]
    if unit == "days" and grouped and sum(not value.is_integer() for value in known) <= len(grouped):
        raise DatasetError(
            f"{table.path}, column {column}: {grouped[0]!r} may be {grouped[0]} or "
            f"{grouped[0].replace('.', '')} days.\nWrite whole days with no thousands separator."
        )
    return [None if value is None or value in _MISSING_CODES else value * scale for value in values]


def age_step_years(ages: Times, unit: str) -> float:
    """Estimate what a column of ages, written in `unit`, was rounded to."""
    scale = YEARS_PER_UNIT[unit]
    return decimal_step(age / scale for age in ages if age is not None) * scale


def offset_reading(table: Table, column: str, unit: str, source: str) -> Reading:
    """Read a column that counts `unit` from a baseline, with a caveat if it holds calendar years."""
    years = _read_offsets(table, column, unit)
    counts = [round(time / YEARS_PER_UNIT[unit], 9) for time in years if time is not None]
    step_years = min((planned_step_years(count, unit) for count in counts), default=0.0)
    reading = Reading(source, years, step_years)
    if unit == "years" and counts and all(count >= 1900 and count % 1 == 0 for count in counts):
        caveat = (
            f"{column} in {table.path.name} holds calendar years, so an interval may be off by up to a "
            "year, and the rate with it.\nGive dates."
        )
        return replace(reading, caveats=(caveat,))
    return reading


def with_joined_dates(table: Table) -> Table:
    """Turn a date in three columns, such as year, month and day or MRIYR, MRIMO and MRIDY, into one."""
    for prefix, joined in _SPLIT_DATES.items():
        parts = [table.find(prefix + name for name in names) for names in _DATE_PARTS]
        if None in parts or table.find([joined]):
            continue
        rows = list(zip(*(table.columns[part or ""] for part in parts), strict=True))
        rows = [tuple(re.sub(r"[.,]0+$", "", cell) for cell in row) for row in rows]
        # Columns of these names may also count from a baseline, each in its unit.
        calendar = [re.fullmatch(r"(19|20)?\d\d \d\d?", f"{row[0]} {row[2]}") for row in rows if all(row)]
        if calendar and all(calendar):
            dates = [_joined_date(*row) if all(row) else "" for row in rows]
            others = {name: cells for name, cells in table.columns.items() if name not in parts}
            table = replace(table, columns=others | {joined: dates})
    return table


def _joined_date(year: str, month: str, day: str) -> str:
    century = "" if len(year) == 4 else "19" if int(year) >= 69 else "20"
    return f"{century}{year}-{month}-{day}"
