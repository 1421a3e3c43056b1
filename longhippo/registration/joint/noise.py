"""What each of two aligned scans shows and the other does not, read where the anatomy is flat."""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.registration.joint.band import Band

NOISE_BAND_MM = (0.5, 0.7)
_FLAT_FRACTION = 0.35
_EDGE_SIGMA_MM = 1.0


def edge_strength(image: Array, spacing_mm: Array) -> Array:
    """Return the squared gradient, smoothed before and after so that noise has little part in it."""
    sigma = _EDGE_SIGMA_MM / spacing_mm
    slopes = np.gradient(gaussian(image, sigma), *spacing_mm)
    return gaussian(np.square(slopes).sum(axis=0), sigma)


def flat_parts(edges: Array, view: Array) -> Array:
    """Keep the part of `view` where the edges are weakest."""
    return view * (edges <= np.quantile(edges[view > 0.5], _FLAT_FRACTION))


def unshared_variances(first: Array, second: Array, flat: Array, band: Band) -> Array:
    """Estimate the variance in the band that belongs to the first scan alone, and to the second alone."""
    details = np.asarray(band(np.stack([first, second])))
    shared = details[0] * details[1]
    return np.maximum([np.average(detail**2 - shared, weights=flat) for detail in details], 0)


def quietest_weight(first: Array, second: Array, flat: Array, band: Band) -> np.float32:
    """Weigh the second scan in a blend whose noise does not correlate with the scans' difference.

    This is Deming regression. Regressed on the plain mean, a noisier scan would pass for a sharper one.
    """
    variances = unshared_variances(first, second, flat, band) + 1e-12
    return np.float32(variances[0] / variances.sum())


def quietest_blend(first: Array, second: Array, flat: Array, band: Band) -> Array:
    """Blend the scans by `quietest_weight`."""
    return first + quietest_weight(first, second, flat, band) * (second - first)


def noise_levels(first: Array, second: Array, flat: Array, band: Band) -> Array:
    """Estimate for each scan the SD of the white noise that would give its own variance in the band."""
    return np.sqrt(unshared_variances(first, second, flat, band) / band.noise_gain)
