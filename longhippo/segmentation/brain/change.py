"""Change of the brain and the ventricles between two scans, by a boundary shift integral.

The integral sums the scans' difference over the border of tissue and CSF, so it counts a loss there whatever
its mechanism. But it counts blur and contrast too, and misses what is finer than the scans show. So one
linear fit first splits the difference into appearance and the motions that atrophy is expected to be.
Appearance is taken out, the motions count in full, and the integral adds the rest.

The scans lie on `GRID`, with white matter at 1. Lengths are in its voxels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.segmentation.brain.cells import OFFSETS, VOXELS_PER_POINT, Cells, sampled, unexplained
from longhippo.segmentation.brain.grids import VENTRICLE_BLOCK, doubled, halved, padded
from longhippo.segmentation.brain.motions import expected_motions
from longhippo.segmentation.brain.placement import Levels
from longhippo.segmentation.brain.structures import TISSUE, VENTRICLES

_SLOPES = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
_CURVATURES = ((2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1))
# A second, wider blur, for a point spread that is no Gaussian.
_WIDE_BLUR = 1.5
# The tone curve may bend this far from CSF to white matter.
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.9)
# Arteries and fat are brighter.
_BRIGHTEST = 1.15
# The middle and the width of the intensities that count as a border: of the range from CSF to grey matter
# for the brain, and to white matter for a ventricle.
_BRAIN_WINDOW = (0.55, 0.2)
_VENTRICLE_WINDOW = (0.45, 0.1)


@dataclass(frozen=True, eq=False)
class Shift:
    """What changed from one scan to another."""

    log_ratios: Array
    """Of the brain, the left ventricle and the right one."""
    misfit: float
    """The usual RMS of what the fit leaves unexplained, against the contrast of grey matter and CSF."""


@dataclass(frozen=True, eq=False)
class _Split:
    """A difference at the cells' points, without its smooth gain, and the smooth shift that it shows."""

    difference: Array
    by_shift: Array
    """The part of it that the shift explains."""
    divergence: Array


