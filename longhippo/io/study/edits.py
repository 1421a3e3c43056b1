"""Segmentations corrected by hand, named like the ``seg-hippocampus`` outputs they came from."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from longhippo.core.errors import InputError, UsageError
from longhippo.core.image import Grid
from longhippo.io.digests import file_digest, has_digest
from longhippo.io.images.header import Header, check_scan_file
from longhippo.io.images.nifti import load_labels, stored_grid
from longhippo.io.study.decisions import Decision, Decisions
from longhippo.io.study.layout import Folder, all_sessions, list_folder
from longhippo.io.text import listed

EDIT_LABELS = {"L": 17, "R": 53}

_NIFTI = re.compile(r".*\.nii(\.gz)?", re.IGNORECASE)
_EDIT = re.compile(r"(sub-[^_]+)(?:_(ses-[^_]+))?_seg-hippocampus_dseg\.nii(?:\.gz)?")
_NAMING = "Name it sub-X_ses-Y_seg-hippocampus_dseg.nii.gz, like the output that you edited."


@dataclass(frozen=True)
class Edits:
    """The edits in force, to be dealt to the visits."""

    decisions: Decisions

    def of(self, person: str, sessions: list[str | None], warnings: list[str]) -> dict[str | None, Path]:
        """Find the edit of each of `sessions` that has one."""
        found: dict[str | None, Path] = {}
        for edit in self.decisions.in_force("edit", person):
            session = session_of_edit(edit.name)
            path = self.decisions.folder / edit.file
            if session not in sessions:
                warnings.append(
                    f"{edit.name} is not used: that visit is not processed.\nCheck its session label."
                )
            elif not path.exists():
                raise InputError(
                    f"{path} is missing.\nPass it to --edits again, or pass --withdraw {edit.name}."
                )
            elif found.setdefault(session, path) != path:
                raise InputError(f"{found[session]} and {path} are edits of one visit.\nRemove one.")
        return found


def session_of_edit(name: str) -> str | None:
    """Read the visit's label from an edit's name."""
    return next((entity for entity in name.split("_") if entity.startswith("ses-")), None)


def find_edits(folder: Path, people: Collection[str], warnings: list[str]) -> list[Path]:
    """List the edits in a folder of --edits, or anywhere under its ``sub-X`` folders, and warn of others."""
    if not folder.is_dir():
        raise UsageError(
            f"{folder} is not a folder.\nPass --edits the folder that holds your corrected segmentations."
        )
    names = list_folder(folder).names
    nested = [path for name in names if name in people for path in sorted((folder / name).rglob("[!.]*"))]
    edits = []
    for path in [*(folder / name for name in names), *nested]:
        match = _EDIT.fullmatch(path.name)
        if match and match[1] in people and path.relative_to(folder).parts[0] in (path.name, match[1]):
            edits.append(path)
        elif _NIFTI.fullmatch(path.name):
            warnings.append(f"{path} is not used as an edit of anyone in this data set.\n{_NAMING}")
    if not edits:
        warnings.append(
            f"{folder} holds no edit.\nCopy each corrected segmentation into it, under its own name."
        )
    return edits


def edit_decision(path: Path, root: Folder, known: Sequence[Decision]) -> Decision:
    """Describe an edit. One that fits no scan of its visit gets no `scan`, and is refused when it is used.

    One of the `known` edits is not checked again while it and its scan are unchanged.
    """
    person = path.name.partition("_")[0]
    edit = Decision("edit", person, path.name, file=str(path))
    for one in known:
        same_file = one.name == path.name and has_digest(path, one.file_sha256)
        if same_file and has_digest(root.path / one.scan, one.scan_sha256):
            return replace(one, file=str(path))
    sessions = [one for one in all_sessions(root, person) if one.label == session_of_edit(path.name)]
    for scan in (file.path for one in sessions for file in one.images if file.suffix in ("t1w", "unit1")):
        with suppress(InputError):
            check_edit(path, check_scan_file(scan))
            name = scan.relative_to(root.path).as_posix()
            return replace(edit, scan=name, scan_sha256=file_digest(scan), file_sha256=file_digest(path))
    return edit


def _same_voxels(first: Grid, second: Grid) -> bool:
    """In whichever order the axes are stored."""
    distances = np.linalg.norm(first.corners_mm()[:, None] - second.corners_mm(), axis=2)
    return sorted(first.shape) == sorted(second.shape) and bool(distances.min(axis=0).max() < 0.25)


def check_edit(path: Path, scan: Header) -> None:
    """Refuse an edit that is off the grid of its visit's first T1w, or holds labels besides 17 and 53."""
    if not _same_voxels(stored_grid(path), scan.grid):
        raise InputError(
            f"{path} does not lie on the grid of {scan.path}.\n"
            "Edit the seg-hippocampus output of that scan, and save it without resampling. "
            f"To drop an edit that was kept from an earlier run, pass --withdraw {path.name}."
        )
    data = load_labels(path).data
    found = [int(label) for label in np.unique(data[data != 0])]
    if not found or not set(found) <= set(EDIT_LABELS.values()):
        held = f"the labels {listed(map(str, found))}" if found else "no segmentation"
        raise InputError(
            f"{path} holds {held}.\nDraw the left hippocampus as 17, the right as 53, and nothing else."
        )
