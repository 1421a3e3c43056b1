"""The places where a data set keeps the times of a person's visits, from the most trusted to the least."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from longhippo.core.errors import DatasetError
from longhippo.io.images.nifti import image_name
from longhippo.io.study.layout import BidsFile, Folder, Session, parse_name, read_metadata
from longhippo.io.study.readings import DAY_YEARS, Reading, Times, Unreadable
from longhippo.io.study.session_labels import label_times
from longhippo.io.study.session_tables import SessionTable, StudyTables, by_session, find_table, scan_cells
from longhippo.io.study.time_columns import DATE_COLUMNS, parse_date_years, with_joined_dates
from longhippo.io.study.visit_table import VisitTable
from longhippo.io.tables.columns import SESSION_COLUMNS, read_columns
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed

VISIT_TABLE = "--visit-table"
MERGED_SOURCE = "acq_time in sessions.tsv and scans.tsv"

_SCANS_SOURCE = "acq_time in scans.tsv"
_SIDECAR_SOURCE = "AcquisitionDateTime in the sidecars"
_MRI_FOLDERS = ("anat", "dwi", "fmap", "func", "perf")
_SIDECAR_FIELDS = ("AcquisitionDateTime", "AcquisitionDate")


class VisitScan(NamedTuple):
    """A session, its first T1w, and that one's sidecar."""

    session: Session
    t1w: BidsFile
    metadata: dict[str, Any]


@dataclass(frozen=True)
class TimeSources:
    """The tables, sidecars and labels that may hold one person's times.

    `all_labels` has every session of the person, and `visits` those in use.
    """

    person: Folder
    all_labels: Sequence[str]
    visits: Sequence[VisitScan]
    visit_table: VisitTable | None
    study: StudyTables
    warnings: list[str]

    @property
    def labels(self) -> list[str]:
        """The names of the visits in use."""
        return [visit.session.name for visit in self.visits]

    def readings(self) -> list[Reading | Unreadable]:
        """Read every source that the person has."""
        return [found for found in self._all() if isinstance(found, Unreadable) or found.known]

    def unknown_columns(self) -> list[str]:
        """List the columns of sessions.tsv that may hold times under a name that we do not know."""
        return self._sessions.unknown_columns() if isinstance(self._sessions, SessionTable) else []

    def _all(self) -> Iterator[Reading | Unreadable]:
        if self.visit_table:
            yield self._from_visit_table(self.visit_table)
        sessions = self._sessions
        if isinstance(sessions, Unreadable):
            yield sessions
        listed_dates = list(sessions.scan_dates()) if isinstance(sessions, SessionTable) else []
        scan_dates = self._scan_dates()
        yield from listed_dates
        yield scan_dates
        if listed_dates:
            yield from _merged(listed_dates[0], scan_dates)
        yield self._sidecar_dates()
        if isinstance(sessions, SessionTable):
            yield from sessions.other_times()
        if from_labels := label_times(self.labels):
            yield from_labels

    def _from_visit_table(self, table: VisitTable) -> Reading:
        rows = table.rows.get(self.person.path.name, [])
        years = by_session(table.path, rows, self.labels, self.all_labels)
        if all(time is None for time in years):
            self.warnings.append(
                f"{table.path} has no usable time for {listed(self.labels)}.\nAdd a row for each visit."
            )
        return replace(table.times, source=f"{table.times.source} in {VISIT_TABLE}", years=years)

    @cached_property
    def _sessions(self) -> SessionTable | Unreadable | None:
        label = self.person.path.name
        personal = find_table(self.person, "sessions")
        try:
            table = read_columns(personal.path, SESSION_COLUMNS) if personal else self.study.rows_of(label)
        except DatasetError as error:
            return Unreadable("sessions.tsv", str(error), fatal=personal is not None)
        if table is None or (file := parse_name(table.path)) is None:
            return None
        described = read_metadata(file, [self.study.root, self.person], self.warnings)
        with_pet = [visit.session.name for visit in self.visits if (visit.session.path / "pet").is_dir()]
        table = with_joined_dates(table)
        found = SessionTable(table, described, label, self.labels, self.all_labels, with_pet, self.study)
        try:
            matches = match_labels(found.sessions, self.all_labels, "ses")
        except ValueError as error:
            return Unreadable("sessions.tsv", f"{table.path}: {error}", fatal=True)
        if matches and not any(matches):
            return Unreadable(
                "sessions.tsv",
                f"{table.path} lists {listed(found.sessions)}, but the folders are "
                f"{listed(self.all_labels)}.\nUse the folders' labels.",
            )
        return found

    def _scan_dates(self) -> Reading | Unreadable:
        """Of each T1w, or else of its session's first MRI. A person's dates are parsed together."""
        try:
            rows = [_dated_scans(visit) for visit in self.visits]
            cells = [cell for of_visit in rows for _, cell in of_visit]
            years = dict(zip(cells, parse_date_years(cells), strict=True))
        except DatasetError as error:
            return Unreadable(_SCANS_SOURCE, str(error), fatal=True)
        except ValueError as error:
            message = f"The scans.tsv files in {self.person.path}, acq_time: {error}"
            return Unreadable(_SCANS_SOURCE, message, fatal=True)
        firsts = [min(of_visit, key=lambda row: years[row[1]] or 0, default=None) for of_visit in rows]
        times: Times = [years[row[1]] if row else None for row in firsts]
        caveats = tuple(
            f"scans.tsv has no date for {visit.t1w.path.name}, so that of {row[0].name} is used.\n"
            "If they were scanned on different days, add the T1w's."
            for visit, row in zip(self.visits, firsts, strict=True)
            if row and image_name(row[0]) != image_name(visit.t1w.path)
        )
        return Reading(_SCANS_SOURCE, times, DAY_YEARS, is_date=True, caveats=caveats)

    def _sidecar_dates(self) -> Reading | Unreadable:
        cells = [sidecar_date(visit.metadata) for visit in self.visits]
        try:
            return Reading(_SIDECAR_SOURCE, parse_date_years(cells), DAY_YEARS, is_date=True)
        except ValueError as error:  # Anonymisers overwrite this field with anything.
            return Unreadable(_SIDECAR_SOURCE, f"The T1w sidecars in {self.person.path}: {error}")


def sidecar_date(metadata: dict[str, Any]) -> str:
    """Give the scan's date as its sidecar spells it, or ``""``."""
    values = (metadata.get(name) for name in _SIDECAR_FIELDS)
    return next((str(value) for value in values if value and value != "n/a"), "")


def _dated_scans(visit: VisitScan) -> list[tuple[PurePosixPath, str]]:
    """Select the rows of scans.tsv that date the T1w. A PET or an EEG is made on another day."""
    rows = scan_cells(visit.session, DATE_COLUMNS)
    of_t1w = [(path, cell) for path, cell in rows if image_name(path) == image_name(visit.t1w.path)]
    return of_t1w or [(path, cell) for path, cell in rows if path.parent.name in _MRI_FOLDERS]


def _merged(sessions: Reading | Unreadable, scans: Reading | Unreadable) -> Iterator[Reading]:
    """Fill the gaps in the dates of sessions.tsv from scans.tsv, if that gives more than either."""
    if isinstance(sessions, Reading) and isinstance(scans, Reading):
        years = [b if a is None else a for a, b in zip(sessions.years, scans.years, strict=True)]
        if years not in (sessions.years, scans.years):
            yield replace(scans, source=MERGED_SOURCE, years=years)
