"""An image with its affine, and resampling between grids.

World coordinates are RAS+ millimetres. A transform is a 4 x 4 matrix on world coordinates, named
``to_from_source``, so that ``a_from_b @ b_from_c`` can be checked by eye.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from longhippo.core.arrays import Array


def transform_points(to_from_source: Array, points: ArrayLike) -> Array:
    """Map points of shape (..., 3) through a 4 x 4 matrix."""
    return np.asarray(points) @ to_from_source[:3, :3].T + to_from_source[:3, 3]


def translation(offset: ArrayLike) -> Array:
    """Return the transform that shifts by `offset`."""
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel centres in the world: `affine` maps a voxel index to millimetres."""

    shape: tuple[int, ...]
    affine: Array

    @classmethod
    def spanning(cls, low_mm: ArrayLike, high_mm: ArrayLike, spacing_mm: float) -> Grid:
        """Make the smallest axis-aligned grid that covers two corners, centred between them."""
        low = np.asarray(low_mm, float)
        high = np.asarray(high_mm, float)
        steps = np.ceil((high - low) / spacing_mm - 1e-6).astype(int)
        affine = np.diag([spacing_mm] * 3 + [1.0])
        affine[:3, 3] = (low + high - steps * spacing_mm) / 2
        return cls(tuple(int(n) + 1 for n in steps), affine)

    @property
    def spacing_mm(self) -> Array:
        """The voxel's size along each axis."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_mm3(self) -> float:
        """The voxel's volume."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def corners_mm(self) -> Array:
        """Return the centres of the eight corner voxels."""
        return transform_points(self.affine, list(itertools.product(*[(0, n - 1) for n in self.shape])))

    def points_mm(self) -> Array:
        """Return the position of every voxel, shaped (*shape, 3)."""
        i, j, k = np.indices(self.shape, sparse=True)
        return np.stack([row[0] * i + row[1] * j + row[3] + row[2] * k for row in self.affine[:3]], axis=-1)

    def axes_mm(self) -> list[Array]:
        """Return the x, y and z of a grid that is aligned with the axes, shaped to broadcast."""
        indices = np.indices(self.shape, sparse=True)
        return [self.affine[axis, axis] * index + self.affine[axis, 3] for axis, index in enumerate(indices)]

    def moved(self, to_from_world: Array) -> Grid:
        """Return the same grid in another space."""
        return Grid(self.shape, to_from_world @ self.affine)

    def matches(self, other: Grid) -> bool:
        """Tell whether both grids have the same voxels, to 0.01 mm."""
        return self.shape == other.shape and np.allclose(self.corners_mm(), other.corners_mm(), atol=0.01)


@dataclass(frozen=True, eq=False)
class Image:
    """Voxels indexed (i, j, k) or (i, j, k, channel), and the affine that puts them in the world."""

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        """The grid of the first three axes."""
        return Grid(self.data.shape[:3], self.affine)

    def with_data(self, data: Array) -> Image:
        """Return other values on the same grid."""
        return Image(data, self.affine)

    def moved(self, to_from_world: Array) -> Image:
        """Return the same voxels in another space. Nothing is interpolated."""
        return Image(self.data, to_from_world @ self.affine)

    def cropped_to(self, grid: Grid, margin_voxels: int = 0) -> Image:
        """Cut out the voxels that cover `grid`, as far as the image reaches (at least one voxel)."""
        corners = transform_points(np.linalg.inv(self.affine), grid.corners_mm())
        shape = np.array(self.data.shape[:3])
        low = np.clip(np.floor(corners.min(axis=0)).astype(int) - margin_voxels, 0, shape - 1)
        high = np.clip(np.ceil(corners.max(axis=0)).astype(int) + margin_voxels + 1, low + 1, shape)
        block = self.data[tuple(slice(a, b) for a, b in zip(low, high, strict=True))]
        return Image(block, self.affine @ translation(low))


def resample(image: Image, grid: Grid, order: int = 1, outside: float | None = 0.0) -> Image:
    """Interpolate onto `grid`, which lies in the same space: 0 nearest, 1 linear, 3 cubic B-spline.

    Beyond the image's voxels the value is `outside`, or that of the nearest voxel if `outside` is None.
    """
    if image.data.ndim == 4:
        channels = [resample(image.with_data(c), grid, order, outside) for c in np.moveaxis(image.data, 3, 0)]
        return Image(np.stack([channel.data for channel in channels], axis=3), grid.affine)
    # The B-spline prefilter's reach falls below 1e-4 at 7 voxels.
    block = image.cropped_to(grid, margin_voxels=8)
    data = _interpolate(block.data, np.linalg.inv(block.affine) @ grid.affine, grid.shape, order)
    if outside is not None:
        data[~coverage(image.grid, grid)] = outside
    return Image(data, grid.affine)


