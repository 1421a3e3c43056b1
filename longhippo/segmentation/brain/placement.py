"""The template's maps on one person's brain. Images lie on `GRID`, with white matter at 1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.image import resample
from longhippo.models.template import template
from longhippo.registration.deformable import register
from longhippo.registration.fields import compose, pull, resize
from longhippo.registration.linear import correlation
from longhippo.segmentation.brain.atlas import BLOCK_SHAPE, GRID, VENTRICLE_BLOCK, Atlas

_VOXEL_MM = float(GRID.spacing_mm[0])
_HALVED_BLOCK = tuple(slice(axis.start // 2, axis.stop // 2) for axis in VENTRICLE_BLOCK)
_WHOLE_BRAIN = RegistrationSettings(iterations=(20, 12), step=0.5, update_sigma_mm=7.0, field_sigma_mm=2.0)
_VENTRICLES = RegistrationSettings(iterations=(25, 15), step=0.5, update_sigma_mm=2.5, field_sigma_mm=0.7)
_BRIGHTEST_TISSUE = 1.3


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
    """Where a person's brain and ventricles can be."""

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


def halved(image: Array) -> Array:
    """Resample to voxels of twice the size."""
    return resize(image[None], tuple(size // 2 for size in image.shape))[0]


def doubled(image: Array) -> Array:
    """Resample to voxels of half the size."""
    return resize(image[None], tuple(2 * size for size in image.shape))[0]


@cache
def halved_template() -> Array:
    """Stack the template's T1, with white matter at 1, its grey matter and its white matter."""
    t1, grey, white = (halved(resample(template(name), GRID).data) for name in ("t1", "gm", "wm"))
    return np.stack([t1 / np.median(t1[white > 0.9]), grey, white])


def place_template(image: Array, atlas: Atlas) -> Placement:
    """Strip the head, and register the template to the whole brain and then to the ventricles."""
    t1, grey, white = halved_template()
    envelope = _envelope(
        image, _levels(image[VENTRICLE_BLOCK][atlas.ventricles > 0.5], halved(image)[grey > 0.8])
    )
    brain = halved(np.minimum(image, 1.1) * envelope)
    coarse = register(halved(brain), halved(t1), 4 * _VOXEL_MM, _WHOLE_BRAIN).second_from_first()
    whole = resize(2 * coarse, brain.shape)
    t1, grey, white = pull(halved_template(), whole)
    central = register(
        brain[_HALVED_BLOCK], t1[_HALVED_BLOCK], 2 * _VOXEL_MM, _VENTRICLES
    ).second_from_first()
    field = resize(2 * compose(whole[:, *_HALVED_BLOCK], central), BLOCK_SHAPE)
    across = np.arange(BLOCK_SHAPE[0])[:, None, None] + field[0]
    placed = Atlas(*(pull(maps, field) for maps in vars(atlas).values()))
    near_tissue = doubled(gaussian(grey + white, 0.7)) > 0.2
    near_tissue[VENTRICLE_BLOCK] |= placed.zone > 0
    return Placement(
        envelope=envelope & near_tissue,
        atlas=placed,
        is_left=across < (BLOCK_SHAPE[0] - 1) / 2,
        grey_matter=grey > 0.8,
        fit=correlation(_detail(brain[_HALVED_BLOCK]), _detail(pull(t1[_HALVED_BLOCK], central))),
    )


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
    return (gaussian(is_brain[pieces], 2.0) > 0.02) | (doubled(deep) > 0.5)
