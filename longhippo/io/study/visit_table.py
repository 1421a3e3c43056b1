"""--visit-table: one row for each visit, with its person, its session and its time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from longhippo.core.errors import DatasetError
from longhippo.io.study import time_columns as columns
from longhippo.io.study.readings import DAY_YEARS, Reading
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, SESSION_COLUMNS, Table, read_columns
from longhippo.io.tables.dates import YEARS_PER_UNIT
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed


@dataclass(frozen=True)
class VisitTable:
    """The times that --visit-table gives, sorted by person.

    `rows` holds, for each person's label, the session as the table spells it and its time in years.

    `times` is the whole column, under its name.
    """

    path: Path
    times: Reading
    rows: dict[str, list[tuple[str, float | None]]]
    warnings: list[str]


def read_visit_table(path: Path, people: Sequence[str]) -> VisitTable:
    """Read the table, and match its ids to the people of the data set.

    `people` are all labels of the data set, so that ids match the same way whoever is selected.
    """
    table = read_columns(path, (*PARTICIPANT_COLUMNS, "fsid"))
    ids, sessions = _visits(table)
    times = _times(columns.with_joined_dates(table))
    try:
        labels = match_labels(ids, people)
    except ValueError as error:
        raise DatasetError(f"{path}: {error}") from error
    rows = defaultdict(list)
    strangers = []
    nameless = []
    for line, cell, label, session, time in zip(table.lines, ids, labels, sessions, times.years, strict=True):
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
    return VisitTable(path, times, dict(rows), warnings)


def _visits(table: Table) -> tuple[list[str], list[str]]:
    person = table.find(PARTICIPANT_COLUMNS)
    session = table.find(SESSION_COLUMNS)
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


def _times(table: Table) -> Reading:
    """Read the most exact time column, for every row: a plural unit, a date, a singular unit, then age."""
    for unit in YEARS_PER_UNIT:
        if column := table.find(columns.offset_columns(unit)):
            return columns.offset_reading(table, column, unit, column)
    if column := table.find(columns.DATE_COLUMNS):
        years = table.parse(column, columns.parse_date_years)
        step = DAY_YEARS if table.find(columns.SCAN_DATE_COLUMNS) else columns.VISIT_DATE_STEP_YEARS
        return Reading(column, years, step, is_date=True)
    for unit in YEARS_PER_UNIT:
        if column := table.find([unit.removesuffix("s")]):
            return columns.offset_reading(table, column, unit, column)
    if column := table.find([*columns.AGE_COLUMNS, "age_years"]):
        ages = table.parse(column, columns.parse_ages)
        return Reading(column, ages, columns.age_step_years(ages, "years"), is_age=True)
    raise DatasetError(
        f"{table.path} has no column of times with a known unit; it has {listed(table.columns, 12)}.\n"
        "Name that column years, months, weeks, days, acq_time or age."
    )
