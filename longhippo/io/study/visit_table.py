"""--visit-table: one row for each visit, with its person, its session and its time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from longhippo.errors import DatasetError
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, SESSION_COLUMNS, Table, read_columns
from longhippo.io.tables.dates import YEARS_PER_UNIT, in_years, parse_dates
from longhippo.io.tables.values import match_labels, parse_numbers
from longhippo.io.text import listed

CAPPED_AGES = (89.0, 90.0)
MAX_AGE_YEARS = 125.0
DATE_COLUMNS = ("acq_time", "acq_date", "date", "scan_date", "visit_date", "exam_date", "mri_date")

_UNIT_COLUMNS = {
    unit: (unit, f"time_{unit}", f"{unit}_bl", f"{unit}_from_baseline", f"{unit}_since_baseline", unit[:-1])
    for unit in YEARS_PER_UNIT
}


@dataclass(frozen=True)
class VisitTable:
    """`rows` holds, for each person's label, the session as the table spells it and its time in years."""

    path: Path
    column: str
    rows: dict[str, list[tuple[str, float | None]]]
    warnings: list[str]


def parse_ages(cells: Sequence[str], years_per_unit: float = 1.0) -> list[float | None]:
    """Ages in years. One that was capped for privacy (89, 90, ``89+``, ``>89``) is None."""
    uncapped = ["" if re.search(r"^[>≥]|\+$", cell) else cell for cell in cells]
    ages = [age and age * years_per_unit for age in parse_numbers(uncapped, MAX_AGE_YEARS / years_per_unit)]
    if odd := [age for age in ages if age is not None and not 0 <= age < MAX_AGE_YEARS]:
        raise ValueError(f"{odd[0]:g} is not an age in years.\nGive years, or n/a if it is missing.")
    return [None if age in CAPPED_AGES else age for age in ages]


def parse_date_years(cells: Sequence[str]) -> list[float | None]:
    return [None if date is None else in_years(date) for date in parse_dates(cells)]


def read_visit_table(path: Path, people: Sequence[str]) -> VisitTable:
    """`people` are all labels of the data set, so that ids match the same way whoever is selected."""
    table = read_columns(path, (*PARTICIPANT_COLUMNS, "fsid"))
    ids, sessions = _visits(table)
    column, years = _times(table)
    try:
        labels = match_labels(ids, people)
    except ValueError as error:
        raise DatasetError(f"{path}: {error}") from error
    rows, strangers, nameless = defaultdict(list), [], []
    for line, cell, label, session, time in zip(table.lines, ids, labels, sessions, years, strict=True):
        if label is not None:
            rows[label].append((session, time))
        elif cell:
            strangers.append(cell)
        else:
            nameless.append(str(line))
    if not rows:
        raise DatasetError(
            f"{path} names nobody of this data set: it has {listed(dict.fromkeys(ids), 4) or 'no rows'}, "
            f"and the folders are {listed(people, 4)}.\nUse the folders' labels."
        )
    warnings = list(table.notes)
    if strangers:
        warnings.append(f"{path} lists {listed(dict.fromkeys(strangers))} with no folder.\nCheck the ids.")
    if nameless:
        warnings.append(f"{path} has no person on line {listed(nameless)}.\nFill in the id on every row.")
    return VisitTable(path, column, dict(rows), warnings)


def _visits(table: Table) -> tuple[list[str], list[str]]:
    person, session = table.find(PARTICIPANT_COLUMNS), table.find(SESSION_COLUMNS)
    if person and session:
        return table.columns[person], table.columns[session]
    if not (fsid := table.find(["fsid"])):
        raise DatasetError(
            f"{table.path} has no column session_id; it has {listed(table.columns, 12)}.\n"
            "Give the columns participant_id, session_id and years."
        )
    base = table.find(["fsid_base", *PARTICIPANT_COLUMNS])
    bases = table.columns[base] if base else [""] * len(table.lines)
    pairs = list(map(_split_fsid, table.columns[fsid], bases))
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def _split_fsid(fsid: str, base: str) -> tuple[str, str]:
    """Person and session of a FreeSurfer time point: ``sub-01_ses-2``, or ``OAS2_0001_MR2`` with its base."""
    fsid = fsid.partition(".long.")[0]
    base = re.sub(r"^(base|template)[-_.]|[-_.](base|template)$", "", base, flags=re.IGNORECASE)
    if match := re.search(r"(sub-[^\W_]+)[_/.-](ses-[^\W_]+)", fsid, re.IGNORECASE):
        return match[1], match[2]
    if base and fsid.casefold().startswith(base.casefold()):
        return base, fsid[len(base) :].lstrip("-_.")
    person, _, session = fsid.rpartition("_")
    return base or person, session


def _times(table: Table) -> tuple[str, list[float | None]]:
    """Of several time columns the most exact: a plural unit, a date, a singular unit, then age."""
    for unit, names in _UNIT_COLUMNS.items():
        if column := table.find(names[:-1]):
            return column, _offsets(table, column, unit)
    if column := table.find(DATE_COLUMNS):
        return column, table.parse(column, parse_date_years)
    for unit, names in _UNIT_COLUMNS.items():
        if column := table.find(names[-1:]):
            return column, _offsets(table, column, unit)
    if column := table.find(["age", "age_years"]):
        return column, table.parse(column, parse_ages)
    raise DatasetError(
        f"{table.path} has no column of times with a known unit; it has {listed(table.columns, 12)}.\n"
        "Name that column years, months, weeks, days, acq_time or age."
    )


def _offsets(table: Table, column: str, unit: str) -> list[float | None]:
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
    return [value and value * scale for value in values]
