"""Reading a BIDS data set, and checking all of it before any long work starts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from longhippo.core.errors import DatasetError, NothingSelectedError, UsageError
from longhippo.io.access import unreadable
from longhippo.io.images.dicom import holds_dicom
from longhippo.io.study.decisions import Decisions
from longhippo.io.study.edits import Edits
from longhippo.io.study.exclusions import read_exclusions
from longhippo.io.study.filters import Filters, read_filters
from longhippo.io.study.given import with_files
from longhippo.io.study.layout import Folder, all_sessions, list_folder, read_metadata
from longhippo.io.study.person import PersonReader, Request
from longhippo.io.study.session_tables import StudyTables
from longhippo.io.study.visit_table import VisitTable, read_visit_table
from longhippo.io.tables.values import bare_label, match_labels
from longhippo.io.text import listed, suggestion
from longhippo.study import Problem, Study

_LAYOUT = "Give the folder that holds sub-X/ses-Y/anat/sub-X_ses-Y_T1w.nii.gz."


def read_study(
    root: Path,
    *,
    participants: Sequence[str] | None = None,
    sessions: Sequence[str] | None = None,
    filter_file: Path | None = None,
    visit_table: Path | None = None,
    edits: Path | None = None,
    exclude_scans: Path | None = None,
    decisions: Decisions | None = None,
) -> Study:
    """Find the selected people's visits, scans and times, from headers and tables alone.

    Faults are collected in `Study.problems`. An exception means that there is nobody to tell them of.
    """
    folder = _open_root(Path(root).absolute())
    problems = list[Problem]()
    labels = _people(folder, problems)
    selected = _select(labels, participants, problems) if participants else labels
    decisions = with_files(decisions or Decisions(), folder, labels, edits, exclude_scans, problems)
    request = Request(
        root=folder,
        sessions=list(sessions or []),
        filters=read_filters(Path(filter_file), _keys_in_use(folder, labels)) if filter_file else Filters(),
        visit_table=_visit_table(Path(visit_table), labels, problems) if visit_table else None,
        edits=Edits(decisions),
        exclusions=read_exclusions(folder, labels, decisions),
        tables=StudyTables(folder, labels),
    )
    problems += [Problem(None, text) for text in request.exclusions.warnings]
    if absent := request.filters.t1w.unmatched("sub", labels):
        message = f"--bids-filter-file asks for subject {listed(absent)}, who is not there.\nCheck the label."
        problems.append(Problem(None, message))
    readers = [PersonReader(label, request) for label in selected]
    outcomes = [reader.read() for reader in readers]
    if not any(outcomes) and not any(reader.faults for reader in readers):
        raise _nobody(request, readers, chosen=len(selected) < len(labels))
    for reader, person in zip(readers, outcomes, strict=True):
        if participants and person is None and not reader.faults and not reader.filtered:
            reader.faults.append("There is no T1w to process.\nAdd one, or leave this person out.")
        problems += [Problem(reader.label, text, fatal=True) for text in dict.fromkeys(reader.faults)]
        problems += [Problem(reader.label, text) for text in dict.fromkeys(reader.warnings)]
    matched = set().union(*(reader.matched_sessions for reader in readers))
    if unmatched := [label for label in request.sessions if label not in matched]:
        problems.append(
            Problem(None, f"Nobody selected has session {listed(unmatched)}.\nCheck --session-label.")
        )
    return Study(folder.path, [person for person in outcomes if person], problems)


def _layout_advice(root: Path) -> str:
    if holds_dicom(root):
        return (
            "It holds DICOM. For one person, run: longhippo-tools run FIRST_FOLDER SECOND_FOLDER --out DIR\n"
            "For a study, convert it to BIDS with dcm2bids or HeuDiConv."
        )
    return f"{_LAYOUT} For one person's loose scans, use longhippo-tools run."


def _open_root(root: Path) -> Folder:
    if not root.is_dir():
        raise DatasetError(f"{root} {'is not a folder' if root.exists() else 'does not exist'}.\n{_LAYOUT}")
    return list_folder(root)


def _keys_in_use(root: Folder, people: list[str]) -> Iterator[str]:
    """Yield the entities and sidecar fields of every structural scan, reading only as far as is asked."""
    for person in people:
        for session in all_sessions(root, person):
            for file in session.images:
                yield from file.entities
                yield from read_metadata(file, session.folders, [])


def _people(root: Folder, problems: list[Problem]) -> list[str]:
    labels, misnamed = root.labels("sub")
    renaming = "Name each person's folder sub-, then letters and digits only."
    if not labels:
        found = f", only {listed(misnamed)}" if misnamed else ""
        cure = renaming if misnamed else _layout_advice(root.path)
        raise DatasetError(f"{root.path} is not a BIDS data set: it has no sub-X folder{found}.\n{cure}")
    if misnamed:
        problems.append(Problem(None, f"Skipped in {root.path}: {listed(misnamed)}.\n{renaming}"))
    if "dataset_description.json" not in root.names:
        cure = 'BIDS asks for one, such as {"Name": "My study", "BIDSVersion": "1.10.0"}.'
        problems.append(Problem(None, f"{root.path} has no dataset_description.json.\n{cure}"))
    return labels


def _select(labels: list[str], participants: Sequence[str], problems: list[Problem]) -> list[str]:
    given = [text.rstrip("/") for text in participants]
    try:
        matches = [match_labels([text], labels)[0] for text in given]
    except ValueError as error:
        raise UsageError(f"--participant-label {error}") from error
    absent = [
        f"sub-{bare_label(text, 'sub')}" for text, match in zip(given, matches, strict=True) if not match
    ]
    if not any(matches):
        raise NothingSelectedError(f"The data set has no {listed(absent)}.\n{suggestion(absent[0], labels)}")
    problems += [
        Problem(label, f"The data set has no such folder.\n{suggestion(label, labels)}", fatal=True)
        for label in dict.fromkeys(absent)
    ]
    wanted = set(matches)
    return [label for label in labels if label in wanted]


def _visit_table(path: Path, labels: list[str], problems: list[Problem]) -> VisitTable | None:
    if cause := unreadable(path):
        raise UsageError(cause)
    try:
        table = read_visit_table(path, labels)
    except DatasetError as error:
        problems.append(Problem(None, str(error), fatal=True))
        return None
    problems += [Problem(None, text) for text in table.warnings]
    return table


def _nobody(request: Request, readers: list[PersonReader], chosen: bool) -> Exception:
    reasons = "".join(f"\n{text}" for text in [text for reader in readers for text in reader.warnings][:5])
    if request.sessions and not any(reader.matched_sessions for reader in readers):
        known = sorted({label for reader in readers for label in reader.session_labels})
        hint = suggestion(f"ses-{bare_label(request.sessions[0], 'ses')}", known)
        return NothingSelectedError(f"Nobody selected has session {listed(request.sessions)}.\n{hint}")
    if chosen or any(reader.filtered for reader in readers):
        return NothingSelectedError(
            f"The filters leave no T1w in {request.root.path}.\n"
            f"Check --participant-label, --session-label, --bids-filter-file and --exclude-scans.{reasons}"
        )
    return DatasetError(
        f"{request.root.path} holds no T1w scan.\n{_layout_advice(request.root.path)}{reasons}"
    )
