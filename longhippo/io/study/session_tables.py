"""The times in a person's sessions.tsv: each column that holds some is a source of its own."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import Any

from longhippo.core.errors import DatasetError
from longhippo.io.study import time_columns as columns
from longhippo.io.study.layout import BidsFile, Folder, Session, list_folder
from longhippo.io.study.readings import DAY_YEARS, Reading, Times, Unreadable
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, SESSION_COLUMNS, Table, column_name, read_columns
from longhippo.io.tables.dates import YEARS_PER_UNIT, time_unit
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed

_EXTENSIONS = (".tsv", ".csv", ".xlsx")
_CLINICA_DATES = "examination_date"
_ADNI_SCREENING = (
    "ADNI's ses-M000 is the screening scan, but its examination_date is that of the baseline visit, some "
    "weeks later. So the first interval is too short, and the rate too steep: by 6% for three weeks in a "
    "year.\nConvert with Clinica's --xml_path, which writes each scan's date, or pass --visit-table."
)
_MONTH_FIRST = "12/31/2000"
_SOURCE_LABELS = ("source_session_id", "source_session", "mr_id")
_WITHOUT_UNIT = (
    *("time", "interval", "delay", "mr_delay", "followup_time", "interview_age"),
    *("time_from_baseline", "time_since_baseline"),
)
_LIKE_A_TIME = re.compile(r"(?:^|_)(?:date|datetime|days|weeks|months|years)(?:_|$)")
_OTHER_MATTERS = re.compile(r"birth|death|educ|school|onset|diagnos|smok|duration")


def find_table(folder: Folder, suffix: str) -> BidsFile | None:
    """Find the folder's ``*_<suffix>.tsv``, or else that table in another format."""
    files = folder.ending(suffix, _EXTENSIONS)
    return min(files, key=lambda file: _EXTENSIONS.index(file.extension), default=None)


def scan_cells(session: Session, names: Sequence[str]) -> list[tuple[PurePosixPath, str]]:
    """List the session's files in scans.tsv, each with its cell in the first of the columns `names`."""
    of_session = find_table(session.folders[2], "scans") if session.label else None
    if (file := of_session or find_table(session.folders[1], "scans")) is None:
        return []
    table = read_columns(file.path, ["filename"])
    if (column := table.find(names)) is None:
        return []
    # Clinica writes AIBL's paths with spaces around the slash.
    cells = table.columns[table.find(["filename"]) or ""]
    paths = [PurePosixPath(re.sub(r" *[\\/] *", "/", cell)) for cell in cells]
    return [
        (path, cell)
        for path, cell in zip(paths, table.columns[column], strict=True)
        if cell and (of_session or not session.label or session.label in re.split("[/_]", str(path)))
    ]


def by_session(
    path: Path, rows: Sequence[tuple[str, float | None]], labels: Sequence[str], all_labels: Sequence[str]
) -> Times:
    """Pick the time of each of `labels` from rows that hold a session, as the table spells it, and a time."""
    try:
        matches = match_labels([session for session, _ in rows], all_labels, "ses")
    except ValueError as error:
        raise DatasetError(f"{path}: {error}") from error
    times: dict[str | None, float] = {}
    for label, (_, time) in zip(matches, rows, strict=True):
        if label in labels and time is not None and times.setdefault(label, time) != time:
            raise DatasetError(f"{path} gives {label} two different times.\nKeep one row for it.")
    return [times.get(label) for label in labels]


