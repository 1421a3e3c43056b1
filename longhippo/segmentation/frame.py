"""The frame in which atlases meet a target: the template's box, moved by an affine onto the person."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.image import Grid, Image, antialiased, coverage, resample
from longhippo.models.template import Contrast, template_box
from longhippo.preprocess.locate import core_mask
from longhippo.registration import deformable, linear
from longhippo.registration.fields import pull

# Stored models depend on these four.
MODEL_GRID = Grid.spanning((-19.5, -31.5, -14.5), (21.5, 29.5, 16.5), 1.0)
GREY_LEVEL = 0.6
# Cut at one half, a probability gives too small a volume. Overlap peaks, and the bias ends, near 0.44.
LOG_ODDS_SHIFT = 0.25
BRIGHTEST = 1.4
_TO_TEMPLATE = RegistrationSettings(iterations=(20, 20, 4), step=0.4, update_sigma_mm=3.0, field_sigma_mm=0.7)

_CONTRAST_EXPONENTS = (0.6, 2.5)


@cache
def model_template(contrast: Contrast = "t1") -> Array:
    """Give the template, or a tissue map of it, on `MODEL_GRID`."""
    data = resample(template_box(contrast), MODEL_GRID).data
    if contrast != "t1":
        return data
    return standard_contrast(data, model_template("gm") > 0.8, model_template("wm") > 0.8)


@cache
def model_core() -> Array:
    """Mark the hippocampus and the 3 mm or so around it."""
    return resample(template_box().with_data(core_mask(3.0)), MODEL_GRID, order=0).data


def standard_contrast(data: Array, grey: Array, white: Array) -> Array:
    """Apply the power law that puts white matter at 1 and grey matter at `GREY_LEVEL`, in any sequence."""
    white_level = max(float(np.percentile(data[white], 60)), 1e-6) if white.any() else 1.0
    grey_level = np.clip(np.median(data[grey]) / white_level, 0.1, 0.99) if grey.any() else GREY_LEVEL
    exponent = np.clip(np.log(GREY_LEVEL) / np.log(grey_level), *_CONTRAST_EXPONENTS)
    return np.minimum(np.maximum(data / white_level, 0) ** exponent, BRIGHTEST).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Frame:
    """The model's grid laid on a person, in box space, with a warp whose first image is the person's."""

    grid: Grid
    warp: deformable.Warp
    template_from_person: Array

    def sample(self, image: Image) -> Array:
        """Resample `image` onto the grid in standard contrast. The template fills what is out of view."""
        data = resample(antialiased(image, 1.0), self.grid, order=3, outside=None).data
        seen = coverage(image.grid, self.grid)
        channels = np.stack([model_template(), model_template("gm"), model_template("wm"), model_core()])
        filler, grey, white, core = pull(channels, self.template_from_person)
        data = standard_contrast(data, seen & (grey * core > 0.8), seen & (white > 0.8))
        return np.where(seen, data, filler)


def fit_frame(image: Image, backend: Backend = "cpu") -> Frame:
    """Register the template's box to an image in box space."""
    box_from_model = linear.register(
        template_box(), image, core_mask(5.0), np.eye(4), rigid=False, levels_mm=(4.0, 2.5), iterations=12
    )
    grid = MODEL_GRID.moved(box_from_model)
    still = np.zeros((3, *grid.shape), np.float32)
    return warp_frame(Frame(grid, deformable.Warp(still, still), still).sample(image), grid, backend)


def warp_frame(sampled: Array, grid: Grid, backend: Backend = "cpu") -> Frame:
    """Complete a frame with the deformation from its image to the template."""
    warp = deformable.register(sampled, model_template(), 1.0, _TO_TEMPLATE, backend)
    return Frame(grid, warp, warp.second_from_first())
