"""Putting a T2w, whole or a slab, over the T1w of its visit (Das 2012, eq 1).

Each round paints the T1w in the T2w's contrast, by the mean T2 at each T1 level, and registers like to like.
"""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.image import Image, antialiased, coverage, resample
from longhippo.models.template import brain_mask
from longhippo.registration.linear import coarsened, correlation, register

_LEVELS_MM = (8.0, 5.0, 3.0, 2.0, 1.5)
_T1_LEVELS = np.linspace(0.05, 1.25, 13)
_LEAST_VOXELS = 1000


def coregister_t2(t2: Image, t1: Image, scan_from_template: Array) -> tuple[Image, float]:
    """Move the T2w onto the T1w and scale its grey matter to 0.6. Return also how well they agree (r).

    The headers give the start, as both scans come from one session.
    """
    fixed = coarsened(t2, 2.0)
    brain = brain_mask().moved(scan_from_template)
    t1 = antialiased(t1, 1.5)
    t1_from_t2 = np.eye(4)
    fit = 0.0
    grey = 1.0
    for level_mm in _LEVELS_MM:
        grid = fixed.grid.moved(t1_from_t2)
        mask = resample(brain, grid, order=0, outside=False).data & coverage(t1.grid, grid) & (fixed.data > 0)
        if mask.sum() < _LEAST_VOXELS:
            return t2, 0.0
        levels = resample(t1, grid).data[mask]
        values = fixed.data[mask]
        bins = np.abs(levels[:, None] - _T1_LEVELS).argmin(axis=1)
        counts = np.bincount(bins, minlength=len(_T1_LEVELS))
        means = np.bincount(bins, values, len(_T1_LEVELS))[counts > 0] / counts[counts > 0]
        painted = t1.with_data(np.interp(t1.data, _T1_LEVELS[counts > 0], means).astype(np.float32))
        t1_from_t2 = register(fixed, painted, mask, t1_from_t2, levels_mm=[level_mm])
        fit = correlation(np.interp(levels, _T1_LEVELS[counts > 0], means), values)
        grey = float(np.median(values))
    return Image(t2.data * np.float32(0.6 / grey), t1_from_t2 @ t2.affine), fit
