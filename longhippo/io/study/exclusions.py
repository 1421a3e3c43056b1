"""What the user wants left out: scans by --exclude-scans or .bidsignore, and people by --exclude."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pathspec import GitIgnoreSpec

from longhippo.core.errors import DatasetError, LonghippoError, UsageError
from longhippo.io.images.nifti import image_name
from longhippo.io.study.decisions import Decision, Decisions
from longhippo.io.study.layout import Folder, all_sessions
from longhippo.io.tables.columns import MAX_TABLE_BYTES, PARTICIPANT_COLUMNS, read_columns
from longhippo.io.tables.values import match_labels
from longhippo.io.text import decode, listed, read_bytes

_SEPARATOR = re.compile(r"[\t,;]|(?<=\.nii) |(?<=\.gz) ")
_REASONS = ("reason", "comment", "note", "notes")
_HEADERS = ("filename", "file", "path", "scan", "name")


@dataclass(frozen=True)
class Exclusions:
    """The scans to leave out: `excluded` by --exclude-scans, and `ignored` by .bidsignore."""

    root: Path
    excluded: frozenset[Path]
    ignored: GitIgnoreSpec
    warnings: list[str]

    def is_ignored(self, path: Path) -> bool:
        """Tell whether the data set's .bidsignore covers a file."""
        return self.ignored.match_file(path.relative_to(self.root).as_posix())


def read_exclusions(root: Folder, people: Sequence[str], decisions: Decisions) -> Exclusions:
    """Resolve the excluded scans to files, read .bidsignore, and warn of those that are not there."""
    named = {entry: named_by(entry, root, people) for entry in decisions.excluded_scans()}
    warnings = []
    if absent := [entry for entry, files in named.items() if not files]:
        warnings.append(
            f"The decisions leave out {listed(absent, 20)}, but no anat folder holds such a scan.\n"
            "If it was renamed, exclude it under its new name. Pass the old one to --withdraw."
        )
    excluded = frozenset(file for files in named.values() for file in files)
    return Exclusions(root.path, excluded, _bidsignore(root.path, warnings), warnings)


def scans_listed(path: Path, root: Folder, people: Sequence[str], warnings: list[str]) -> list[Decision]:
    """Read a plain list of scans, and warn of entries that name none.

    `people` are all labels of the data set, so that one list serves every selection.
    """
    reasons = dict(_entries(path))
    named = {entry: named_by(entry, root, people) for entry in reasons}
    if unmatched := [entry for entry, files in named.items() if not files]:
        warnings.append(
            f"{path} lists {listed(unmatched, 20)}, but no anat folder holds such a scan.\n"
            "Give each file's name, or its path under the BIDS folder, on a line of its own."
        )
    return [scan_decision(file, root, reasons[entry]) for entry, files in named.items() for file in files]


def scan_decision(scan: Path, root: Folder, reason: str = "") -> Decision:
    """Describe the exclusion of one scan."""
    under_root = scan.relative_to(root.path)
    return Decision("scan", under_root.parts[0], scan.name, reason, under_root.as_posix())


def people_listed(path: Path, people: Sequence[str], warnings: list[str]) -> list[Decision]:
    """Read people from a table with a participant_id column, or from lines that start with an id."""
    try:
        table = read_columns(path)
        ids = table.columns[table.find(PARTICIPANT_COLUMNS) or ""]
        reasons = dict(zip(ids, table.columns.get(table.find(_REASONS) or "", [""] * len(ids)), strict=True))
    except DatasetError:
        rows = [re.split(r"[\s,;#]+", line.strip(), maxsplit=1) for line in _lines(path, UsageError)]
        reasons = {row[0].strip('"'): "".join(row[1:]).strip('"') for row in rows}
    labels = labels_of(list(reasons), people, path.name, warnings)
    return [Decision("person", label, label, reasons[text]) for text, label in labels.items()]


def labels_of(ids: Sequence[str], people: Sequence[str], source: str, warnings: list[str]) -> dict[str, str]:
    """Find the label that each id stands for, and warn of the ids that name nobody."""
    exact = set(people)
    try:
        matches = {text: text if text in exact else match_labels([text], people)[0] for text in ids if text}
    except ValueError as error:
        raise UsageError(f"{source}: {error}") from error
    if unknown := [text for text, match in matches.items() if not match]:
        warnings.append(f"{source} names {listed(unknown)}, who is not in this study.")
    return {text: match for text, match in matches.items() if match}


def _lines(path: Path, error: type[LonghippoError]) -> list[str]:
    if path.is_file() and path.stat().st_size == 0:
        return []
    return decode(path, read_bytes(path, MAX_TABLE_BYTES, error), error).content.splitlines()


def _entries(scan_list: Path) -> Iterator[tuple[str, str]]:
    """Yield each scan of a plain list, with the other words on its line as the reason."""
    for line in _lines(scan_list, UsageError):
        text, *comment = re.split(r"(?:^|\s)#", line, maxsplit=1)
        cells = [cell.strip(" \"'") for cell in _SEPARATOR.split(text)]
        if scans := [cell for cell in cells if re.search(r"sub-[^_/\\]+_", cell)]:
            words = [cell.strip() for cell in cells + comment if not cell.startswith(("sub-", "ses-"))]
            reason = ", ".join(word for word in words if word and word not in scans)
            yield from ((scan, reason) for scan in scans)
        elif any(cells) and not any(cell.casefold() in _HEADERS for cell in cells):
            yield line.strip(), ""


def named_by(entry: str, root: Folder, people: Sequence[str]) -> list[Path]:
    """Find the files that one entry of the list names.

    A name starts with its person, and may lack its extension. A path must be right from the person on.
    """
    path = PurePosixPath(entry.replace("\\", "/").removeprefix("bids::").removeprefix("bids:raw:"))
    folders = [part for part in path.parent.parts if part in people]
    person = folders[-1] if folders else path.name.partition("_")[0]
    if person not in people:
        return []
    inner = path.parent.parts[path.parent.parts.index(person) :] if folders else ()
    named = [
        file.path
        for session in all_sessions(root, person)
        for file in session.images
        if image_name(file.path).casefold() == image_name(path).casefold()
        if not inner or file.path.parent == root.path.joinpath(*inner)
    ]
    return [file for file in named if file.name == path.name] or named


def _bidsignore(root: Path, warnings: list[str]) -> GitIgnoreSpec:
    path = root / ".bidsignore"
    try:
        return GitIgnoreSpec.from_lines(_lines(path, DatasetError) if path.exists() else [])
    except (DatasetError, ValueError) as error:
        warnings.append(f"{path} is not used: {error}")
        return GitIgnoreSpec.from_lines([])
