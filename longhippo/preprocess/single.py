"""Stages 2 to 4 for one image that belongs to no study."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, HEMIS, template_from_box
from longhippo.core.errors import InputError
from longhippo.core.image import Image, resample, translation
from longhippo.io.images.nifti import load_scan
from longhippo.models.template import template_box
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.intensity import from_zero, mode
from longhippo.preprocess.locate import core_mask, locate_side
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.registration.linear import Level
from longhippo.registration.rigid import rigid_part, rotation

# A box around one hippocampus is shorter than this along every axis, and a head is longer along some.
_LONGEST_CROP_MM = 120.0


@dataclass(frozen=True, eq=False)
class Box:
    """One hippocampus: the scan's voxels around it, in box space."""

    crop: Image
    box_from_scan: Array


def box_of_scan(scan: PreparedScan, hemi: str) -> Box:
    """Locate one hippocampus in a single prepared scan."""
    space = mean_space([scan.image], [scan.scan_from_template])
    side = locate_side([scan.image], space.scan_from_subject, space.subject_from_template, hemi)
    return Box(side.crops[0], side.box_from_scan[0])


def find_boxes(path: Path, cropped: bool, settings: PrepareSettings | None = None) -> dict[str, Box]:
    """Locate both hippocampi of a head, or with `cropped` the one left hippocampus that the image shows."""
    image = load_scan(path).image
    longest_mm = max(image.grid.spacing_mm * image.grid.shape)
    if cropped != (longest_mm < _LONGEST_CROP_MM):
        expected, cure = (
            ("one hippocampus", "Leave out") if cropped else ("a whole brain", "If it is a cropped ROI, pass")
        )
        raise InputError(f"{path} is {longest_mm:.0f} mm long, which is not {expected}.\n{cure} --cropped.")
    if cropped:
        return {"L": Box(*place_crop(image))}
    prepared = prepare_scan(image, str(path), settings)
    return {hemi: box_of_scan(prepared, hemi) for hemi in HEMIS}


def place_crop(image: Image) -> tuple[Image, Array]:
    """Return the crop in box space with white matter at 1, and ``box_from_scan``."""
    image = from_zero(image)
    upright = template_from_box("L")
    upright[:3, 3] = 0
    centre_mm = image.grid.corners_mm().mean(axis=0)
    starts = [
        translation(centre_mm + np.array([0, 0, rise_mm])) @ rotation((pitch, 0, 0)) @ upright
        for pitch, rise_mm in itertools.product((-20, 0, 20, 40), (-3, 3))
    ]
    rough = Level(template_box(), image, core_mask(4.0), 4.0, max_points=2000)
    best = max((rough.fit(start, True, 15) for start in starts), key=lambda fit: fit.score)
    fine = Level(template_box(), image, core_mask(4.0), 2.5, max_points=8000)
    box_from_scan = np.linalg.inv(rigid_part(fine.fit(best.moving_from_fixed, True, 15).moving_from_fixed))
    placed = image.moved(box_from_scan)
    white = resample(placed, BOX_GRID).data[template_box("wm").data > 0.8]
    return placed.with_data(placed.data / np.float32(mode(white[white > 0]))), box_from_scan
