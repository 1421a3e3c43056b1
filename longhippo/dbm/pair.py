"""The change between two images on one grid, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.backends import Backend
from longhippo.backends.cpu import parallel_map
from longhippo.configs.dbm import DbmSettings
from longhippo.dbm.ants_syn import register_syn
from longhippo.dbm.cells import cell_sizes
from longhippo.image import Array, Grid, translation
from longhippo.registration import deformable
from longhippo.registration.linear import correlation

# Judged before deforming, since a supple warp makes even noise correlate.
_LEAST_SLICE_LIKENESS = 0.2
_LEAST_SHARE_OF_USUAL = 0.6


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
    least = max(_LEAST_SLICE_LIKENESS, _LEAST_SHARE_OF_USUAL * np.median(likeness))

    def in_slice(n: int) -> Pair:
        unmeasured = np.full(np.array(first[n].shape) - 1, np.nan, np.float32)
        if likeness[n] < least:
            return Pair(unmeasured, unmeasured, np.zeros((2, *first[n].shape), np.float32))
        found = _moved_cells(register(first[n], second[n]))
        folded = min(found.first.min(), found.second.min()) <= 0
        return Pair(unmeasured, unmeasured, found.first_from_half) if folded else found

    slices = parallel_map(in_slice, range(len(first)))
    in_plane = np.stack([own.first_from_half for own in slices], axis=1)
    return Pair(
        np.stack([own.first for own in slices]),
        np.stack([own.second for own in slices]),
        np.concatenate([np.zeros_like(in_plane[:1]), in_plane]),
    )


def _moved_cells(warp: deformable.Warp) -> Pair:
    return Pair(cell_sizes(warp.first_from_half), cell_sizes(warp.second_from_half), warp.first_from_half)
