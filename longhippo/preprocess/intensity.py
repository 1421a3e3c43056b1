"""Bias-field correction and the white-matter scale (Roy 2016, section 2.3).

N4 (Tustison 2010) runs on a regular grid. There its B-spline fit separates into one small matrix product for
each axis, where ITK visits each voxel's 64 control points in turn. The constants are ITK's defaults; a test
holds the field to ITK's.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.arrays import Array
from longhippo.core.filters import along_axes
from longhippo.core.image import Image, antialiased, coverage, resample
from longhippo.models.template import brain_grid, brain_mask, coarse_template
from longhippo.registration.linear import coarsened

_BINS = 200
_PADDED_BINS = 512
# Of the log bias field's distribution, which blurs the histogram.
_BIAS_FWHM = 0.15
_WIENER_NOISE = 0.01


def from_zero(scan: Image) -> Image:
    """Undo an offset that made the background negative, and cut off what ringing leaves below zero."""
    if scan.data.min() >= 0:
        return scan
    background = min(float(np.percentile(coarsened(scan, 6.0).data, 5)), 0.0)
    return scan.with_data(np.maximum(scan.data - np.float32(background), 0))


def mode(values: Array) -> float:
    """Find the peak of the smoothed histogram of the brighter part, where white matter lies."""
    low, high = np.percentile(values, [25, 99])
    if high <= low:
        return float(high)
    counts, edges = np.histogram(values, 400, (2 * low - high, 2 * high - low))
    density = ndimage.gaussian_filter1d(counts.astype(float), 16.0)
    centres = (edges[1:] + edges[:-1]) / 2
    # A weighted centre of the peak moves smoothly with the data; the top bin alone would jump.
    return float(np.average(centres, weights=(density / density.max()) ** 16 * (centres >= low)))


def white_matter_mode(scan: Image, scan_from_template: Array) -> float:
    """Find the most common intensity where the template has white matter."""
    white = coarse_template("wm")
    values = resample(scan.moved(np.linalg.inv(scan_from_template)), white.grid).data[white.data > 0.9]
    return mode(values[values > 0])


def bias_field(scan: Image, scan_from_template: Array, settings: PrepareSettings) -> Image:
    """Estimate the bias field by N4, on a coarse grid in the scan's space.

    It is fitted in template space, so neither the head's position nor the order of the axes matters.
    """
    grid = brain_grid(settings.n4_spacing_mm)
    moved = antialiased(scan, 1.5).moved(np.linalg.inv(scan_from_template))
    sampled = resample(moved, grid).data
    core = brain_mask().with_data(ndimage.binary_erosion(brain_mask().data, iterations=1))
    mask = resample(core, grid, order=0, outside=False).data & coverage(moved.grid, grid)
    typical = np.median(sampled[mask & (sampled > 0)])
    mask &= sampled > 0.2 * typical
    field = n4_field(sampled / typical, mask, settings.n4_iterations)
    return Image(field, scan_from_template @ grid.affine)


def n4_field(data: Array, mask: Array, iterations: Sequence[int]) -> Array:
    """Estimate the smooth field that multiplies `data`, which must be positive within `mask`.

    The first entry of `iterations` is for a cubic B-spline of one span. Each further one halves the spans.
    """
    log_data = np.log(data[mask].astype(float))
    log_field = np.zeros(data.shape)
    residual = np.zeros(data.shape)
    for level, count in enumerate(iterations):
        spline = _SplineFit(mask, spans=2**level)
        for _ in range(count):
            corrected = log_data - log_field[mask]
            residual[mask] = corrected - _sharpened(corrected)
            log_field += spline.approximate(residual)
    return np.exp(log_field).astype(np.float32)


def _sharpened(values: Array) -> Array:
    """Map values to their expected true values, by deconvolving the bias from the histogram (Sled 1998)."""
    lowest = values.min()
    bin_width = (values.max() - lowest) / (_BINS - 1)
    if bin_width == 0:
        return values
    margin = (_PADDED_BINS - _BINS) // 2
    position = (values - lowest) / bin_width + margin
    lower = position.astype(int)
    upper_weight = position - lower
    histogram = np.bincount(lower, 1 - upper_weight, _PADDED_BINS)
    histogram += np.bincount(lower + 1, upper_weight, _PADDED_BINS)

    blur = _gaussian_spectrum(_BIAS_FWHM / bin_width)
    density = np.maximum(_filtered(histogram, blur / (blur**2 + _WIENER_NOISE)), 0)
    centres = lowest + (np.arange(_PADDED_BINS) - margin) * bin_width
    total = _filtered(density, blur)
    expected = np.divide(
        _filtered(centres * density, blur), total, out=np.zeros_like(total), where=total != 0
    )
    return expected[lower] * (1 - upper_weight) + expected[lower + 1] * upper_weight


def _gaussian_spectrum(fwhm_bins: float) -> Array:
    distances = np.fft.fftfreq(_PADDED_BINS, 1 / _PADDED_BINS)
    peak = 2 * np.sqrt(np.log(2) / np.pi) / fwhm_bins
    return np.fft.rfft(peak * np.exp(-4 * np.log(2) * (distances / fwhm_bins) ** 2)).real


def _filtered(histogram: Array, spectrum: Array) -> Array:
    return np.fft.irfft(np.fft.rfft(histogram) * spectrum)


class _SplineFit:
    """The B-spline approximation of scattered data (Lee 1997, eq 3 to 5), for the voxels of a mask."""

    def __init__(self, mask: Array, spans: int) -> None:
        self._bases = [_cubic_basis(size, spans) for size in mask.shape]
        squares = [basis.T**2 for basis in self._bases]
        self._cubes = [basis.T**3 for basis in self._bases]
        x, y, z = (square.sum(axis=0) for square in squares)
        self._voxel_weights = mask / (x[:, None, None] * y[:, None] * z)
        support = along_axes(squares, mask.astype(float))
        self._control_weights = np.divide(1, support, out=np.zeros_like(support), where=support > 0)

    def approximate(self, values: Array) -> Array:
        """Return the spline on the whole grid."""
        control_points = along_axes(self._cubes, values * self._voxel_weights) * self._control_weights
        return along_axes(self._bases, control_points)


def _cubic_basis(size: int, spans: int) -> Array:
    """Weigh each control point at each voxel of an axis, shaped (voxel, control point)."""
    distances = np.abs(np.linspace(0, spans, size)[:, None] - np.arange(-1, spans + 2))
    return (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6
