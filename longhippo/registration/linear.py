"""Rigid and affine registration by robust Gauss-Newton steps.

The model is ``fixed(x) = gain(x) * moving(T x) + offset``, with a quadratic gain that absorbs bias
fields and Cauchy weights that discount what only one image shows. A step takes about a millisecond,
which is what lets the head search try hundreds of starts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from longhippo.core.arrays import Array, in_order
from longhippo.core.backends.cpu import kernel
from longhippo.core.image import Image, antialiased, transform_points, translation
from longhippo.registration.least_squares import least_squares
from longhippo.registration.rigid import linear_about

_MAX_POINTS = 30_000
_MIN_OVERLAP = 0.1
_CAUCHY_WIDTH = 2.385  # In robust SDs: 95% efficient on Gaussian noise.


@kernel
def _sample(volume: Array, voxel_from_point: Array, points: Array, out: Array) -> None:
    """Fill the rows of `out` as `values_and_slopes` does, with derivatives along the voxel axes."""
    nx, ny, nz = volume.shape
    flat = volume.reshape(-1)
    # Unsigned, so that no test for a negative index is compiled in.
    dx = np.uint64(ny * nz)
    dy = np.uint64(nz)
    dz = np.uint64(1)
    m = voxel_from_point
    for n in range(points.shape[0]):
        x = m[0, 0] * points[n, 0] + m[0, 1] * points[n, 1] + m[0, 2] * points[n, 2] + m[0, 3]
        y = m[1, 0] * points[n, 0] + m[1, 1] * points[n, 1] + m[1, 2] * points[n, 2] + m[1, 3]
        z = m[2, 0] * points[n, 0] + m[2, 1] * points[n, 1] + m[2, 2] * points[n, 2] + m[2, 3]
        if not (0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
            continue
        p = np.uint64((int(x) * ny + int(y)) * nz + int(z))
        q = p + dx
        u = x - int(x)
        v = y - int(y)
        w = z - int(z)
        d00 = flat[p + dz] - flat[p]
        d01 = flat[p + dy + dz] - flat[p + dy]
        d10 = flat[q + dz] - flat[q]
        d11 = flat[q + dy + dz] - flat[q + dy]
        c00 = flat[p] + w * d00
        c01 = flat[p + dy] + w * d01
        c10 = flat[q] + w * d10
        c11 = flat[q + dy] + w * d11
        c0 = c00 + v * (c01 - c00)
        c1 = c10 + v * (c11 - c10)
        out[0, n] = c0 + u * (c1 - c0)
        out[1, n] = c1 - c0
        out[2, n] = (1 - u) * (c01 - c00) + u * (c11 - c10)
        out[3, n] = (1 - u) * (d00 + v * (d01 - d00)) + u * (d10 + v * (d11 - d10))
        out[4, n] = 1


def values_and_slopes(image: Image, points_mm: Array) -> Array:
    """Sample five rows: the trilinear value, its three derivatives per millimetre, and 1 where in view."""
    voxel_from_world = np.linalg.inv(image.affine)
    out = np.zeros((5, len(points_mm)), np.float32)
    _sample(in_order(image.data, "C", np.float32), voxel_from_world, np.ascontiguousarray(points_mm), out)
    out[1:4] = voxel_from_world[:3, :3].T @ out[1:4]
    return out


def coarsened(image: Image, spacing_mm: float) -> Image:
    """Blur the image to what voxels of `spacing_mm` would show, sampled at least twice that finely."""
    data = image.data
    affine = image.affine
    for axis, voxel_mm in enumerate(image.grid.spacing_mm):
        factor = min(int(spacing_mm / 2 / voxel_mm + 1e-3), data.shape[axis] // 2)
        if factor > 1:
            data = _block_means(data, axis, factor)
            block = np.eye(4)
            block[axis, axis] = factor
            block[axis, 3] = (factor - 1) / 2
            affine = affine @ block
    return antialiased(Image(data, affine), spacing_mm)


def _block_means(data: Array, axis: int, factor: int) -> Array:
    rows = np.moveaxis(data, axis, 0)
    end = len(rows) // factor * factor
    total = np.add(rows[0:end:factor], rows[1:end:factor], dtype=np.float32)
    for offset in range(2, factor):
        total += rows[offset:end:factor]
    total /= factor
    return np.moveaxis(total, 0, axis)


@dataclass(frozen=True)
class Fit:
    """A transform, and the fraction of the fixed image's variance that it explains within the view."""

    moving_from_fixed: Array
    score: float


