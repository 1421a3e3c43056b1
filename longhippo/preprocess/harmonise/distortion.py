"""The smooth distortion of each visit against the others, fitted within a mask."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image, smooth
from longhippo.registration.linear import values_and_slopes

_RADIUS_MM = 80.0
# Of x, y and z in each term, lowest degree first.
_POWERS = np.array(
    sorted((powers for powers in itertools.product(range(4), repeat=3) if sum(powers) <= 3), key=sum)
)
_ROUNDS = 6
_CAUCHY_WIDTH = 2.4
_BLOCK_MM = 50.0
_SOFTER_MM = 1.2
# A gradient coil's field obeys Laplace's equation. A term that does not must earn its place:
# this is its cost, as a fraction of that of moving the whole mask as far.
_NOT_HARMONIC_COST = 0.02


@dataclass(frozen=True, eq=False)
class Distortion:
    """A polynomial displacement about `centre_mm`, shaped (axis, term), with what shows its error."""

    centre_mm: Array
    coefficients_mm: Array
    replicates_mm: Array
    """Fitted with one block of points left out after another."""
    gap_mm: Array
    """How far the fits to two layers of the points lie to either side of their mean."""

    def strain(self, point_mm: Array) -> Array:
        """Return the displacement's symmetric derivative: how the visit's scan is stretched there."""
        derivative = self.coefficients_mm @ self._slopes(point_mm)
        return (derivative + derivative.T) / 2

    def volume_error(self, point_mm: Array) -> float:
        """Return the standard error of the strain's trace, which is the log of the volume's stretch."""
        traces = np.einsum("bat,ta->b", self.replicates_mm, self._slopes(point_mm))
        gap = np.trace(self.gap_mm @ self._slopes(point_mm))
        return float(np.sqrt((len(traces) - 1) * traces.var() + gap**2))

    def _slopes(self, point_mm: Array) -> Array:
        steps_mm = np.eye(3) / 2
        offset_mm = point_mm - self.centre_mm
        slopes = _monomials(offset_mm + steps_mm) - _monomials(offset_mm - steps_mm)
        return slopes[: self.coefficients_mm.shape[1]]


def fit_distortions(
    scans: Sequence[Image],
    points_mm: Array,
    centre_mm: Array,
    degrees: Sequence[int],
    outer: Array | None = None,
) -> list[list[Distortion]]:
    """Move every scan towards the mean of all, at these points. Return the scans' fits for each degree.

    The scans lie in one space. Errors come from leaving out whole blocks, since a ghost misleads a whole
    neighbourhood alike, and from fitting the `outer` points apart from the rest, since a scalp can thicken
    and a skull cannot.
    """
    softening = np.mean(parallel_map(lambda scan: _softening(scan, points_mm), scans), axis=0)
    cells = np.floor((points_mm - centre_mm) / _BLOCK_MM).astype(int)
    cells -= cells.min(axis=0)
    _, blocks = np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True)
    return parallel_map(partial(_fit_degree, scans, points_mm, centre_mm, softening, blocks, outer), degrees)


def _fit_degree(
    scans: Sequence[Image],
    points_mm: Array,
    centre_mm: Array,
    softening: Array,
    blocks: Array,
    outer: Array | None,
    degree: int,
) -> list[Distortion]:
    monomials = _monomials(points_mm - centre_mm).astype(np.float32)
    basis = monomials[_POWERS.sum(axis=1) <= degree]
    coefficients = np.zeros((len(scans), 3, len(basis)))
    for _ in range(_ROUNDS):
        pairs = zip(scans, coefficients, strict=True)
        sampled = np.array(
            [values_and_slopes(scan, points_mm + (of_scan @ basis).T) for scan, of_scan in pairs]
        )
        mean = sampled.mean(axis=0)
        motion = (mean[1:4, None] * basis).reshape(-1, len(points_mm))
        appearances = [*(monomials * mean[0]), np.ones_like(softening), mean[0] ** 2, mean[0] ** 3, softening]
        fit = _Step(
            motion, np.array(appearances), sampled[:, 0] - mean[0], sampled[:, 4].min(axis=0), coefficients
        )
        coefficients = fit.solve()
    replicates = np.array([fit.solve(without=blocks == block) for block in range(blocks.max() + 1)])
    gaps = 0 * coefficients if outer is None else (fit.solve(without=outer) - fit.solve(without=~outer)) / 2
    return [
        Distortion(centre_mm, of_scan, replicates[:, n], gaps[n]) for n, of_scan in enumerate(coefficients)
    ]


class _Step:
    """One Gauss-Newton step for all visits. `appearances` take up bias field, contrast and sharpness."""

    def __init__(
        self, motion: Array, appearances: Array, differences: Array, seen: Array, start: Array
    ) -> None:
        self._design = np.vstack([motion, appearances])
        self._differences = differences
        self._start = start
        left = (
            differences
            - np.linalg.lstsq(appearances.astype(float) @ appearances.T, appearances @ differences.T)[0].T
            @ appearances
        )
        misfit = np.sqrt(np.mean(left**2, axis=0))
        self._weights = seen / (
            1 + (misfit / (_CAUCHY_WIDTH * 1.48 * np.median(misfit[seen > 0]) + 1e-6)) ** 2
        )
        self._normal, self._moments = self._sums(slice(None))
        terms = start.shape[2]
        strength = np.diag(self._normal)[: len(motion) : terms].mean()
        penalty = strength * _NOT_HARMONIC_COST * _not_harmonic()[:terms, :terms]
        self._penalty = linalg.block_diag(penalty, penalty, penalty)

    def solve(self, without: Array | None = None) -> Array:
        """Return the new coefficients, leaving out the points that `without` marks."""
        normal = self._normal.copy()
        moments = self._moments.copy()
        if without is not None:
            left_out = self._sums(without)
            normal -= left_out[0]
            moments -= left_out[1]
        count = len(self._penalty)
        normal += np.diag(1e-6 * np.diag(normal) + 1e-9)
        normal[:count, :count] += self._penalty
        moments[:count] += self._penalty @ self._start.reshape(-1, count).T
        return self._start - np.linalg.solve(normal, moments)[:count].T.reshape(self._start.shape)

    def _sums(self, chosen: Array | slice) -> tuple[Array, Array]:
        design = self._design[:, chosen].astype(float)
        weighted = design * self._weights[chosen]
        return weighted @ design.T, weighted @ self._differences[:, chosen].T


def _monomials(offsets_mm: Array) -> Array:
    x, y, z = (np.vander(axis / _RADIUS_MM, 4, increasing=True).T for axis in offsets_mm.T)
    return x[_POWERS[:, 0]] * y[_POWERS[:, 1]] * z[_POWERS[:, 2]]


def _not_harmonic() -> Array:
    """Build the quadratic form that sums the squared coefficients of a polynomial's Laplacian."""
    rows = {tuple(powers): row for row, powers in enumerate(_POWERS)}
    laplacian = np.zeros((len(_POWERS), len(_POWERS)))
    for (term, powers), axis in itertools.product(enumerate(_POWERS), range(3)):
        if powers[axis] >= 2:
            lowered = powers - 2 * np.eye(3, dtype=int)[axis]
            laplacian[rows[tuple(lowered)], term] += powers[axis] * (powers[axis] - 1) / 6
    return laplacian.T @ laplacian


def _softening(scan: Image, points_mm: Array) -> Array:
    softer = smooth(scan, _SOFTER_MM)
    return values_and_slopes(softer, points_mm)[0] - values_and_slopes(scan, points_mm)[0]
