"""The boundary shift integral with two intensity windows (Leung 2010), as a peer for DBM."""

import numpy as np
from scipy import ndimage

from benchmarks.dbm.regions import Case, comparable
from longhippo.core.image import resample, resample_cubic, transform_points
from longhippo.dbm.halfway import spanning


def boundary_shift(case: Case) -> dict:
    """On the scans that DBM gets, made comparable, within one voxel of the manual label's border."""
    pair = comparable(case)
    grid = spanning(transform_points(pair.regions.affine, np.argwhere(pair.regions.data)), 4.0, 1.0)
    second, first = (resample_cubic(image, grid).data for image in pair.images)
    inside = resample(pair.regions, grid).data >= 0.5
    core = ndimage.binary_erosion(inside)
    border = ndimage.binary_dilation(inside) & ~core
    mean = (first + second) / 2
    fluid, white = np.percentile(mean[mean > 0.02], (3, 90))
    grey = np.median(mean[core])
    spread = mean[core].std()
    gained_mm3 = 0.0
    for low, high, sign in ((fluid + spread, grey - spread, 1), (grey + spread / 2, white - spread / 2, -1)):
        gained_mm3 += sign * np.sum((second.clip(low, high) - first.clip(low, high))[border]) / (high - low)
    return {"person": case.person, "region": case.name, "change": 100 * gained_mm3 / inside.sum()}
