"""What each of two aligned scans shows and the other does not, read where the anatomy is flat."""

import numpy as np
from scipy import ndimage

from longhippo.compare.appearance import gradient, laplacian
from longhippo.compare.band import Band
from longhippo.image import Array

NOISE_BAND_MM = (0.5, 0.7)
_GHOST_BAND_MM = (1.0, 2.0)
_MOTION_BAND_MM = (0.6, 0.8)
_EDGE_SHARE = 0.3
_FLAT_SHARE = 0.35
_EDGE_SIGMA_MM = 1.0


def edge_strength(image: Array, spacing_mm: Array) -> Array:
    """The squared gradient, smoothed before and after so that noise has little part in it."""
    sigma = _EDGE_SIGMA_MM / spacing_mm
    slopes = np.gradient(ndimage.gaussian_filter(image, sigma), *spacing_mm)
    return ndimage.gaussian_filter(np.sum(np.square(slopes), axis=0, dtype=np.float32), sigma)


def flat_parts(edges: Array, view: Array) -> Array:
    return view * (edges <= np.quantile(edges[view > 0.5], _FLAT_SHARE))


def own_variances(first: Array, second: Array, flat: Array, band: Band) -> Array:
    """The variance in the band that belongs to the first scan alone, and to the second alone."""
    details = band(np.stack([first, second]))
    shared = details[0] * details[1]
    return np.maximum([np.average(own**2 - shared, weights=flat) for own in details], 0)


def quietest_blend(first: Array, second: Array, flat: Array, band: Band) -> Array:
    """The weighted mean whose noise does not correlate with the scans' difference (Deming regression).

    Regressed on the plain mean, a noisier scan would pass for a sharper one.
    """
    variances = own_variances(first, second, flat, band) + 1e-12
    return first + np.float32(variances[0] / variances.sum()) * (second - first)


def noise_and_ghosting(first: Array, second: Array, flat: Array, view: Array, spacing_mm: Array) -> Array:
    """For each scan, the SD of its noise, and of its coarser ripples beyond what white noise would give.

    Motion leaves such ripples, a few millimetres wide.
    """
    fine = Band(view, spacing_mm, *NOISE_BAND_MM)
    coarse = Band(view, spacing_mm, *_GHOST_BAND_MM)
    white = own_variances(first, second, flat, fine) / fine.noise_gain
    ripples = own_variances(first, second, flat, coarse) - white * coarse.noise_gain
    return np.sqrt(np.column_stack([white, ripples.clip(0)]))


def edge_misfit_mm(first: Array, second: Array, flat: Array, view: Array, spacing_mm: Array) -> float:
    """The misfit at edges beyond that in flat parts, as the shift of those edges that would cause as much.

    A head that moves during a scan leaves each edge in two places, which no blur or deformation explains.
    Medians keep pulsing vessels out of it.
    """
    mean = (first + second) / 2
    edges = edge_strength(mean, spacing_mm)
    at_edges = (view > 0.5) & (edges >= np.quantile(edges[view > 0.5], 1 - _EDGE_SHARE))
    band = Band(view, spacing_mm, *_MOTION_BAND_MM)
    difference = band(second - first)
    looks = band(np.stack([mean, laplacian(mean, spacing_mm)]))
    amplitudes = np.linalg.lstsq(looks[:, at_edges].T, difference[at_edges])[0]
    misfit = ndimage.gaussian_filter((difference - np.tensordot(amplitudes, looks, 1)) ** 2, 1.0)
    excess = np.median(misfit[at_edges]) - np.median(misfit[flat > 0.5])
    slopes = np.sum(gradient(looks[0], spacing_mm)[:, at_edges] ** 2, axis=0)
    return float(np.sqrt(3 * max(excess, 0) / np.median(slopes)))
