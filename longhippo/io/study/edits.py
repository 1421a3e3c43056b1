"""Segmentations corrected by hand, named like the ``seg-hippocampus`` outputs they came from."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.core.errors import InputError, UsageError
from longhippo.core.image import Grid
from longhippo.io.images.header import Header
from longhippo.io.images.nifti import load_labels, stored_grid
from longhippo.io.study.layout import list_folder
from longhippo.io.text import listed

EDIT_LABELS = (17, 53)

_NIFTI = re.compile(r".*\.nii(\.gz)?", re.IGNORECASE)
_EDIT = re.compile(r"(sub-[^_]+)(?:_(ses-[^_]+))?_seg-hippocampus_dseg\.nii(?:\.gz)?")
_NAMING = "Name it sub-X_ses-Y_seg-hippocampus_dseg.nii.gz, like the output that you edited."


@dataclass(frozen=True)
class Edits:
    """The files lie in the folder itself, or anywhere under its ``sub-X`` folders."""

    folder: Path
    loose: dict[str, list[Path]]
    warnings: list[str]

    def of(self, person: str, sessions: list[str | None], warnings: list[str]) -> dict[str | None, Path]:
        """Find the edit of each of `sessions` that has one."""
        nested = sorted(path for path in (self.folder / person).rglob("[!.]*") if _NIFTI.fullmatch(path.name))
        found: dict[str | None, Path] = {}
        for path in self.loose.get(person, []) + nested:
            match = _EDIT.fullmatch(path.name)
            if not match or match[1] != person:
                warnings.append(f"{path} is not used as an edit.\n{_NAMING}")
            elif match[2] not in sessions:
                warnings.append(f"{path} is not used: that visit is not processed.\nCheck its session label.")
            elif found.setdefault(match[2], path) != path:
                raise InputError(f"{found[match[2]]} and {path} are edits of one visit.\nRemove one.")
        return found


def find_edits(folder: Path, people: list[str]) -> Edits:
    """Index the folder of --edits by person, and warn of files that belong to nobody."""
    if not folder.is_dir():
        raise UsageError(
            f"{folder} is not a folder.\nPass --edits the folder that holds your corrected segmentations."
        )
    loose = defaultdict(list)
    warnings = []
    known = set(people)
    names = list_folder(folder).names
    for name in filter(_NIFTI.fullmatch, names):
        if (match := _EDIT.fullmatch(name)) and match[1] in known:
            loose[match[1]].append(folder / name)
        else:
            warnings.append(f"{folder / name} is not used as an edit of anyone in this data set.\n{_NAMING}")
    if not loose and known.isdisjoint(names):
        warnings.append(
            f"{folder} holds no edit.\nCopy each corrected segmentation into it, under its own name."
        )
    return Edits(folder, dict(loose), warnings)


def _same_voxels(first: Grid, second: Grid) -> bool:
    """In whichever order the axes are stored."""
    distances = np.linalg.norm(first.corners_mm()[:, None] - second.corners_mm(), axis=2)
    return sorted(first.shape) == sorted(second.shape) and bool(distances.min(axis=0).max() < 0.25)


def check_edit(path: Path, scan: Header) -> None:
    """Refuse an edit that is off the grid of its visit's first T1w, or holds labels besides 17 and 53."""
    if not _same_voxels(stored_grid(path), scan.grid):
        raise InputError(
            f"{path} does not lie on the grid of {scan.path}.\n"
            "Edit the seg-hippocampus output of that scan, and save it without resampling."
        )
    data = load_labels(path).data
    found = [int(label) for label in np.unique(data[data != 0])]
    if not found or not set(found) <= set(EDIT_LABELS):
        held = f"the labels {listed(map(str, found))}" if found else "no segmentation"
        raise InputError(
            f"{path} holds {held}.\nDraw the left hippocampus as 17, the right as 53, and nothing else."
        )
