"""Register the template to one medial temporal lobe, on a grid that holds all of the neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.box import template_from_box
from longhippo.core.image import Grid, Image, resample, transform_points
from longhippo.models.template import Contrast, template
from longhippo.registration import deformable, linear
from longhippo.registration.fields import compose, pull
from longhippo.segmentation.frame import standard_contrast

# In box space. It leaves 14 mm beside and above the template's temporal horn. Stored models depend on it.
GRID = Grid.spanning((-28, -32, -21), (21, 40, 22), 1.0)

TO_TEMPLATE = RegistrationSettings(iterations=(30, 25, 5), step=0.4, update_sigma_mm=2.5, field_sigma_mm=0.6)
# In standard contrast. Bone, air and what was stripped away then look like CSF, and fat like white matter.
_DARKEST = 0.22
_BRIGHTEST = 1.1
# The hippocampus is brightened in both images, so that its known border is aligned too.
_PAINT = 0.15
_STRIPPED_BELOW = 0.1
_EDGE_MM = 2.5


@dataclass(frozen=True, eq=False)
class Placement:
    """The template, registered to a person.

    `template_from_person` is a displacement on `GRID`. `grey` and `white` mark pure tissue there.
    """

    template_from_person: Array
    grey: Array
    white: Array
    fit: float


@cache
def lobe_template(contrast: Contrast = "t1") -> Array:
    """Resample the template to `GRID`: a tissue map, or the T1w in standard contrast."""
    in_box = template(contrast).moved(np.linalg.inv(template_from_box("L")))
    if contrast != "t1":
        return resample(in_box, GRID).data
    data = resample(in_box, GRID, order=3).data
    return standard_contrast(data, lobe_template("gm") > 0.8, lobe_template("wm") > 0.8)


def place_template(
    image: Array,
    seen: Array,
    hippocampus: Array,
    template_hippocampus: Array | None,
    backend: Backend = "cpu",
    settings: RegistrationSettings = TO_TEMPLATE,
) -> Placement:
    """Register the template to `image`, by an affine and then a deformation.

    All lie on `GRID`. The template stands in for what is not `seen`. Without `template_hippocampus`,
    only intensities steer the deformation.
    """
    affine = _affine_field(image, seen)
    in_brain = pull(_template_brain(), affine)
    channels = np.stack([lobe_template(), lobe_template("wm")])
    moving, white = pull(channels, affine)
    levelled = standard_contrast(image, seen & (hippocampus > 0.9), seen & (white > 0.8))
    fixed = np.clip(levelled, _DARKEST, _BRIGHTEST)
    moving = np.clip(moving, _DARKEST, _BRIGHTEST)
    # The template has no skull base, so its cortex would be drawn to the cavernous sinus.
    fixed = _DARKEST + in_brain * (fixed - _DARKEST)
    if template_hippocampus is not None:
        fixed += _PAINT * hippocampus
        moving += _PAINT * pull(template_hippocampus, affine)
    warp = deformable.register(np.where(seen, fixed, moving), moving, GRID.spacing_mm, settings, backend)
    field = compose(affine, warp.second_from_first())
    warped, white = pull(channels, field)
    brain = seen & (warped > _DARKEST)
    return Placement(
        template_from_person=field,
        grey=seen & (hippocampus > 0.9),
        white=seen & (white > 0.8),
        fit=linear.correlation(levelled[brain], warped[brain]),
    )


@cache
def _template_brain() -> Array:
    """Weigh the template's brain by 1, fading to 0 across the edge of its mask."""
    brain = lobe_template() > _STRIPPED_BELOW
    depth_mm = ndimage.distance_transform_edt(brain, GRID.spacing_mm)
    return np.clip(depth_mm / _EDGE_MM, 0, 1).astype(np.float32)


def _affine_field(image: Array, seen: Array) -> Array:
    """Fit the affine from the person to the template, as a displacement in voxels."""
    fixed = Image(np.clip(image, _DARKEST, _BRIGHTEST), GRID.affine)
    moving = Image(np.clip(lobe_template(), _DARKEST, _BRIGHTEST), GRID.affine)
    compared = seen & (_template_brain() > 0)
    template_from_person = linear.register(
        fixed, moving, compared, np.eye(4), rigid=False, levels_mm=(4.0, 3.0), iterations=10
    )
    points_mm = GRID.points_mm()
    shift_mm = transform_points(template_from_person, points_mm) - points_mm
    return np.ascontiguousarray(np.moveaxis(shift_mm / GRID.spacing_mm, 3, 0), np.float32)
