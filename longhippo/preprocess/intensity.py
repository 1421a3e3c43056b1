"""Bias-field correction and the white-matter scale (Roy 2016, section 2.3)."""

import numpy as np
from scipy import ndimage

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, antialiased, coverage, resample
from longhippo.models.template import brain_grid, brain_mask, coarse_template
from longhippo.preprocess.n4 import n4_field
from longhippo.registration.linear import coarsened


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
