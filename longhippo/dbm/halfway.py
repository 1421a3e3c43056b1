"""The space between the visits, into which each is resampled exactly once (Das 2012, eq 3)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import (
    Grid,
    Image,
    mean_image,
    resample,
    resample_cubic,
    smooth,
    transform_points,
    translation,
)
from longhippo.registration.linear import register
from longhippo.registration.rigid import mean_rigid, rigid_part

RIGID_MARGIN_MM = 10.0
# Shares of the 95th percentile, and of that ceiling.
_BRIGHTEST = 1.05
_STRIPPED = 0.03


def spanning(points_mm: Array, margin_mm: float, spacing_mm: float) -> Grid:
    """Build the axis-aligned grid that holds the points and a margin."""
    return Grid.spanning(points_mm.min(axis=0) - margin_mm, points_mm.max(axis=0) + margin_mm, spacing_mm)


def region_moves(images: Sequence[Image], points_mm: Array) -> list[Array]:
    """Find the rigid moves that best align the images within 10 mm of the points. Their mean is no move.

    For two images each is thus half of the whole, as with the paper's matrix square root.
    """
    grid = spanning(points_mm, RIGID_MARGIN_MM, 1.0)
    everywhere = np.ones(grid.shape, bool)
    moves = [np.eye(4)] * len(images)
    for level_mm in (2.5, 1.5):
        moved = [image.moved(move) for image, move in zip(images, moves, strict=True)]
        mean = mean_image(moved, grid)

        def fit(image: Image, mean: Image = mean, level_mm: float = level_mm) -> Array:
            return register(
                mean, image, everywhere & (mean.data > 0), np.eye(4), levels_mm=[level_mm], iterations=8
            )

        steps = parallel_map(fit, moved)
        drift = mean_rigid(steps, points_mm.mean(axis=0))
        moves = [drift @ np.linalg.inv(step) @ move for step, move in zip(steps, moves, strict=True)]
    return moves


def slab_grid(slabs: Sequence[Grid], points_mm: Array, margin_mm: float) -> Grid:
    """Build a lattice midway between the slabs', in direction and in its slices' places (first axis)."""
    axes = np.stack([grid.affine[:3, np.argsort(-grid.spacing_mm, stable=True)] for grid in slabs])
    spacing_mm = np.linalg.norm(axes, axis=1).mean(axis=0)
    normals = axes[:, :, 0] / np.linalg.norm(axes[:, :, 0], axis=1, keepdims=True)
    normal = np.linalg.eigh(normals.T @ normals)[1][:, -1]
    normal *= np.sign(normal[np.abs(normal).argmax()])
    frame = np.eye(4)
    frame[:3, :3] = np.linalg.qr(np.column_stack([normal, np.eye(3)[:, np.argsort(np.abs(normal))[:2]]]))[0]
    frame = translation(points_mm.mean(axis=0)) @ rigid_part(frame)
    offsets = []
    for grid in slabs:
        index = transform_points(np.linalg.inv(grid.affine), frame[:3, 3])
        nearest_mm = transform_points(grid.affine, np.rint(index))
        offsets.append((nearest_mm - frame[:3, 3]) @ frame[:3, 0] / spacing_mm[0])
    phase = np.angle(np.exp(2j * np.pi * np.array(offsets)).sum()) / (2 * np.pi)
    lattice = frame @ np.diag([*spacing_mm, 1]) @ translation((phase, 0, 0))
    index = transform_points(np.linalg.inv(lattice), points_mm)
    low = np.floor(index.min(axis=0) - margin_mm / spacing_mm)
    high = np.ceil(index.max(axis=0) + margin_mm / spacing_mm)
    return Grid(tuple(int(n) for n in high - low + 1), lattice @ translation(low))


def white_level(data: Array) -> np.float32:
    """Estimate the intensity of white matter by a mean, which noise moves less than a percentile."""
    tissue = np.sort(data[data > 0])
    if not tissue.size:
        return np.float32(1)
    return np.float32(tissue[int(0.7 * tissue.size) : int(0.97 * tissue.size) + 1].mean())


def levelled(images: Sequence[Image], grid: Grid) -> list[Array]:
    """Resample the images onto `grid`, with white matter at about 1."""
    sampled = parallel_map(lambda image: resample_cubic(image, grid).data, images)
    shared = np.logical_and.reduce([data > 0 for data in sampled])
    return [data / white_level(data[shared]) for data in sampled]


def details(
    images: Sequence[Image],
    grid: Grid,
    shading_sigma_mm: float | None,
    *,
    cubic: bool = True,
    blank_edges: bool = True,
) -> list[Array]:
    """Resample the images onto `grid`, blank what any of them lacks, and remove their local bias field.

    The edge of a brain mask, pulsing vessels and slow ghosts all differ between scans of an unchanged brain.
    """
    interpolate = resample_cubic if cubic else resample
    sampled = parallel_map(lambda image: interpolate(image, grid).data, images)
    ceilings = [_BRIGHTEST * np.percentile(data, 95) for data in sampled]
    blank = np.logical_or.reduce(
        [data <= _STRIPPED * top for data, top in zip(sampled, ceilings, strict=True)]
    )
    seen = ~ndimage.binary_dilation(ndimage.binary_opening(blank & blank_edges, np.ones((2, 2, 2))))
    if shading_sigma_mm is None:
        return [data * seen for data in sampled]

    def blur(data: Array) -> Array:
        return smooth(Image(data, grid.affine), shading_sigma_mm).data

    clipped = [np.minimum(data, np.float32(top)) for data, top in zip(sampled, ceilings, strict=True)]
    weight = blur(seen) + np.float32(1e-6)
    return parallel_map(lambda data: (data - blur(data * seen) / weight) * seen, clipped)
