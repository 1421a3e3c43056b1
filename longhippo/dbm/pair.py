"""The change between two images on one grid, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.configs.dbm import DbmSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Grid, translation
from longhippo.dbm.ants_syn import register_syn
from longhippo.registration import deformable
from longhippo.registration.linear import correlation

# Judged before deforming, since a supple warp makes even noise correlate.
_LEAST_SLICE_LIKENESS = 0.2
_LEAST_FRACTION_OF_USUAL = 0.6


@dataclass(frozen=True, eq=False)
class Pair:
    """The volume of each halfway cell in the two images, in cells. NaN marks a failed slice."""

    first: Array
    second: Array
    first_from_half: Array
    misfit_errors: Array | None = None
    """For each structure, the SD of its log change that the misfit suggests. A registration has none."""


def cell_grid(grid: Grid, dimensions: int) -> Grid:
    """Build the grid of the mesh's cell centres. In 2D they lie within the slices of the first axis."""
    between = np.array([dimensions == 3, True, True])
    return Grid(tuple(int(n) for n in np.array(grid.shape) - between), grid.affine @ translation(between / 2))


def measure_pair(
    first: Array, second: Array, spacing_mm: Array, settings: DbmSettings, backend: Backend = "cpu"
) -> Pair:
    """Register two images on one grid, in 3D or slice by slice, and measure the moved cells."""

    def register(a: Array, b: Array) -> deformable.Warp:
        if settings.engine == "ants":
            return register_syn(a, b, spacing_mm[-a.ndim :], settings.registration)
        return deformable.register(a, b, spacing_mm[-a.ndim :], settings.registration, backend)

    if settings.dimensions == 3:
        return _moved_cells(register(first, second))

    likeness = np.array([correlation(a, b) for a, b in zip(first, second, strict=True)])
    least = max(_LEAST_SLICE_LIKENESS, _LEAST_FRACTION_OF_USUAL * np.median(likeness))

    def in_slice(n: int) -> Pair:
        unmeasured = np.full(np.array(first[n].shape) - 1, np.nan, np.float32)
        if likeness[n] < least:
            return Pair(unmeasured, unmeasured, np.zeros((2, *first[n].shape), np.float32))
        found = _moved_cells(register(first[n], second[n]))
        folded = min(found.first.min(), found.second.min()) <= 0
        return Pair(unmeasured, unmeasured, found.first_from_half) if folded else found

    slices = parallel_map(in_slice, range(len(first)))
    in_plane = np.stack([found.first_from_half for found in slices], axis=1)
    return Pair(
        np.stack([found.first for found in slices]),
        np.stack([found.second for found in slices]),
        np.concatenate([np.zeros_like(in_plane[:1]), in_plane]),
    )


def _moved_cells(warp: deformable.Warp) -> Pair:
    return Pair(cell_sizes(warp.first_from_half), cell_sizes(warp.second_from_half), warp.first_from_half)


def cell_sizes(field: Array) -> Array:
    """Measure the volume, or in 2D the area, of each cell once its corners have moved. Unmoved, it is 1."""
    moved = np.moveaxis(np.indices(field.shape[1:], np.float32) + field, 0, -1)
    if len(field) == 2:
        one = moved[1:, 1:] - moved[:-1, :-1]
        other = moved[:-1, 1:] - moved[1:, :-1]
        return (one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]) / 2
    ends = slice(None, -1), slice(1, None)
    x = [moved[ends[n & 1], ends[n >> 1 & 1], ends[n >> 2]] for n in range(8)]

    def triple(a: Array, b: Array, c: Array) -> Array:
        return np.einsum("...i,...i", a, np.cross(b, c))

    # Exact for a trilinear hexahedron (Grandy 1997).
    total = triple(x[7] - x[1] + x[6] - x[0], x[7] - x[2], x[3] - x[0])
    total += triple(x[6] - x[0], x[7] - x[2] + x[5] - x[0], x[7] - x[4])
    total += triple(x[7] - x[1], x[5] - x[0], x[7] - x[4] + x[3] - x[0])
    return total / 12


def on_cells(maps: Array) -> Array:
    """Average each map over the eight corners of every cell."""
    for axis in (-3, -2, -1):
        maps = (np.delete(maps, 0, axis) + np.delete(maps, -1, axis)) / 2
    return maps
