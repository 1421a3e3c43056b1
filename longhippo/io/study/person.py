"""Reading one person's folder: their scans, times and edits, and everything that is wrong with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from longhippo.errors import DatasetError, InputError
from longhippo.io.images.geometry import HANDEDNESS_NOTE
from longhippo.io.images.header import check_scan_file
from longhippo.io.images.nifti import image_name
from longhippo.io.study.edits import Edits, check_edit
from longhippo.io.study.filters import Filters, Query
from longhippo.io.study.layout import BidsFile, Folder, Session, list_folder, list_sessions, read_metadata
from longhippo.io.study.series import Run, choose_t1w, choose_t2w, magnitudes, one_protocol
from longhippo.io.study.time_sources import TimeSources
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
        """None if there is a fault, or no T1w to use."""
        with self._noting(self.faults):
            folder = list_folder(self.request.root.path / self.label)
            sessions = self._sessions(folder)
            if offered := self._t1w_files(sessions):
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

    def _t1w_files(self, sessions: list[Session]) -> dict[str, list[BidsFile]]:
        """MP2RAGE's uniform image stands in for a person with no T1w, or where the filter asks for it."""
        query, offered = self.request.filters.t1w, {}
        has_t1w = any(file.suffix == "t1w" for session in sessions for file in session.images)
        suffix = "t1w" if has_t1w and query.allows("suffix", "t1w") else "unit1"
        for session in sessions:
            if files := _selected(session, suffix, query):
                offered[session.name] = files
            elif any(f.suffix == "t1w" and not query.accepts(f, session.label) for f in session.images):
                self.filtered = True
                if query.allows("ses", session.label) and query.allows("sub", self.label):
                    self.warnings.append(f"{session.path} is skipped: no T1w passes --bids-filter-file.")
            else:
                names = [name for name in session.folders[-1].names if not name.endswith(".json")]
                self.warnings.append(
                    f"{session.path} is skipped: it has no magnitude T1w"
                    f"{f', only {listed(names, 4)}' if names else ''}.\nIf there is one, name it "
                    f"anat/{'_'.join(filter(None, [self.label, session.label]))}_T1w.nii.gz."
                )
        return offered

    def _runs(
        self, session: Session, files: list[BidsFile], faults: list[str], ending: str = ""
    ) -> list[Run]:
        runs, seen = [], set[str]()
        for file in files:
            with self._noting(faults, ending):
                _check_name(file, self.label, session, seen)
                header = check_scan_file(file.path)
                runs.append(Run(file, header, read_metadata(file, session.folders, self.warnings)))
                self.warnings += [f"{file.path}: {note}." for note in header.notes if HANDEDNESS_NOTE in note]
        return runs

    def _person(
        self, folder: Folder, sessions: list[Session], offered: dict[str, list[BidsFile]]
    ) -> Person | None:
        with self._noting(self.faults):
            offered = choose_t1w(offered, self.warnings)
        found = [self._runs(session, offered[session.name], self.faults) for session in sessions]
        t1w = [runs and one_protocol(runs, found, self.warnings) for runs in found]
        t2w, edits = self._t2w(sessions), self._edits(sessions, t1w)
        timeline: Timeline | None = None
        with self._noting(self.faults):
            scans = [
                (session, runs[0].file, runs[0].metadata) if runs else (session, offered[session.name][0], {})
                for session, runs in zip(sessions, t1w, strict=True)
            ]
            table = self.request.visit_table
            timeline = find_timeline(TimeSources(folder, self.session_labels, scans, table, self.warnings))
        if self.faults or timeline is None:
            return None
        visits = [
            Visit(
                session=sessions[index].label,
                years=timeline.years[index] if timeline.years else None,
                t1w=tuple(run.file.path for run in t1w[index]),
                t2w=t2w.get(sessions[index].name),
                edit=edits.get(sessions[index].label),
                metadata=t1w[index][0].metadata,
            )
            for index in timeline.order
        ]
        notes = tuple(" ".join(self._portable(text).split("\n")) for text in dict.fromkeys(self.warnings))
        return Person(self.label, tuple(visits), timeline.ordered, timeline.source, notes)

    def _portable(self, text: str) -> str:
        """Notes go into reports, which are shared and must not change when the data set moves."""
        return text.replace(str(self.request.root.path / self.label), self.label)

    def _t2w(self, sessions: list[Session]) -> dict[str, Path]:
        if (query := self.request.filters.t2w) is None:
            return {}
        ending = "\nUntil then this T2w is not used."
        runs = {s.name: self._runs(s, _selected(s, "t2w", query), self.warnings, ending) for s in sessions}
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


def _selected(session: Session, suffix: str, query: Query) -> list[BidsFile]:
    return magnitudes([f for f in session.images if f.suffix == suffix and query.accepts(f, session.label)])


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
