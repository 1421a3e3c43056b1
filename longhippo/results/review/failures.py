"""Keeping the cause of a person's failure, with slices of their raw scans, in which it often shows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from longhippo.core.errors import LonghippoError
from longhippo.core.image import Image
from longhippo.io.files import write_json
from longhippo.io.images.nifti import load_scan, stored_grid
from longhippo.results.derivatives.dataset import source_uri
from longhippo.results.report.pictures import Tile
from longhippo.results.report.slices import Stack, grey_picture
from longhippo.results.review.entries import VisitEntry, scan_name, without_results
from longhippo.results.review.page import failure_path
from longhippo.results.review.sources import write_source
from longhippo.study import Person

# The scans of each session. None stands for a data set with no session level.
Scans = Mapping[str | None, Sequence[Path]]

_X, _Y, _Z = np.eye(3)
_VIEWS = {"sagittal": (_Y, _Z), "coronal": (_X, _Z), "axial": (_X, _Y)}
_FIELD_MM = 256
_PIXEL_MM = 1.0
# A larger scan may be why memory ran out, and must not end this process too.
_MOST_VOXELS = 60e6


def scans_of(person: Person) -> Scans:
    """List the scans that a run used for a person."""
    return {visit.session: [path for path in (*visit.t1w, visit.t2w) if path] for visit in person.visits}


def scans_in(folder: Path) -> Scans:
    """List the T1w files in the BIDS folder of a person who was refused before any were chosen."""
    scans: dict[str | None, list[Path]] = {}
    for path in sorted([*folder.glob("anat/sub-*_T1w.nii*"), *folder.glob("ses-*/anat/sub-*_T1w.nii*")]):
        session = path.parents[1]
        scans.setdefault(None if session == folder else session.name, []).append(path)
    return scans


def record_failure(output: Path, bids_root: Path, label: str, message: str, scans: Scans) -> None:
    """Write what the review page shows of a person who has no results."""
    visits = [
        VisitEntry(
            session=session,
            years=None,
            scans=[scan_name(source_uri(path, bids_root)) for path in paths],
            volumes_mm3={},
        )
        for session, paths in scans.items()
    ]
    # Pages are shared, so they name files as the data set does.
    entry = without_results(label, message.replace(f"{bids_root}/", ""), visits)
    tiles: list[Tile] = []
    for visit, paths in enumerate(scans.values()):
        for run, path in enumerate(paths):
            try:
                tiles += _mid_slices(_load(path), f"raw{visit}-{run}")
            except (LonghippoError, OSError) as error:
                entry["notes"].append(f"{path.name} is not shown. {error}".replace(f"{bids_root}/", ""))
    entry["pictures"] = write_source(output, label, tiles=tiles) if tiles else None
    write_json(failure_path(output, label), entry)


def _load(path: Path) -> Image:
    if math.prod(stored_grid(path).shape) > _MOST_VOXELS:
        raise LonghippoError("It is too large to draw here.")
    return load_scan(path).image


def _mid_slices(scan: Image, name: str) -> Iterator[Tile]:
    """Cut through the middle of the field of view, along the axes that the header gives."""
    middle_mm = scan.grid.corners_mm().mean(axis=0)
    bright = max(float(np.percentile(scan.data[::4, ::4, ::4], 99.5)), 1e-30)
    for title, (right, up) in _VIEWS.items():
        stack = Stack(middle_mm, right, up, (_FIELD_MM, _FIELD_MM))
        picture = grey_picture(stack.cut(scan, _PIXEL_MM, 1)[0] / bright, zoom=1)
        letters = "PA" if title == "sagittal" else "LR"
        yield Tile(f"{name}-{title}", title, letters, stack.size_mm, picture, {})
