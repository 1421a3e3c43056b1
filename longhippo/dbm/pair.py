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
    """Each halfway cell's volume in the first and second image, in cells. NaN marks a failed slice."""

    first: Array
    second: Array
    first_from_half: Array
    misfit_errors: Array | None = None
    """For each structure, the SD of its log change that the misfit suggests. A registration has none."""


def cell_grid(grid: Grid, dimensions: int) -> Grid:
    """The centres of the mesh's cells. In 2D they lie within the slices of the first axis."""
    between = np.array([dimensions == 3, True, True])
    return Grid(tuple(int(n) for n in np.array(grid.shape) - between), grid.affine @ translation(between / 2))


def measure_pair(
    first: Array, second: Array, spacing_mm: Array, settings: DbmSettings, backend: Backend = "cpu"
) -> Pair:
    def register(a: Array, b: Array) -> deformable.Warp:
        if settings.engine == "ants":
            return register_syn(a, b, spacing_mm[-a.ndim :], settings.registration)
        return deformable.register(a, b, spacing_mm[-a.ndim :], settings.registration, backend)

    if settings.dimensions == 3:
        warp = register(first, second)
        return Pair(cell_sizes(warp.first_from_half), cell_sizes(warp.second_from_half), warp.first_from_half)

    likeness = np.array([correlation(a, b) for a, b in zip(first, second, strict=True)])
    least = max(_LEAST_SLICE_LIKENESS, _LEAST_SHARE_OF_USUAL * np.median(likeness))

    def in_slice(n: int) -> tuple[Array, Array]:
        warp = register(first[n], second[n])
        areas = np.stack([cell_sizes(warp.first_from_half), cell_sizes(warp.second_from_half)])
        return (areas if likeness[n] >= least and areas.min() > 0 else areas * np.nan), warp.first_from_half

    areas, fields = (
        np.stack(part, axis=1) for part in zip(*parallel_map(in_slice, range(len(first))), strict=True)
    )
    return Pair(areas[0], areas[1], np.concatenate([np.zeros_like(fields[:1]), fields]))