class Borders:
    """One person's borders of tissue and CSF, ready for any two of their scans to be compared.

    `labels` are those of `mean`, the mean of the scans. `in_view` marks what all of them show. The edge of
    a stripping mask or of the field of view is never used: the tissue beside it is left out.
    """

    def __init__(self, mean: Array, labels: Array, envelope: Array, in_view: Array, levels: Levels) -> None:
        tissue = gaussian(labels == TISSUE, 0.5)
        ventricles = [gaussian(labels[VENTRICLE_BLOCK] == label, 0.5) for label in VENTRICLES]
        seen = np.clip(1 - 20 * sampled(~in_view, sigma=1.2), 0, 1)
        brain_zone = seen * np.minimum(2 * gaussian(halved(envelope), 0.6), 1)
        finely_seen = doubled(brain_zone)
        cells = self._cells = Cells(brain_zone)
        self._levels = levels
        self._motions = expected_motions(mean, tissue, ventricles, finely_seen, levels, cells)
        self._voxels = np.array([(tissue * finely_seen).sum(), *map(np.sum, ventricles)], float)
        self._regions = [cells.of(halved(region)) for region in (tissue, *map(padded, ventricles))]
        near = [gaussian(halved(padded(side)), 1.0) for side in ventricles]
        # Each ventricle's zone reaches 3 mm beyond its wall, and ends half-way to the other one.
        to_either = np.maximum(near[0] + near[1], np.float32(1 / 12))
        self._zones = [cells.of(zone) for zone in (brain_zone, *(seen * side / to_either for side in near))]
        self._weights = cells.of(seen) * (self._zones[0] > 0.3)

    def shift(self, first: Array, second: Array) -> Shift:
        """Measure the change from one scan to the other. Swapping them only flips its sign."""
        cells = self._cells
        fine_mean = (first + second) / 2
        mean = cells.sample(fine_mean)
        difference = cells.sample(second - first)
        weights = self._weights * (mean < _BRIGHTEST)
        local_terms = np.stack([*(-cells.sample(fine_mean, orders) for orders in _SLOPES), mean], axis=2)
        appearances = self._appearances(fine_mean, mean)
        motions = self._motions.differences
        columns = np.concatenate([motions, appearances, difference[..., None]], axis=2)
        # Near a stripping mask's edge, the corrections of the bias field differ steeply.
        gain_slopes = mean[..., None] * OFFSETS
        amplitudes, misfit = _robust_fit(columns, np.concatenate([local_terms, gain_slopes], axis=2), weights)
        of_motions, of_appearances = np.split(amplitudes, [motions.shape[2]])

        measured = self._split(difference - appearances @ of_appearances, local_terms, weights)
        modelled = self._split(motions @ of_motions, local_terms, weights)
        rest = [self._integral(structure, mean, measured, modelled) for structure in range(len(self._zones))]
        with np.errstate(invalid="ignore", divide="ignore"):
            change = (of_motions @ self._motions.volume_changes + rest) / self._voxels
            return Shift(np.log((2 + change) / (2 - change)), misfit / (self._levels.grey - self._levels.csf))

    def _appearances(self, fine_mean: Array, mean: Array) -> Array:
        """Stack what another point spread, an offset and a bend of the tone curve would each add."""
        cells = self._cells
        csf = self._levels.csf
        blurs = [cells.sample(fine_mean, orders) for orders in _CURVATURES]
        blurs.append(cells.sample(fine_mean, sigma=_WIDE_BLUR) - mean)
        bends = [cells.sample(np.maximum(fine_mean, np.float32(csf + at * (1 - csf)))) for at in _BENDS]
        return np.stack([*blurs, np.ones_like(mean), *bends], axis=2)

    def _split(self, difference: Array, local_terms: Array, weights: Array) -> _Split:
        cells = self._cells
        fields = cells.smooth_fit(local_terms, difference, weights)
        # Smoothing flattens a strain where the view ends. Fitting what is left restores most of it.
        left = difference - sum(cells.of(field) * local_terms[..., n] for n, field in enumerate(fields))
        fields += cells.smooth_fit(local_terms, left, weights)
        *shifts, gain = fields
        return _Split(
            difference=difference - cells.of(gain) * local_terms[..., 3],
            by_shift=np.sum(
                [cells.of(shift) * local_terms[..., axis] for axis, shift in enumerate(shifts)], 0
            ),
            divergence=cells.of(np.sum([np.gradient(shift, 2, axis=n) for n, shift in enumerate(shifts)], 0)),
        )

    def _integral(self, structure: int, mean: Array, measured: _Split, modelled: _Split) -> float:
        """Count the voxels that a structure gained, beyond those of the modelled motions.

        A smooth shift counts by its divergence, since it carries tissue across the edge of the zone too.
        """
        levels = self._levels
        if structure == 0:
            middle, width = np.multiply(_BRAIN_WINDOW, levels.grey - levels.csf)
        else:
            middle, width = np.multiply(_VENTRICLE_WINDOW, (1 - levels.csf, levels.csf - 1))
        inside = self._zones[structure] > 0
        scores = (mean[inside] - levels.csf - middle) / width
        half_step = measured.difference[inside] / (2 * width)
        gained = special.ndtr(scores + half_step) - special.ndtr(scores - half_step)
        counted_otherwise = (modelled.difference + measured.by_shift - modelled.by_shift)[inside]
        gained -= np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * width) * counted_otherwise
        gained += (self._regions[structure] * (measured.divergence - modelled.divergence))[inside]
        return VOXELS_PER_POINT * float(self._zones[structure][inside] @ gained)


def _robust_fit(columns: Array, local_terms: Array, weights: Array) -> tuple[Array, float]:
    """Fit the last column by the others, beside each cell's own terms. Also give the usual cell's misfit.

    A second fit discounts the cells that fit badly, as with a ghost, a vessel or a new lesion.
    """

    def fit(weights: Array) -> tuple[Array, Array]:
        rows = unexplained(columns, local_terms, weights).reshape(-1, columns.shape[2]).astype(float)
        products = rows.T @ rows
        normal = products[:-1, :-1]
        normal = normal + np.diag(1e-7 * np.diag(normal) + 1e-9)
        amplitudes = np.linalg.solve(normal, products[:-1, -1])
        return amplitudes, (rows @ np.append(-amplitudes, 1)).reshape(weights.shape) ** 2

    _, squares = fit(weights)
    variances = squares.sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-6) + 1e-12
    usual = np.median(variances)
    trust = 1 / (1 + variances / usual) / (1 + squares / (9 * variances))
    amplitudes, _ = fit(weights * trust.astype(np.float32))
    return amplitudes.astype(np.float32), float(np.sqrt(usual))
