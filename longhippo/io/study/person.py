"""Reading one person's folder: their scans, times and edits, and everything that is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from longhippo.core.errors import DatasetError, InputError
from longhippo.io.images.geometry import HANDEDNESS_NOTE
from longhippo.io.images.header import check_scan_file
from longhippo.io.images.nifti import image_name
from longhippo.io.study.candidates import Candidates
from longhippo.io.study.edits import Edits, check_edit
from longhippo.io.study.exclusions import Exclusions
from longhippo.io.study.filters import Filters
from longhippo.io.study.layout import BidsFile, Folder, Session, list_folder, list_sessions, read_metadata
from longhippo.io.study.protocol import listed_field_strength
from longhippo.io.study.runs import Run, choose_runs, choose_t2w
from longhippo.io.study.series import choose_t1w, series_fields
from longhippo.io.study.session_tables import StudyTables
from longhippo.io.study.suitability import in_unknown_space, on_template_grid
from longhippo.io.study.time_sources import TimeSources, VisitScan
from longhippo.io.study.times import Timeline, find_timeline
from longhippo.io.study.visit_table import VisitTable
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed
from longhippo.study import Person, Visit


@dataclass(frozen=True)
class Request:
    """What is the same for every person. No `sessions` means all."""

    root: Folder
    sessions: Sequence[str]
    filters: Filters
    visit_table: VisitTable | None
    edits: Edits | None
    exclusions: Exclusions
    tables: StudyTables


@dataclass
class PersonReader:
    """Carries on past a fault, to find them all. `faults` stop the person, `warnings` do not."""

    label: str
    request: Request
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    session_labels: list[str] = field(default_factory=list)
    matched_sessions: set[str] = field(default_factory=set)
    filtered: bool = False

    def read(self) -> Person | None:
        """Choose the person's scans and put them in order.

        Give None if there is a fault, or no T1w to use.
        """
        with self._noting(self.faults):
            folder = list_folder(self.request.root.path / self.label)
            sessions = self._sessions(folder)
            self._report_absent_sessions()
            candidates = Candidates(self.label, sessions, self.request.exclusions, self.warnings)
            offered = candidates.t1w(self.request.filters.t1w)
            self.filtered |= candidates.filtered
            if offered:
                with self._noting(self.faults):
                    offered = choose_t1w(offered, candidates.t1_images, self.warnings)
                return self._person(folder, [s for s in sessions if s.name in offered], offered)
        return None

    @contextmanager
    def _noting(self, messages: list[str], ending: str = "") -> Iterator[None]:
        try:
            yield
        except (InputError, DatasetError) as error:
            messages.append(f"{error}{ending}")

    def _sessions(self, folder: Folder) -> list[Session]:
        self.session_labels, misnamed = folder.labels("ses")
        for name in misnamed:
            self.warnings.append(
                f"{folder.path / name} is skipped.\nName it ses-, then letters and digits only."
            )
        if self.session_labels and "anat" in folder.names:
            self.warnings.append(
                f"{folder.path / 'anat'} is skipped: it lies beside session folders.\nMove it into one."
            )
        labels: list[str | None] = [*self.session_labels] or [None]
        if wanted := self.request.sessions:
            try:
                matches = match_labels(wanted, self.session_labels, "ses")
            except ValueError as error:
                raise DatasetError(f"--session-label {error}") from error
            self.matched_sessions = {given for given, match in zip(wanted, matches, strict=True) if match}
            self.filtered = any(label not in matches or label is None for label in labels)
            labels = [label for label in labels if label and label in matches]
        return list_sessions(self.request.root, folder, labels)

    def _report_absent_sessions(self) -> None:
        """Warn of the visits that the filter names, and that this person does not have."""
        filters = self.request.filters
        for query in filter(None, (filters.t1w, filters.t2w)):
            absent = query.unmatched("ses", self.session_labels)
            if absent and query.allows("sub", self.label):
                self.warnings.append(
                    f"--bids-filter-file asks for session {listed(absent)}, which is not there.\n"
                    f"The folders are {listed(self.session_labels) or 'without sessions'}."
                )

    def _runs(
        self, session: Session, files: list[BidsFile], faults: list[str], ending: str = ""
    ) -> list[Run]:
        runs = []
        seen = set[str]()
        for file in files:
            with self._noting(faults, ending):
                _check_name(file, self.label, session, seen)
                header = check_scan_file(file.path)
                sidecar = read_metadata(file, session.folders, self.warnings)
                runs.append(Run(file, header, listed_field_strength(file, session) | sidecar))
                self.warnings += [f"{file.path}: {note}." for note in header.notes if HANDEDNESS_NOTE in note]
        return runs

    def _person(
        self, folder: Folder, sessions: list[Session], offered: dict[str, list[BidsFile]]
    ) -> Person | None:
        found = [self._runs(session, offered[session.name], self.faults) for session in sessions]
        t1w = choose_runs(found, self.warnings)
        self._question_spaces([run for runs in t1w for run in runs])
        t2w = self._t2w(sessions)
        edits = self._edits(sessions, t1w)
        scans = [
            VisitScan(session, runs[0].file, runs[0].metadata)
            if runs
            else VisitScan(session, offered[session.name][0], {})
            for session, runs in zip(sessions, t1w, strict=True)
        ]
        request = self.request
        sources = TimeSources(
            folder, self.session_labels, scans, request.visit_table, request.tables, self.warnings
        )
        timeline: Timeline | None = None
        with self._noting(self.faults):
            timeline = find_timeline(sources)
        if self.faults or timeline is None:
            return None
        series = series_fields([runs[0].file for runs in t1w])
        visits = [
            Visit(
                session=sessions[index].label,
                years=timeline.years[index] if timeline.years else None,
                t1w=tuple(run.file.path for run in t1w[index]),
                t2w=t2w.get(sessions[index].name),
                edit=edits.get(sessions[index].label),
                metadata=t1w[index][0].metadata | series[index],
            )
            for index in timeline.order
        ]
        notes = tuple(" ".join(self._portable(text).split("\n")) for text in dict.fromkeys(self.warnings))
        return Person(self.label, tuple(visits), timeline.ordered, timeline.source, notes)

    def _question_spaces(self, runs: list[Run]) -> None:
        doubtful = [run for run in runs if in_unknown_space(run.file) or on_template_grid(run.header.grid)]
        if doubtful:
            self.warnings.append(
                f"By its name or grid, {listed(run.file.path.name for run in doubtful)} may lie in a "
                "template's space. If it was scaled or warped, volumes and changes are wrong.\n"
                "In that case, give the scans as they came from the scanner."
            )

    def _portable(self, text: str) -> str:
        """Take the data set's own path out of a note.

        Notes go into reports, which are shared and must not change when the data set moves.
        """
        return text.replace(str(self.request.root.path / self.label), self.label)

    def _t2w(self, sessions: list[Session]) -> dict[str, Path]:
        if (query := self.request.filters.t2w) is None:
            return {}
        ending = "\nUntil then this T2w is not used."
        offered = Candidates(self.label, sessions, self.request.exclusions, self.warnings).t2w(query)
        runs = {s.name: self._runs(s, offered[s.name], self.warnings, ending) for s in sessions}
        return {name: run.file.path for name, run in choose_t2w(runs).items()}

    def _edits(self, sessions: list[Session], t1w: list[list[Run]]) -> dict[str | None, Path]:
        edits: dict[str | None, Path] = {}
        if self.request.edits:
            with self._noting(self.faults):
                edits = self.request.edits.of(
                    self.label, [session.label for session in sessions], self.warnings
                )
        for session, runs in zip(sessions, t1w, strict=True):
            if runs and session.label in edits:
                with self._noting(self.faults):
                    check_edit(edits[session.label], runs[0].header)
        return edits


def _check_name(file: BidsFile, person: str, session: Session, seen: set[str]) -> None:
    for entity, label in (("sub", person), ("ses", session.label)):
        named = file.entities.get(entity)
        if label and named and f"{entity}-{named}".casefold() != label.casefold():
            raise InputError(
                f"{file.path} is named {entity}-{named} but lies in {label}, so it may be the wrong scan.\n"
                "Move or rename it."
            )
    if (stem := image_name(file.path).casefold()) in seen:
        raise InputError(f"{file.path} is there twice, as .nii and as .nii.gz.\nRemove one.")
    seen.add(stem)
