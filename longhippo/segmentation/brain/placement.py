"""The template's maps on one person's brain. Images lie on `GRID`, with white matter at 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.image import Image, resample
from longhippo.models.template import brain_grid, hindbrain_zone, template
from longhippo.registration.deformable import register
from longhippo.registration.fields import compose, pull
from longhippo.registration.linear import correlation
from longhippo.segmentation.brain.atlas import Atlas
from longhippo.segmentation.brain.grids import (
    BLOCK_GRID,
    GRID,
    HALVED_GRID,
    VENTRICLE_BLOCK,
    by_a_horn,
    doubled,
    doubled_field,
    halved,
    padded,
)

_VOXEL_MM = float(GRID.spacing_mm[0])
_HALVED_BLOCK = tuple(slice(axis.start // 2, axis.stop // 2) for axis in VENTRICLE_BLOCK)
# Stiff enough that neither bulges into a lesion.
_WHOLE_BRAIN = RegistrationSettings(iterations=(20, 8), step=0.5, update_sigma_mm=14.0, field_sigma_mm=3.0)
_VENTRICLES = RegistrationSettings(iterations=(20, 10), step=0.5, update_sigma_mm=4.0, field_sigma_mm=1.2)
# The template's ventricles are widened in steps of 1.3 mm.
_WIDENINGS = 10
_WIDENING_VOXELS = 0.3
_BRIGHTEST_TISSUE = 1.3
# Levels of blurred masks: about 5 mm from white matter, and at the edge of the template's hindbrain.
_OVER_WHITE = 0.008
_IN_HINDBRAIN = 0.5


@dataclass(frozen=True)
class Levels:
    """The intensities of CSF and of grey matter."""

    csf: float
    grey: float

    def between(self, fraction: float) -> float:
        """Give the intensity of a voxel with this fraction of grey matter, and CSF otherwise."""
        return self.csf + fraction * (self.grey - self.csf)


@dataclass(frozen=True, eq=False)
class Placement:
    """The places where a person's brain and ventricles can be."""

    envelope: Array
    """Marks the brain with the CSF in it and just around it."""
    atlas: Atlas
    is_left: Array
    """On `VENTRICLE_BLOCK`, as the atlas is."""
    grey_matter: Array
    """Marks where the template is sure of it, on every second voxel."""
    fit: float
    """The correlation with the warped template, around the ventricles."""

    def levels(self, image: Array) -> Levels:
        """Read the tissues' intensities in one scan of this person."""
        in_ventricles = image[VENTRICLE_BLOCK][self.atlas.ventricles > 0.5]
        return _levels(in_ventricles, image[::2, ::2, ::2][self.grey_matter])


def _levels(in_ventricles: Array, in_grey_matter: Array) -> Levels:
    """Take the darkest of the ventricles, as a narrow one has few voxels of pure CSF."""
    shown = in_grey_matter[in_grey_matter > 0.1]
    return Levels(float(np.percentile(in_ventricles, 2)), float(np.median(shown)))


@cache
def halved_template() -> Array:
    """Stack the template's T1, with white matter at 1, its grey matter and its white matter."""
    t1, grey, white = (
        resample(template(name), HALVED_GRID, outside=None).data for name in ("t1", "gm", "wm")
    )
    return np.stack([t1 / np.median(t1[white > 0.9]), grey, white])


def place_template(image: Array, atlas: Atlas) -> Placement:
    """Strip the head, and register the template to the whole brain and then to the ventricles."""
    t1, grey, _ = halved_template()
    first_levels = _levels(image[VENTRICLE_BLOCK][atlas.ventricles > 0.5], halved(image)[grey > 0.8])
    envelope = _envelope(image, first_levels)
    brain = halved(np.minimum(image, 1.1) * envelope)
    ventricles = halved(padded(atlas.ventricles))
    whole = _register_whole(brain, t1, ventricles)
    t1, grey, white = pull(halved_template(), whole)
    healed = _without_lesions(brain, t1, white, pull(ventricles, whole))[_HALVED_BLOCK]
    central = register(healed, t1[_HALVED_BLOCK], 2 * _VOXEL_MM, _VENTRICLES).second_from_first()
    field = doubled_field(compose(whole[:, *_HALVED_BLOCK], central))
    across = np.arange(BLOCK_GRID.shape[0])[:, None, None] + field[0]
    placed = Atlas(*(pull(maps, field) for maps in vars(atlas).values()))
    near_tissue = doubled(gaussian(grey + white, 0.7)) > 0.2
    near_tissue[VENTRICLE_BLOCK] |= placed.zone > 0
    return Placement(
        envelope=envelope & near_tissue,
        atlas=placed,
        is_left=across < (BLOCK_GRID.shape[0] - 1) / 2,
        grey_matter=grey > 0.8,
        fit=correlation(_detail(brain[_HALVED_BLOCK]), _detail(pull(t1[_HALVED_BLOCK], central))),
    )


def _register_whole(brain: Array, t1: Array, ventricles: Array) -> Array:
    """Widen the template's ventricles until it is most like the brain, and register it from there."""
    brain, coarse_t1, ventricles = map(halved, (brain, t1, ventricles))
    near = gaussian(ventricles, 2.0) > 0.02
    fields = [np.zeros((3, *brain.shape), np.float32)]
    for _ in range(_WIDENINGS):
        inwards = np.stack(np.gradient(gaussian(pull(ventricles, fields[-1]), 1.5)))
        fields.append(compose(fields[-1], inwards * (_WIDENING_VOXELS / np.abs(inwards).max())))
    start = max(fields, key=lambda field: correlation(brain[near], pull(coarse_t1, field)[near]))
    widened = halved(pull(t1, doubled_field(start)))
    rest = register(brain, widened, 4 * _VOXEL_MM, _WHOLE_BRAIN).second_from_first()
    return doubled_field(compose(start, rest))


def _without_lesions(brain: Array, t1: Array, white: Array, ventricles: Array) -> Array:
    """Brighten dark white matter from 3 mm beyond the ventricles on, or the registration would follow it."""
    beyond = (gaussian(ventricles, 1.0) < 0.1) & ~by_a_horn()[::2, ::2, ::2]
    return np.where(beyond & (white > 0.3), np.maximum(brain, 0.85 * t1), brain)


def _detail(image: Array) -> Array:
    return image - gaussian(image, 2.0)


def _envelope(image: Array, levels: Levels) -> Array:
    """Cut the thin bridges from the brain to the dura and the scalp, keep the brain, and grow it back."""
    within = gaussian(halved_template()[0] > 0.1, 1.5)
    smoothed = gaussian(image, 0.6)
    solid = (smoothed > levels.between(0.7)) & (smoothed < _BRIGHTEST_TISSUE) & (doubled(within) > 0.15)
    pieces, _ = ndimage.label(gaussian(solid, 1.5) > 0.88)
    deep = within > 0.98
    is_brain = np.bincount(pieces[::2, ::2, ::2][deep], minlength=pieces.max() + 1) > 20
    is_brain[0] = False
    core = is_brain[pieces]
    # Sinuses and muscle are as grey as cortex, but have no white matter under them. Nor have the folia.
    over_white = gaussian(halved(core & (smoothed > (levels.grey + 1) / 2)), 1.2) / _OVER_WHITE
    hindbrain = resample(Image(hindbrain_zone(), brain_grid(2.0).affine), HALVED_GRID, outside=None).data
    is_likely = doubled(np.maximum(np.minimum(over_white, 2), hindbrain * within / _IN_HINDBRAIN)) > 1
    return (gaussian(core, 2.0) > 0.02) & is_likely | (doubled(deep) > 0.5)
