"""The places where a data set keeps the times of a person's visits, from the most trusted to the least."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import Any

from longhippo.errors import DatasetError
from longhippo.io.images.nifti import image_name
from longhippo.io.study.layout import BidsFile, Folder, Session, read_metadata
from longhippo.io.study.session_labels import label_years
from longhippo.io.study.visit_table import DATE_COLUMNS, VisitTable, parse_ages, parse_date_years
from longhippo.io.tables.columns import SESSION_COLUMNS, Table, read_columns
from longhippo.io.tables.dates import YEARS_PER_UNIT
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed

AGE_SOURCE = "age in sessions.tsv"
LABEL_SOURCE = "session labels"

_TABLE_EXTENSIONS = (".tsv", ".csv", ".xlsx")

Times = list[float | None]


@dataclass(frozen=True)
class Reading:
    """One time in years for each visit, from any origin; None where this source has none."""

    source: str
    years: Times
    is_age: bool = False


@dataclass(frozen=True)
class TimeSources:
    """`visits` holds each session, its first T1w and that one's sidecar. `all_labels` has every session."""

    person: Folder
    all_labels: Sequence[str]
    visits: Sequence[tuple[Session, BidsFile, dict[str, Any]]]
    visit_table: VisitTable | None
    warnings: list[str]

    @property
    def labels(self) -> list[str]:
        return [session.name for session, _, _ in self.visits]

    def readings(self) -> Iterator[Reading]:
        """Lazily, so that a fault in a source that is not needed stops nobody."""
        if self.visit_table:
            yield self._from_visit_table(self.visit_table)
        listed_dates = self._session_dates()
        yield Reading("acq_time in sessions.tsv", listed_dates)
        scan_dates = self._scan_dates()
        yield Reading("acq_time in scans.tsv", scan_dates)
        if any(listed_dates) and any(scan_dates):
            merged = [a if a is not None else b for a, b in zip(listed_dates, scan_dates, strict=True)]
            yield Reading("acq_time in sessions.tsv and scans.tsv", merged)
        yield Reading("AcquisitionDateTime in the sidecars", self._sidecar_dates())
        yield Reading(AGE_SOURCE, self._ages(), is_age=True)
        if years := label_years(self.labels):
            yield Reading(LABEL_SOURCE, list(years))

    def _by_session(self, where: str, rows: Sequence[tuple[str, float | None]]) -> Times:
        try:
            labels = match_labels([session for session, _ in rows], self.all_labels, "ses")
        except ValueError as error:
            raise DatasetError(f"{where}: {error}") from error
        times: dict[str, float] = {}
        for label, (_, time) in zip(labels, rows, strict=True):
            if label in self.labels and time is not None and times.setdefault(label, time) != time:
                raise DatasetError(f"{where} gives {label} two different times.\nKeep one row for it.")
        return [times.get(label) for label in self.labels]

    def _from_visit_table(self, table: VisitTable) -> Reading:
        years = self._by_session(str(table.path), table.rows.get(self.person.path.name, []))
        if all(time is None for time in years):
            self.warnings.append(
                f"{table.path} has no usable time for {listed(self.labels)}.\nAdd a row for each visit."
            )
        return Reading(f"{table.column} in --visit-table", years, is_age=table.column.startswith("age"))

    def _read(self, folder: Folder, suffix: str, keys: Sequence[str]) -> Table | None:
        files = folder.ending(suffix, _TABLE_EXTENSIONS)
        if not files:
            return None
        return read_columns(min(files, key=lambda file: _TABLE_EXTENSIONS.index(file.extension)).path, keys)

    @cached_property
    def _sessions_table(self) -> Table | None:
        return self._read(self.person, "sessions", SESSION_COLUMNS)

    def _listed(self, table: Table, times: Times) -> Times:
        sessions = table.columns[table.find(SESSION_COLUMNS) or ""]
        found = self._by_session(str(table.path), list(zip(sessions, times, strict=True)))
        if any(times) and not any(match_labels(sessions, self.all_labels, "ses")):
            self.warnings.append(
                f"{table.path} lists {listed(sessions)}, but the folders are {listed(self.all_labels)}.\n"
                "Use the folders' labels."
            )
        return found

    def _session_dates(self) -> Times:
        if (table := self._sessions_table) is None or not (column := table.find(DATE_COLUMNS)):
            return [None] * len(self.visits)
        return self._listed(table, table.parse(column, parse_date_years))

    def _ages(self) -> Times:
        if (table := self._sessions_table) is None or not (column := table.find(["age"])):
            return [None] * len(self.visits)
        file = self.person.ending("sessions", _TABLE_EXTENSIONS)[0]
        described = read_metadata(file, self.visits[0][0].folders[:2], self.warnings).get("age")
        unit = str(described.get("Units", "")) if isinstance(described, dict) else ""
        scale = YEARS_PER_UNIT.get(unit.lower().removesuffix("s") + "s", 1.0)
        try:
            return self._listed(table, table.parse(column, partial(parse_ages, years_per_unit=scale)))
        except DatasetError as error:  # Such as age bands, which are valid but are no times.
            self.warnings.append(f"{error}\nThese ages are not used as times.")
            return [None] * len(self.visits)

    def _scan_dates(self) -> Times:
        """Of each T1w, or else of its session's first scan. A person's dates are parsed together."""
        columns, own_rows, paths = [], [], []
        for session, t1w, _ in self.visits:
            table = self._read(session.folders[2], "scans", ["filename"])
            cells, names = [], []
            if table and (column := table.find(DATE_COLUMNS)):
                cells, names = table.columns[column], table.columns[table.find(["filename"]) or ""]
                paths.append(str(table.path))
            stems = [image_name(PurePosixPath(name.replace("\\", "/"))) for name in names]
            own_rows.append([row for row, stem in enumerate(stems) if stem == image_name(t1w.path)])
            columns.append(cells)
        dates = iter(
            _parse_dates([cell for cells in columns for cell in cells], f"{listed(paths)}, acq_time")
        )
        times: Times = []
        for cells, own in zip(columns, own_rows, strict=True):
            known = {row: date for row in range(len(cells)) if (date := next(dates)) is not None}
            times.append(min([known[row] for row in own if row in known] or known.values(), default=None))
        return times

    def _sidecar_dates(self) -> Times:
        fields = [metadata for _, _, metadata in self.visits]
        cells = [str(each.get("AcquisitionDateTime") or each.get("AcquisitionDate") or "") for each in fields]
        try:
            cells = ["" if cell == "n/a" else cell for cell in cells]
            return _parse_dates(cells, f"The T1w sidecars in {self.person.path}")
        except DatasetError as error:  # Anonymisers overwrite this field with anything.
            self.warnings.append(f"{error}\nThese dates are not used.")
            return [None] * len(self.visits)


def _parse_dates(cells: Sequence[str], where: str) -> Times:
    try:
        return parse_date_years(cells)
    except ValueError as error:
        raise DatasetError(f"{where}: {error}") from error
