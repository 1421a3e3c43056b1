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

from longhippo.backends.cpu import kernel
from longhippo.image import Array, Image, antialiased, transform_points, translation
from longhippo.registration.rigid import linear_about

_MAX_POINTS = 30_000
_MIN_OVERLAP = 0.1
_CAUCHY_WIDTH = 2.385  # In robust SDs: 95% efficient on Gaussian noise.


@kernel
def _sample(volume: Array, voxel_from_point: Array, points: Array, out: Array) -> None:
    """Rows of `out`: trilinear value, its three derivatives along the voxel axes, and 1 where in view."""
    nx, ny, nz = volume.shape
    m = voxel_from_point
    for n in range(points.shape[0]):
        px, py, pz = points[n, 0], points[n, 1], points[n, 2]
        x = m[0, 0] * px + m[0, 1] * py + m[0, 2] * pz + m[0, 3]
        y = m[1, 0] * px + m[1, 1] * py + m[1, 2] * pz + m[1, 3]
        z = m[2, 0] * px + m[2, 1] * py + m[2, 2] * pz + m[2, 3]
        if not (0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
            continue
        i, j, k = int(x), int(y), int(z)
        u, v, w = x - i, y - j, z - k
        d00 = volume[i, j, k + 1] - volume[i, j, k]
        d01 = volume[i, j + 1, k + 1] - volume[i, j + 1, k]
        d10 = volume[i + 1, j, k + 1] - volume[i + 1, j, k]
        d11 = volume[i + 1, j + 1, k + 1] - volume[i + 1, j + 1, k]
        c00, c01 = volume[i, j, k] + w * d00, volume[i, j + 1, k] + w * d01
        c10, c11 = volume[i + 1, j, k] + w * d10, volume[i + 1, j + 1, k] + w * d11
        c0, c1 = c00 + v * (c01 - c00), c10 + v * (c11 - c10)
        out[0, n] = c0 + u * (c1 - c0)
        out[1, n] = c1 - c0
        out[2, n] = (1 - u) * (c01 - c00) + u * (c11 - c10)
        out[3, n] = (1 - u) * (d00 + v * (d01 - d00)) + u * (d10 + v * (d11 - d10))
        out[4, n] = 1


def values_and_slopes(image: Image, points_mm: Array) -> Array:
    """Rows: the trilinear value, its three derivatives per millimetre of the world, and 1 where in view."""
    voxel_from_world = np.linalg.inv(image.affine)
    out = np.zeros((5, len(points_mm)), np.float32)
    _sample(image.data, voxel_from_world, np.ascontiguousarray(points_mm), out)
    out[1:4] = voxel_from_world[:3, :3].T @ out[1:4]
    return out


def coarsened(image: Image, spacing_mm: float) -> Image:
    """The image as voxels of `spacing_mm` would show it, sampled at least twice that finely."""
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
    """`score` is the share of the fixed image's variance that is explained; nothing is, out of view."""

    moving_from_fixed: Array
    score: float


class Level:
    """Both images at one resolution, ready to be fitted from any number of starts.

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
        self.points, self.target = points[sampled[4] > 0], sampled[0, sampled[4] > 0]
        self.centre_mm = self.points.mean(axis=0)
        self.radius_mm = float(np.sqrt(self.points.var(axis=0).sum()))
        self.offsets = np.ascontiguousarray(((self.points - self.centre_mm) / self.radius_mm).T, np.float32)
        x, y, z = self.offsets
        self.gain_basis = np.array([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z])

    @staticmethod
    def _values(image: Image, image_from_point: Array, points: Array) -> Array:
        out = np.zeros((5, len(points)), np.float32)
        _sample(image.data, np.linalg.inv(image.affine) @ image_from_point, points, out)
        out[:, np.isnan(out[0])] = 0
        return out

    def fit(self, start: Array, rigid: bool, iterations: int) -> Fit:
        transform, weights, score = start, np.ones_like(self.target), 0.0
        for _ in range(iterations):
            sampled = self._values(self.moving, transform, self.points)
            in_view = sampled[4]
            if in_view.mean() < _MIN_OVERLAP or not sampled[0].any():
                return Fit(transform, 0.0)
            sampled[:4] /= np.abs(sampled[0]).mean()
            tones = np.vstack([self.gain_basis * sampled[0], in_view])
            coefficients = _least_squares(tones, self.target, weights * in_view)
            residual = self.target - coefficients @ tones
            gain = np.maximum(coefficients[:-1] @ self.gain_basis, 0)
            seen = in_view > 0
            explained = 1 - np.mean(residual[seen] ** 2) / max(self.target[seen].var(), 1e-12)
            score = float(explained * np.sqrt(in_view.mean()) * (gain > 0).mean())
            width = _CAUCHY_WIDTH * 1.4826 * np.median(np.abs(residual[seen])) + 1e-6
            weights = 1 / (1 + (residual / width) ** 2)
            voxel_from_fixed = (np.linalg.inv(self.moving.affine) @ transform)[:3, :3].astype(np.float32)
            gradient = voxel_from_fixed.T @ sampled[1:4] * gain
            design = np.vstack([self._motion_basis(gradient, rigid), tones])
            step_mm = _least_squares(design, residual, weights * in_view)[: 6 if rigid else 12].astype(float)
            size_mm = float(np.linalg.norm(step_mm))
            transform = transform @ self._motion(step_mm * self.spacing_mm / max(size_mm, self.spacing_mm))
            if size_mm < 0.003 * self.spacing_mm:
                break
        return Fit(transform, score)

    def _motion_basis(self, gradient: Array, rigid: bool) -> Array:
        if rigid:
            return np.vstack([gradient, np.cross(self.offsets, gradient, axis=0)])
        return np.vstack([gradient, (gradient[:, None] * self.offsets[None]).reshape(9, -1)])

    def _motion(self, step_mm: Array) -> Array:
        relative = step_mm[3:] / self.radius_mm
        if len(relative) == 3:
            matrix = Rotation.from_rotvec(relative).as_matrix()
        else:
            matrix = np.eye(3) + relative.reshape(3, 3)
        return translation(step_mm[:3]) @ linear_about(matrix, self.centre_mm)


def _least_squares(design: Array, target: Array, weights: Array) -> Array:
    """Rows of `design` are the regressors. A slight ridge holds what the images leave undetermined."""
    weighted = design * weights
    normal = (weighted @ design.T).astype(float)
    normal += np.diag(1e-5 * np.diag(normal) + 1e-9)
    return np.linalg.solve(normal, weighted @ target).astype(np.float32)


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
    """Pearson's r, and 0 where either is empty or constant."""
    if first.size < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])