def resample_cubic(image: Image, grid: Grid) -> Image:
    """Interpolate onto `grid`, which lies in the same space. Beyond the image's voxels the value is 0."""
    return resample(image, grid, order=3)


def _interpolate(data: Array, voxel_from_index: Array, shape: tuple[int, ...], order: int) -> Array:
    if order == 0 and (indices := _separate_indices(voxel_from_index, shape, data.shape)):
        axes = np.abs(voxel_from_index[:3, :3]).argmax(axis=1)
        for axis, index in enumerate(indices):
            data = data.take(index, axis)
        return np.ascontiguousarray(data.transpose(np.argsort(axes)))
    if order == 0:
        return ndimage.affine_transform(data, voxel_from_index, output_shape=shape, order=0, mode="nearest")
    # The compiler is slow to load, and many commands need images but no kernel.
    from longhippo.core.interpolation import cubic_values, linear_values

    return {1: linear_values, 3: cubic_values}[order](data, voxel_from_index, shape)


def _separate_indices(voxel_from_index: Array, shape: tuple[int, ...], sizes: tuple[int, ...]) -> list[Array]:
    """List the nearest voxels along each axis, if the grids' axes are parallel. That is far quicker."""
    drifts = np.abs(voxel_from_index[:3, :3]) * np.maximum(np.subtract(shape, 1), 1)
    if np.any(np.count_nonzero(drifts > 1e-2, axis=1) != 1):
        return []
    rows = zip(voxel_from_index[:3], drifts.argmax(axis=1), sizes, strict=True)
    return [
        np.clip(np.floor(row[axis] * np.arange(shape[axis]) + row[3] + 0.5), 0, size - 1).astype(int)
        for row, axis, size in rows
    ]


def mean_image(
    images: Sequence[Image], grid: Grid, order: int = 1, weights: Sequence[float] | None = None
) -> Image:
    """Average images of one space on `grid`. Each counts only where it has a view."""
    total = np.zeros(grid.shape)
    count = np.zeros(grid.shape)
    for image, weight in zip(images, weights or [1.0] * len(images), strict=True):
        total += weight * resample(image, grid, order).data
        count += weight * coverage(image.grid, grid)
    return Image((total / np.where(count > 0, count, 1)).astype(np.float32), grid.affine)


def coverage(source: Grid, grid: Grid) -> Array:
    """Mark the voxels of `grid` that lie within the field of view of `source`."""
    corners = transform_points(np.linalg.inv(source.affine), grid.corners_mm())
    if np.all((corners >= 0) & (corners <= np.array(source.shape) - 1)):
        return np.ones(grid.shape, bool)
    source_from_grid = np.linalg.inv(source.affine) @ grid.affine
    axes = np.meshgrid(*[np.arange(n, dtype=np.float32) for n in grid.shape], indexing="ij", sparse=True)
    inside = np.ones(grid.shape, bool)
    for row, size in zip(source_from_grid[:3].astype(np.float32), source.shape, strict=True):
        index = row[0] * axes[0] + row[1] * axes[1] + (row[2] * axes[2] + row[3])
        inside &= (index >= -0.5) & (index <= size - 0.5)
    return inside


def smooth(image: Image, sigma_mm: ArrayLike) -> Image:
    """Blur with a Gaussian of one width, or of one for each voxel axis."""
    from longhippo.core.filters import gaussian

    sigma_voxels = np.asarray(sigma_mm) / image.grid.spacing_mm
    if image.data.ndim == 4:
        channels = [gaussian(channel, sigma_voxels) for channel in np.moveaxis(image.data, 3, 0)]
        return image.with_data(np.stack(channels, axis=3))
    return image.with_data(gaussian(image.data, sigma_voxels))


def antialiased(image: Image, spacing_mm: float) -> Image:
    """Blur what is finer than voxels of `spacing_mm` can hold; a voxel counts as one FWHM wide."""
    excess_sq = np.maximum(spacing_mm**2 - image.grid.spacing_mm**2, 0.0)
    return smooth(image, np.sqrt(excess_sq) / 2.355)
