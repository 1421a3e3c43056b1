"""Stage 4: one box for each hippocampus, and the intracranial volume (Chincarini 2016)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, template_from_box
from longhippo.core.image import Grid, Image, mean_image
from longhippo.models.template import brain_mask, template_box
from longhippo.registration.linear import register
from longhippo.registration.rigid import rigid_part

_CROP_MARGIN_MM = 8.0
_SEARCH_MARGIN_MM = 12.0


@dataclass(frozen=True)
class Side:
    """One hippocampus at every visit. `crops` hold the scans' own voxels in box space."""

    box_from_scan: list[Array]
    crops: list[Image]


def padded_box(margin_mm: float, spacing_mm: float = 1.0) -> Grid:
    """Return a grid over the box and a margin."""
    corner = BOX_GRID.corners_mm().max(axis=0) + margin_mm
    return Grid.spanning(-corner, corner, spacing_mm)


@cache
def core_mask(margin_mm: float = 0.0) -> Array:
    """Mark on `BOX_GRID` a rounded block that just holds a typical hippocampus, plus a margin."""
    half_sizes_mm = np.array([14.0, 25.0, 9.0]) + margin_mm
    x, y, z = (np.abs(axis / half) ** 3 for axis, half in zip(BOX_GRID.axes_mm(), half_sizes_mm, strict=True))
    return x + y + z <= 1


def crop(scan: Image, box_from_scan: Array, margin_mm: float = _CROP_MARGIN_MM) -> Image:
    """Cut out the scan's own voxels around the box, and put them in box space."""
    block = scan.moved(box_from_scan).cropped_to(padded_box(margin_mm))
    return block.with_data(block.data.copy())


def intracranial_volume_mm3(subject_from_template: Array) -> float:
    """Scale the template's own volume by the affine's determinant, as for FreeSurfer's eTIV."""
    mask = brain_mask().moved(subject_from_template)
    return float(mask.data.sum() * mask.grid.voxel_mm3)


def locate_side(
    scans: Iterable[Image], scan_from_subject: Sequence[Array], subject_from_template: Array, hemi: str
) -> Side:
    """Refine the whole-brain affine on the temporal lobe of the mean image, and keep its rigid part."""
    subject_from_guess = subject_from_template @ template_from_box(hemi)
    guess_from_scan = [np.linalg.inv(pose @ subject_from_guess) for pose in scan_from_subject]
    near = [
        crop(scan, matrix, 2 * _SEARCH_MARGIN_MM) for scan, matrix in zip(scans, guess_from_scan, strict=True)
    ]
    mean = mean_image(near, padded_box(_SEARCH_MARGIN_MM))
    guess_from_box = register(template_box(), mean, core_mask(10.0), np.eye(4), levels_mm=(4.0, 2.5))
    box_from_guess = np.linalg.inv(rigid_part(subject_from_guess @ guess_from_box)) @ subject_from_guess
    return Side(
        [box_from_guess @ matrix for matrix in guess_from_scan], [crop(n, box_from_guess) for n in near]
    )