class Level:
    """Two images at one resolution, ready to be fitted from any number of starts.

    `coarsen` brings an image to that resolution. Where it gives NaN, the image counts as out of view.
    """

    def __init__(
        self,
        fixed: Image,
        moving: Image,
        mask: Array,
        spacing_mm: float,
        max_points: int = _MAX_POINTS,
        coarsen: Callable[[Image, float], Image] = coarsened,
    ) -> None:
        self.spacing_mm = spacing_mm
        self.moving = coarsen(moving, spacing_mm)
        voxels = np.flatnonzero(mask)
        count = min(max_points, int(8 * len(voxels) * fixed.grid.voxel_mm3 / spacing_mm**3) + 1)
        # Points off the voxel centres keep interpolation from pulling the grids into line.
        random = np.random.default_rng(0)
        chosen = np.sort(random.choice(voxels, count, replace=count > len(voxels)))
        index = np.column_stack(np.unravel_index(chosen, mask.shape)) + random.uniform(-0.5, 0.5, (count, 3))
        points = transform_points(fixed.affine, index)
        sampled = self._values(coarsen(fixed, spacing_mm), np.eye(4), points)
        self.points = points[sampled[4] > 0]
        self.target = sampled[0, sampled[4] > 0]
        self.centre_mm = self.points.mean(axis=0)
        self.radius_mm = float(np.sqrt(self.points.var(axis=0).sum()))
        self.offsets = np.ascontiguousarray(((self.points - self.centre_mm) / self.radius_mm).T, np.float32)
        x, y, z = self.offsets
        self.gain_basis = np.array([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])

    @staticmethod
    def _values(image: Image, image_from_point: Array, points: Array) -> Array:
        out = np.zeros((5, len(points)), np.float32)
        _sample(
            in_order(image.data, "C", np.float32), np.linalg.inv(image.affine) @ image_from_point, points, out
        )
        blank = np.isnan(out[0])
        return np.where(blank, 0, out) if blank.any() else out

    def fit(self, start: Array, rigid: bool, iterations: int) -> Fit:
        """Refine `start` until a step is negligible, in at most `iterations` steps."""
        transform = start
        weights = np.ones_like(self.target)
        score = 0.0
        motion_count = 6 if rigid else 12
        design = np.empty((motion_count + len(self.gain_basis) + 1, len(self.points)), np.float32)
        tones = design[motion_count:]
        for _ in range(iterations):
            sampled = self._values(self.moving, transform, self.points)
            in_view = sampled[4]
            fraction_in_view = in_view.mean()
            level = np.abs(sampled[0]).mean()
            if fraction_in_view < _MIN_OVERLAP or level == 0:
                return Fit(transform, 0.0)
            sampled[:4] /= level
            np.multiply(self.gain_basis, sampled[0], out=tones[:-1])
            tones[-1] = in_view
            coefficients = least_squares(tones, self.target, weights * in_view)
            residual = self.target - coefficients @ tones
            gain = np.maximum(coefficients[:-1] @ self.gain_basis, 0)

            seen = in_view > 0
            misfit = np.abs(residual[seen])
            explained = 1 - np.mean(misfit**2) / max(self.target[seen].var(), 1e-12)
            score = float(explained * np.sqrt(fraction_in_view) * np.count_nonzero(gain) / gain.size)
            width = _CAUCHY_WIDTH * 1.4826 * _median(misfit) + 1e-6
            weights = 1 / (1 + (residual / width) ** 2)

            voxel_from_fixed = (np.linalg.inv(self.moving.affine) @ transform)[:3, :3].astype(np.float32)
            self._fill_motion_basis(voxel_from_fixed.T @ sampled[1:4] * gain, design[:motion_count])
            step_mm = least_squares(design, residual, weights * in_view)[:motion_count].astype(float)
            size_mm = float(np.linalg.norm(step_mm))
            transform = transform @ self._motion(step_mm * self.spacing_mm / max(size_mm, self.spacing_mm))
            if size_mm < 0.003 * self.spacing_mm:
                break
        return Fit(transform, score)

    def _fill_motion_basis(self, gradient: Array, rows: Array) -> None:
        """Fill three rows for the shift, and then three for a rotation or nine for a matrix."""
        rows[:3] = gradient
        if len(rows) == 12:
            np.multiply(gradient[:, None], self.offsets, out=rows[3:].reshape(3, 3, -1))
            return
        for row, (one, other) in zip(rows[3:], ((1, 2), (2, 0), (0, 1)), strict=True):
            np.subtract(self.offsets[one] * gradient[other], self.offsets[other] * gradient[one], out=row)

    def _motion(self, step_mm: Array) -> Array:
        relative = step_mm[3:] / self.radius_mm
        if len(relative) == 3:
            matrix = Rotation.from_rotvec(relative).as_matrix()
        else:
            matrix = np.eye(3) + relative.reshape(3, 3)
        return translation(step_mm[:3]) @ linear_about(matrix, self.centre_mm)


def _median(values: Array) -> float:
    """Select one rank. NumPy's median selects several at once, which it cannot do with vector code."""
    middle = len(values) // 2
    ranked = np.partition(values, middle)
    return float(ranked[middle] if len(values) % 2 else (ranked[:middle].max() + ranked[middle]) / 2)


def register(
    fixed: Image,
    moving: Image,
    mask: Array,
    start: Array,
    *,
    rigid: bool = True,
    levels_mm: Sequence[float] = (4.0, 2.0),
    iterations: int = 20,
) -> Array:
    """Refine `start` into ``moving_from_fixed``, looking only at `mask`, which is on the fixed grid."""
    for spacing_mm in levels_mm:
        start = Level(fixed, moving, mask, spacing_mm).fit(start, rigid, iterations).moving_from_fixed
    return start


def correlation(first: Array, second: Array) -> float:
    """Return Pearson's r, or 0 where either is empty or constant."""
    if first.size < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])
