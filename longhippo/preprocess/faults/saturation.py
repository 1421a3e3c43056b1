"""Saturated scans: finding the ceiling, and bringing all of a person's visits under the same one.

A ceiling cuts off the bright side of every edge between grey and white matter, which moves that edge. Two
scans that are cut at the same level have their edges moved alike.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, resample, smooth, translation
from longhippo.models.template import brain_mask

# Voxels within this fraction of a value count as lying at it.
_TOLERANCE = 0.004
# Cubic interpolation rings about this far above a ceiling.
_RINGING = 0.02
_LEAST_FRACTION = 0.02
LEAST_RANGE_RATIO = 0.7
# Of the brain's voxels: grey matter, the border of white matter, and its depth.
_RANKS = ((0.3, 0.5), (0.7, 0.78), (0.88, 0.97))
# What a sharp scan has. Blur widens the range, and must not make the sharp visit look saturated.
_SHARP_RANGE = 0.4
_FEWEST_VOXELS = 5000
# A little under the ceiling, since resampling rounds it off.
_CAPPED_AT = 0.985
# The lift starts this fraction below the ceiling. It grows over this distance into white matter, as the
# intensities of sound scans do.
_LIFT_RAMP = 0.03
_LIFT_MM = 1.0
# In typical scans: the saturated fraction of the brain, and the ceiling as a fraction of white matter.
_CEILING_BY_FRACTION = ((0.15, 0.35, 0.55, 0.65), (1.0, 0.86, 0.71, 0.66))
_CELL_VOXELS = 6
_WINDOW_CELLS = 1.5
_LEVELS = np.linspace(0, 1.6, 161)
# Gains are matched at this quantile of the brain, which is white matter, or just below what is saturated.
_WHITE_QUANTILE = 0.8
_QUANTILE_MARGIN = 0.05


@dataclass(frozen=True)
class Saturation:
    """The intensity at which a scan is cut off, and the fraction of the brain that lies there."""

    level: float
    fraction: float


def find_saturation(scan: Image, scan_from_template: Array) -> Saturation | None:
    """Look for a spike that ends the brain's histogram. Fat and vessels may saturate without harm."""
    values = _brain_voxels(scan.moved(np.linalg.inv(scan_from_template)), brain_mask())
    values = np.sort(values[values > 0]).astype(float)
    steps = np.diff(np.unique(values[:: len(values) // 5000 + 1]))
    if not steps.size:
        return None
    levels = np.unique(values[(np.linspace(0.25, 0.99, 300) * len(values)).astype(int)])
    # An odd number of whole steps, or the bands would hold unequal numbers of an integer scan's values.
    step = np.median(steps)
    width = (2 * np.floor(_TOLERANCE * levels / step) + 1) * step

    def fraction_above(limits: Array) -> Array:
        return 1 - np.searchsorted(values, limits) / len(values)

    rest = fraction_above(levels + width / 2)
    spike = fraction_above(levels - width / 2) - rest
    below = (fraction_above(levels - 3.5 * width) - fraction_above(levels - 1.5 * width)) / 2
    beyond = fraction_above(levels + np.maximum(_RINGING * levels, width / 2))
    n = np.argmax(spike - below - beyond)
    # FreeSurfer's normalisation makes a spike too, but leaves brighter voxels, more than ringing explains.
    ends = beyond[n] < 0.2 * spike[n] and beyond[n] <= max(0.3 * rest[n], 0.002 * spike[n])
    if not ends or spike[n] < max(2 * below[n], _LEAST_FRACTION):
        return None
    return Saturation(float(levels[n]), float(spike[n] + rest[n]))


@dataclass(frozen=True)
class WhiteMatter:
    """The level at which a visit's white matter begins, and its range over that of the other visits."""

    start: float
    range_ratio: float


def white_matter_ranges(values: Array) -> list[WhiteMatter]:
    """Compare how far the visits' intensities rise within white matter, against their rise up to it.

    This shows a ceiling that noise, a bias field or a soft knee has hidden from `find_saturation`. `values`
    are shaped (visit, voxel), and hold the aligned brains at about 2 mm.
    """
    values = values[:, values.min(axis=0) > 0.1]
    count = values.shape[1]
    if count < _FEWEST_VOXELS:
        return []
    # Ranked by all visits together, so that no visit's noise widens its range.
    ranked = values[:, np.argsort(values.sum(axis=0))]
    grey, start, white = (np.median(ranked[:, int(a * count) : int(b * count)], axis=1) for a, b in _RANKS)
    ranges = (white - start) / np.maximum(start - grey, 1e-6)
    ratios = ranges / np.clip(ranges.max(), 1e-6, _SHARP_RANGE)
    return [WhiteMatter(float(level), float(ratio)) for level, ratio in zip(start, ratios, strict=True)]


def toned_like(volumes: Sequence[Array], model: int, brain: Array) -> list[Array]:
    """Give all volumes the histogram that the `model` among them has in the brain."""
    quantiles = [np.percentile(volume[brain], np.arange(0, 101, 2)) for volume in volumes]
    pairs = zip(volumes, quantiles, strict=True)
    return [np.interp(volume, levels, quantiles[model]).astype(np.float32) for volume, levels in pairs]


@dataclass(frozen=True, eq=False)
class Cap:
    """A smooth gain that evens one visit with the others, and their common ceiling after that gain."""

    gain: Image
    ceiling: Image

    def applied(self, scan: Image) -> Image:
        """Cap a scan that lies in the same space, and lift what is cut off to the level of white matter.

        Left at the ceiling, white matter would have too little contrast, and volumes would be far too small.
        """
        gain, ceiling = (resample(field, scan.grid, outside=None).data for field in (self.gain, self.ceiling))
        capped = np.minimum(scan.data * gain, ceiling)
        at_ceiling = np.maximum(1 - (1 - capped / ceiling) / _LIFT_RAMP, 0)
        depth = at_ceiling * smooth(scan.with_data(at_ceiling), _LIFT_MM).data ** 2
        return scan.with_data(capped + depth * np.maximum(1 - ceiling, 0))


def common_caps(
    scans: Iterable[Image], ceilings: Sequence[Image | None], subject_from_template: Array
) -> list[Cap]:
    """Find the lowest ceiling at each place, for prepared scans and ceilings that lie in subject space.

    Saturation misleads both N4 and the scaling of white matter. So the visits' gains are first matched, at
    the highest local quantile that none has saturated, and the less saturated ones set the scale.
    """
    brain = brain_mask().moved(subject_from_template)
    values = np.array([_brain_voxels(scan, brain) for scan in scans])
    windows = _Windows(brain, values.min(axis=0) > 0)
    saturated = np.zeros((len(values), *windows.grid.shape))
    limits = np.full(saturated.shape, np.inf)
    fractions = np.zeros(len(values))
    for visit, ceiling in enumerate(ceilings):
        if ceiling is not None:
            limit = _CAPPED_AT * resample(ceiling, brain.grid, outside=None).data[brain.data]
            cut_off = values[visit] >= limit
            fractions[visit] = cut_off.sum() / np.count_nonzero(values[visit])
            saturated[visit] = windows.histograms(cut_off, 2)[..., 1]
            limits[visit] = _CAPPED_AT * resample(ceiling, windows.grid, outside=None).data
    quantile = np.clip(1 - saturated.max(axis=0) - _QUANTILE_MARGIN, _QUANTILE_MARGIN, _WHITE_QUANTILE)
    levels = np.array([windows.quantiles(of_visit, quantile) for of_visit in values])
    gains = levels[fractions == fractions.min()].mean(axis=0) / levels
    # If even they are saturated, their ceiling was taken for white matter.
    gains *= np.interp(fractions.min(), *_CEILING_BY_FRACTION)
    ceiling = Image((limits * gains).min(axis=0).astype(np.float32), windows.grid.affine)
    return [Cap(ceiling.with_data(gain.astype(np.float32)), ceiling) for gain in gains]


def _brain_voxels(scan: Image, brain: Image) -> Array:
    """Sample without interpolation, which would smear the ceiling."""
    return resample(scan, brain.grid, order=0).data[brain.data]


class _Windows:
    """Overlapping Gaussian windows over those voxels of the brain that are `shown`."""

    def __init__(self, brain: Image, shown: Array) -> None:
        shape = tuple(-(-size // _CELL_VOXELS) for size in brain.data.shape)
        cell = translation([(_CELL_VOXELS - 1) / 2] * 3) @ np.diag([_CELL_VOXELS] * 3 + [1])
        self.grid = Grid(shape, brain.affine @ cell)
        self._shown = shown
        self._cells = np.ravel_multi_index(tuple(np.argwhere(brain.data)[shown].T // _CELL_VOXELS), shape)

    def histograms(self, bins: Array, count: int) -> Array:
        """Give each window's fraction of voxels in each bin. Far from the brain they are the whole one's."""
        size = count * int(np.prod(self.grid.shape))
        counts = np.bincount(self._cells * count + bins[self._shown], minlength=size).astype(np.float32)
        counts = counts.reshape(*self.grid.shape, count)
        smoothed = ndimage.gaussian_filter(counts, _WINDOW_CELLS, axes=(0, 1, 2))
        smoothed += 1e-3 * counts.mean(axis=(0, 1, 2))
        return smoothed / smoothed.sum(axis=-1, keepdims=True)

    def quantiles(self, values: Array, quantile: Array) -> Array:
        """Give in each window its own quantile of the values."""
        bins = np.minimum(np.digitize(values, _LEVELS[1:]), len(_LEVELS) - 2)
        fractions = self.histograms(bins, len(_LEVELS) - 1)
        # How much of each bin lies below the quantile.
        filled = 1 - (np.cumsum(fractions, axis=-1) - quantile[..., None]) / (fractions + 1e-12)
        return _LEVELS[1] * np.clip(filled, 0, 1).sum(axis=-1)
