"""Penalised least squares for an image that is a sum of known images, each times a field or a number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.device_array import placed_like


class Cosines:
    """The cosines down to `wavelength_mm`, scaled so that each one's squares sum to 1 over the grid.

    They lie on the grid of `image`, and on its backend.
    """

    def __init__(self, image: Array, spacing_mm: Array, wavelength_mm: float) -> None:
        self._axes = []
        wavenumbers = []
        for size, step_mm in zip(image.shape, spacing_mm, strict=True):
            length_mm = size * step_mm
            orders = np.arange(min(int(2 * length_mm / wavelength_mm) + 1, size))
            waves = np.cos(np.pi * np.outer(np.arange(size) + 0.5, orders) / size)
            self._axes.append(placed_like((waves / np.linalg.norm(waves, axis=0)).astype(np.float32), image))
            wavenumbers.append(np.pi * orders / length_mm)
        squares = [number**2 for number in np.meshgrid(*wavenumbers, indexing="ij")]
        self.roughness: Array = np.sum(squares, axis=0).astype(np.float32)
        """Each cosine's squared wavenumber, in mm⁻²."""

    def fields(self, amplitudes: Array) -> Array:
        """Turn amplitudes, shaped (field, *cosines), into fields on the grid."""
        x, y, z = self._axes
        count, _, _, depth = amplitudes.shape
        along_x = (x @ amplitudes.reshape(count, x.shape[1], -1)).reshape(count * len(x), -1, depth)
        along_y = (y @ along_x).reshape(-1, depth)
        return (along_y @ z.T).reshape(count, len(x), len(y), len(z))

    def amplitudes(self, fields: Array) -> Array:
        """Project fields on the cosines: the transpose of `fields`."""
        x, y, z = self._axes
        count = len(fields)
        along_z = (fields.reshape(-1, len(z)) @ z).reshape(count * len(x), len(y), -1)
        along_y = (y.T @ along_z).reshape(count, len(x), -1)
        return (x.T @ along_y).reshape(count, *self.roughness.shape)


@dataclass(frozen=True, eq=False)
class Term:
    """Images that are each multiplied by a smooth field of `cosines`, or without them by one number.

    `penalty` is the cost of each squared amplitude.
    """

    images: Array
    penalty: Array
    cosines: Cosines | None = None

    def zeros(self) -> Array:
        """Return amplitudes that predict nothing."""
        cosines = self.cosines.roughness.shape if self.cosines else ()
        return np.zeros((len(self.images), *cosines), np.float32, like=self.images)

    def predict(self, amplitudes: Array) -> Array:
        """Return the image that these amplitudes stand for."""
        if self.cosines is None:
            return np.tensordot(amplitudes, self.images, 1)
        fields = self.cosines.fields(amplitudes)
        fields *= self.images
        return sum(fields[1:], fields[0])

    def project(self, image: Array) -> Array:
        """Apply the transpose of `predict`."""
        if self.cosines is None:
            return np.tensordot(self.images, image, 3)
        return self.cosines.amplitudes(self.images * image)


class LeastSquares:
    """A weighted sum of terms to be fitted. Amplitudes come and go as one array for each term."""

    def __init__(self, terms: Sequence[Term], weights: Array) -> None:
        self._terms = terms
        self._weights = weights
        self._penalties = [placed_like(term.penalty, weights) for term in terms]
        self._scalings = [placed_like(self._inverse_curvature(term), weights) for term in terms]

    def predict(self, amplitudes: Sequence[Array]) -> Array:
        """Return the sum of the terms' images."""
        total = self._terms[0].predict(amplitudes[0])
        for term, of_term in zip(self._terms[1:], amplitudes[1:], strict=True):
            if of_term.size:
                total += term.predict(of_term)
        return total

    def gradient(self, residual: Array, amplitudes: Sequence[Array]) -> list[Array]:
        """Differentiate half the weighted squares of `residual`, plus half the penalties."""
        weighted = residual * self._weights
        parts = zip(self._terms, self._penalties, amplitudes, strict=True)
        return [term.project(weighted) + penalty * of_term for term, penalty, of_term in parts]

    def solve(self, right_side: Sequence[Array], iterations: int) -> list[Array]:
        """Solve the normal equations by preconditioned conjugate gradients."""
        solution = [term.zeros() for term in self._terms]
        left = [placed_like(part, self._weights) for part in right_side]
        direction = self._scaled(left)
        size = _dot(left, direction)
        for _ in range(iterations):
            curved = self.gradient(self.predict(direction), direction)
            curvature = _dot(direction, curved)
            if size == 0 or curvature <= 0:
                break
            solution = added(solution, size / curvature, direction)
            left = added(left, -size / curvature, curved)
            scaled = self._scaled(left)
            previous_size = size
            size = _dot(left, scaled)
            direction = added(scaled, size / previous_size, direction)
        return solution

    def _inverse_curvature(self, term: Term) -> Array:
        """Invert exactly for numbers. For fields, take the images to be equally strong everywhere."""
        images = term.images.reshape(len(term.images), self._weights.size)
        products = np.asarray((images * self._weights.reshape(-1)) @ images.T)
        if term.cosines is None:
            return np.linalg.pinv(products + np.diag(term.penalty), 1e-6, hermitian=True).astype(np.float32)
        return 1 / (np.trace(products) / images.size + term.penalty)

    def _scaled(self, amplitudes: Sequence[Array]) -> list[Array]:
        parts = zip(self._terms, self._scalings, amplitudes, strict=True)
        return [scaling * values if term.cosines else scaling @ values for term, scaling, values in parts]


def added(amplitudes: Sequence[Array], factor: float, others: Sequence[Array]) -> list[Array]:
    """Return `amplitudes` plus `factor` times `others`."""
    return [one + np.float32(factor) * other for one, other in zip(amplitudes, others, strict=True)]


def _dot(amplitudes: Sequence[Array], others: Sequence[Array]) -> float:
    return float(sum(np.vdot(one, other) for one, other in zip(amplitudes, others, strict=True)))
