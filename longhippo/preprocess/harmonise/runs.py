"""How much each run of one visit counts in their mean."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, transform_points
from longhippo.preprocess.harmonise.matching import harmonise_series

# Both hippocampi and what lies between them, in the template.
_CENTRE_MM = (0.0, -22.0, -13.0)
_HALF_SIZES_MM = (42.0, 26.0, 23.0)
# A run that is this much softer than the sharpest keeps 1/e of its weight.
_SOFTER_MM = 0.55
# So does one with this much motion.
_MOTION = 0.6
# Runs that are quieter than this are as good as each other.
_LEAST_VARIANCE = 0.015**2
_LEFT_OUT_BELOW = 0.25


def run_weights(runs: Sequence[Image], scan_from_template: Array) -> Array:
    """Weigh the runs: 1 for the best, less for one with blur, noise or motion, and 0 for a useless one."""
    centre_mm = transform_points(scan_from_template, _CENTRE_MM)
    grid = Grid.spanning(centre_mm - _HALF_SIZES_MM, centre_mm + _HALF_SIZES_MM, 1.0)
    crops = [run.cropped_to(grid, 8) for run in runs]
    differences = harmonise_series(crops, Image(np.zeros(grid.shape, bool), grid.affine)).differences
    softness_mm2 = np.array([run.softness_mm2 for run in differences])
    excess = (softness_mm2 - softness_mm2.min()) / _SOFTER_MM**2
    # Motion shows in a comparison, and softens the run that had it: the sharpest is not to blame.
    motion = np.array([run.motion for run in differences]) * (excess > 0) / _MOTION
    variances = np.array([run.own_noise**2 for run in differences]) + _LEAST_VARIANCE
    weights = np.exp(-(excess**2) - motion**4) / variances
    weights /= weights.max()
    return np.where(weights < _LEFT_OUT_BELOW, 0.0, weights)
