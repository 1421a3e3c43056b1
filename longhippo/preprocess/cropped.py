"""Putting an image that is only a box around one left hippocampus into box space."""

import itertools

import numpy as np

from longhippo.box import BOX_GRID, template_from_box
from longhippo.image import Array, Image, resample, translation
from longhippo.preprocess.intensity import from_zero, mode
from longhippo.preprocess.locate import core_mask
from longhippo.preprocess.template import template_box
from longhippo.registration.linear import Level
from longhippo.registration.rigid import rigid_part, rotation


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