@dataclass(frozen=True)
class StudyTables:
    """What the tables of a whole data set say, whoever is selected. Each is read once, and only if needed."""

    root: Folder
    people: Sequence[str]

    @cached_property
    def _shared(self) -> tuple[Table, list[str | None]] | None:
        """A sessions.tsv at the top of the data set, and whose each row is."""
        if (file := find_table(self.root, "sessions")) is None:
            return None
        table = read_columns(file.path, SESSION_COLUMNS)
        if (column := table.find(PARTICIPANT_COLUMNS)) is None:
            raise DatasetError(f"{file.path} does not say whose visits it lists.\nAdd participant_id.")
        return table, table.parse(column, partial(match_labels, labels=self.people))

    def rows_of(self, person: str) -> Table | None:
        """Select the person's rows of a sessions.tsv at the top of the data set."""
        if self._shared is None:
            return None
        table, owners = self._shared
        rows = [row for row, owner in enumerate(owners) if owner == person]
        cells = {name: [column[row] for row in rows] for name, column in table.columns.items()}
        return replace(table, columns=cells, lines=[table.lines[row] for row in rows])

    @cached_property
    def examination_dates(self) -> list[str]:
        """Everyone's cells of that column. Those that cannot be read are reported with their owner."""
        cells = []
        for person in self.people:
            with suppress(DatasetError):
                if file := find_table(list_folder(self.root.path / person), "sessions"):
                    table = read_columns(file.path, SESSION_COLUMNS)
                    cells += table.columns.get(_CLINICA_DATES, [])
        return [cell for cell in cells if re.fullmatch(r"\d\d?/\d\d?/\d{4}", cell)]


