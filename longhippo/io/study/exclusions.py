"""Single scans that the user wants left out: by --exclude-scans, or in the data set's .bidsignore."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from pathspec import GitIgnoreSpec

from longhippo.core.errors import DatasetError, LonghippoError, UsageError
from longhippo.io.images.nifti import image_name
from longhippo.io.study.layout import Folder, all_sessions
from longhippo.io.study.marks import read_marks
from longhippo.io.tables.columns import MAX_TABLE_BYTES
from longhippo.io.text import decode, listed, read_bytes

_SEPARATOR = re.compile(r"[\t,;]|(?<=\.nii) |(?<=\.gz) ")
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


def read_exclusions(root: Folder, people: Sequence[str], scan_list: Path | None) -> Exclusions:
    """Resolve --exclude-scans to files, read .bidsignore, and warn of entries that name no scan.

    `people` are all labels of the data set, so that one list serves every selection.
    """
    warnings: list[str] = []
    excluded: set[Path] = set()
    unmatched = []
    for entry in _entries(scan_list) if scan_list else []:
        files = _named_by(entry, root, people)
        excluded.update(files)
        if not files:
            unmatched.append(entry)
    if unmatched:
        warnings.append(
            f"{scan_list} lists {listed(unmatched, 20)}, but no anat folder holds such a scan.\n"
            "Give each file's name, or its path under the BIDS folder, on a line of its own."
        )
    return Exclusions(root.path, frozenset(excluded), _bidsignore(root.path, warnings), warnings)


def _lines(path: Path, error: type[LonghippoError]) -> list[str]:
    if path.is_file() and path.stat().st_size == 0:
        return []
    return decode(path, read_bytes(path, MAX_TABLE_BYTES, error), error).content.splitlines()


def _entries(scan_list: Path) -> list[str]:
    """List the scans of a review's bad visits, or those of a plain list, less its comments and reasons."""
    if (marks := read_marks(scan_list)) is not None:
        return [scan for mark in marks if mark.verdict == "bad" for scan in mark.scans]
    entries = []
    for line in _lines(scan_list, UsageError):
        cells = [cell.strip(" \"'") for cell in _SEPARATOR.split(re.sub(r"(^|\s)#.*", "", line))]
        if scans := [cell for cell in cells if re.search(r"sub-[^_/\\]+_", cell)]:
            entries += scans
        elif any(cells) and not any(cell.casefold() in _HEADERS for cell in cells):
            entries.append(line.strip())
    return entries


def _named_by(entry: str, root: Folder, people: Sequence[str]) -> list[Path]:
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
