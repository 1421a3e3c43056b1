"""The filter's noise level, from the scans themselves."""

import numpy as np
from scipy import ndimage

from longhippo.image import Array
from longhippo.temporal.ar1 import PATCH_VOXELS

# Twice the paper's f for its noisiest sequence. Residuals beyond it are anatomy out of place, not noise.
MAX_NOISE_LEVEL = 0.6
MIN_NOISE_LEVEL = 0.001
_TISSUE_FLOOR = 0.3


def typical_residual(series: Array, inside: Array, tau: Array) -> float:
    """Measure the median norm of a patch's residual about straight lines in time, at one visit, in tissue.

    For white noise it is √27 times the SD, whatever the number of visits. A trend does not raise it.
    """
    mean = series.mean(axis=0)
    centred = (tau - tau.mean()).astype(np.float32)
    slope = np.tensordot(centred / (centred @ centred), series, 1)
    energy = np.zeros_like(mean)
    for image, time in zip(series, centred, strict=True):
        energy += (image - mean - time * slope) ** 2
    tissue = inside & (mean > _TISSUE_FLOOR)
    if not tissue.any():
        return 0.0
    variance = np.median(ndimage.uniform_filter(energy, 3)[tissue]) / (len(series) - 2)
    return float(np.sqrt(PATCH_VOXELS * max(variance, 0)))