@dataclass(frozen=True)
class SessionTable:
    """One person's sessions.tsv, whose columns are read as sources of times.

    `described` is the table's data dictionary. `labels` are the visits in use, of `all_labels`, and
    `with_pet` those of them that have a PET too.
    """

    table: Table
    described: dict[str, Any]
    person: str
    labels: Sequence[str]
    all_labels: Sequence[str]
    with_pet: Sequence[str]
    study: StudyTables

    @property
    def sessions(self) -> list[str]:
        """The session that each row is about, as the table spells it."""
        return self.table.columns[self.table.find(SESSION_COLUMNS) or ""]

    def scan_dates(self) -> Iterator[Reading | Unreadable]:
        """Read each column that holds the dates of the scans. A fault in one stops the person."""
        for column in self._present(columns.SCAN_DATE_COLUMNS):
            yield self._read(column, self._dates, fatal=True)

    def other_times(self) -> list[Reading | Unreadable]:
        """Read counts of days, the dates of clinical visits, and then all other times from the finest on."""
        days = [self._read(column, self._day_labels) for column in self._present(_SOURCE_LABELS)]
        dates = [
            self._read(column, self._dates, fatal=column != _CLINICA_DATES)
            for column in self._present(columns.VISIT_DATE_COLUMNS)
        ]
        counted = [
            self._read(column, partial(self._counted, named_unit=unit))
            for column, unit in self._counted_columns().items()
        ]
        counted.sort(key=lambda found: found.step_years if isinstance(found, Reading) else 0.0)
        return [*days, *dates, *counted]

    def unknown_columns(self) -> list[str]:
        """List the columns that look like times by their name, but are none that we know."""
        known = {*self._present(columns.DATE_COLUMNS), *self._counted_columns()}
        return [
            name
            for name, cells in self.table.columns.items()
            if name not in known and len(set(cells)) > 1
            if _LIKE_A_TIME.search(name) and not _OTHER_MATTERS.search(name)
        ]

    def _present(self, names: Sequence[str]) -> list[str]:
        found = filter(None, (self.table.find([name]) for name in names))
        return [column for column in found if any(self.table.columns[column])]

    def _counted_columns(self) -> dict[str, str | None]:
        """Find the columns of ages and of times since a baseline, each with the unit that its name gives."""
        units: dict[str, str | None] = {}
        for unit in YEARS_PER_UNIT:
            units |= dict.fromkeys(self._present(columns.offset_columns(unit)), unit)
            for column in self._present([unit.removesuffix("s")]):
                # With no 0 among them, "month" and "day" may be parts of a date.
                units[column] = unit if "0" in self.table.columns[column] else None
        for unit in YEARS_PER_UNIT:
            units |= dict.fromkeys(self._present([f"age_{unit}", f"age_in_{unit}"]), unit)
        return units | dict.fromkeys(self._present([*columns.AGE_COLUMNS, *_WITHOUT_UNIT]))

    def _read(self, column: str, read: Callable[[str], Reading], fatal: bool = False) -> Reading | Unreadable:
        """`read` gives a time for each row of the table; this gives one for each visit."""
        try:
            reading = read(column)
            rows = list(zip(self.sessions, reading.years, strict=True))
            return replace(reading, years=by_session(self.table.path, rows, self.labels, self.all_labels))
        except DatasetError as error:
            return Unreadable(_source(column), str(error), fatal)

    def _dates(self, column: str) -> Reading:
        try:
            years = self.table.parse(column, columns.parse_date_years)
        except DatasetError:
            if column != _CLINICA_DATES or (settled := self._settled_dates()) is None:
                raise
            years = settled
        of_scans = column in self._present(columns.SCAN_DATE_COLUMNS)
        step = DAY_YEARS if of_scans else columns.VISIT_DATE_STEP_YEARS
        from_screening = self.person.startswith("sub-ADNI") and "ses-M000" in self.labels
        caveats = (_ADNI_SCREENING,) if column == _CLINICA_DATES and from_screening else ()
        return Reading(_source(column), years, step, is_date=True, caveats=caveats)

    def _settled_dates(self) -> Times | None:
        """Clinica writes everyone's dates alike, and AIBL's with the month first. That settles 03/04/2012."""
        cells = self.table.columns[_CLINICA_DATES]
        others = [_MONTH_FIRST] if self.person.startswith("sub-AIBL") else self.study.examination_dates
        try:
            return columns.parse_date_years([*cells, *others])[: len(cells)]
        except ValueError:
            return None

    def _day_labels(self, column: str) -> Reading:
        """Clinica puts OASIS-3's scans of one half year into one session, and keeps the day of only one."""
        years = self.table.parse(column, columns.parse_day_labels)
        if not self.with_pet or all("_MR_" in cell for cell in self.table.columns[column] if cell):
            return Reading(_source(column), years, DAY_YEARS)
        caveat = (
            f"{column} may be the day of the PET in {listed(self.with_pet)}, up to half a year from the "
            "MRI's, and the rate is off accordingly.\nPass --visit-table with the days of the MR sessions, "
            "or convert the MR sessions alone."
        )
        return Reading(_source(column), years, 0.5, caveats=(caveat,))

    def _counted(self, column: str, named_unit: str | None) -> Reading:
        unit = self._unit(column, named_unit)
        if "age" not in column:
            return columns.offset_reading(self.table, column, unit, _source(column))
        ages = self.table.parse(column, partial(columns.parse_ages, years_per_unit=YEARS_PER_UNIT[unit]))
        return Reading(_source(column), ages, columns.age_step_years(ages, unit), is_age=True)

    def _unit(self, column: str, named_unit: str | None) -> str:
        """From the column's name or the data dictionary. BIDS defines an age with neither as years."""
        entries = {column_name(name): entry for name, entry in self.described.items()}
        entry = entries.get(column)
        stated = str(entry.get("Units") or "") if isinstance(entry, dict) else ""
        start = f"{self.table.path}, column {column}"
        cure = f'Give its "Units" in {self.table.path.stem}.json as years, months, weeks or days.'
        if not stated:
            if unit := named_unit or ("years" if column in self._present(columns.AGE_COLUMNS) else None):
                return unit
            raise DatasetError(f"{start} has no unit.\n{cure}")
        if (unit := time_unit(stated)) is None:
            raise DatasetError(f"{start} has the unknown unit {stated!r}.\n{cure}")
        if named_unit not in (None, unit):
            raise DatasetError(f"{start} is described as {unit}.\nMake its name and its Units agree.")
        return unit


def _source(column: str) -> str:
    return f"{column} in sessions.tsv"
