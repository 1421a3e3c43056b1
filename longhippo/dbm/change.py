"""Stage 8: change in each region over a person's visits, from the deformations between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, sparse

from longhippo.configs.dbm import DbmSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings
from longhippo.core.image import Grid, Image, coverage, transform_points
from longhippo.dbm.halfway import details, levelled, region_moves, slab_grid, spanning
from longhippo.dbm.joint import measure_jointly
from longhippo.dbm.pair import Pair, cell_grid, measure_pair
from longhippo.dbm.trajectory import GHOSTS_PCT, PairChange, follow_visits, pair_errors_pct
from longhippo.registration.fields import pull

# A region is measured only if this fraction of it is in view and in slices that registered.
_LEAST_MEASURED = 0.5
_SAMPLE_MM = 0.5


@dataclass(frozen=True, eq=False)
class Atrophy:
    """What DBM measured over a person's visits, and how far it can be trusted.

    `volumes_mm3` holds each structure's visits. The last two are about the first structure.
    """

    volumes_mm3: dict[str, Array]
    log_jacobian: Image
    closure_error_pct: float
    measured_fraction: float
    failed_slices: list[int]
    errors_pct: dict[str, Array] = field(default_factory=dict)
    """The standard error of each of those volumes against the others, where the engine gives one."""

    def allowing_for_ghosts(self, harmonisation: Findings) -> Atrophy:
        """Widen the errors by what ghosts leave behind. The fit's misfit hardly shows that."""
        errors_pct = {}
        for name, errors in self.errors_pct.items():
            strengths = [harmonisation.value("ghosting", visit) or 0.0 for visit in range(len(errors))]
            errors_pct[name] = np.hypot(errors, GHOSTS_PCT * np.array(strengths))
        return replace(self, errors_pct=errors_pct)


def measure_series(
    images: Sequence[Image],
    years: Sequence[float] | None,
    regions: Image,
    structures: Mapping[str, Sequence[int]],
    settings: DbmSettings,
    backend: Backend = "cpu",
    *,
    drawn_on_first: bool = False,
) -> Atrophy:
    """Measure each structure's volume at every visit. The images must lie in one space.

    `regions` labels the person's mean anatomy, or that of the first of two images.
    """
    points, labels, sample_mm3 = _samples(regions)
    if settings.rigid == "region":
        moves = region_moves(images, points)
        images = [image.moved(move) for image, move in zip(images, moves, strict=True)]
        points = transform_points(moves[0], points) if drawn_on_first else points
    grid = _halfway_grid(images, points, settings)
    joint = settings.chosen_engine == "joint"
    sampled = levelled(images, grid) if joint else _for_registration(images, grid, settings)
    cells = cell_grid(grid, settings.dimensions)
    in_view = np.logical_and.reduce([coverage(image.grid, cells) for image in images]).ravel()
    membership = np.array(
        [np.isin(np.arange(labels.max() + 1), codes) for codes in structures.values()], float
    )
    order = np.argsort(years, stable=True) if years is not None else np.arange(len(images))
    drawn = _weights(points, labels, cells)

    with_whole = np.vstack([np.ones(membership.shape[1]), membership])
    insides = _partial_volumes(points, labels, sample_mm3, with_whole, grid) if joint else []

    def measure(earlier: int, later: int) -> PairChange:
        first = sampled[earlier]
        second = sampled[later]
        if joint:
            pair = measure_jointly(first, second, grid.spacing_mm, insides[0], insides[1:], backend)
        else:
            pair = measure_pair(first, second, grid.spacing_mm, settings, backend)
        weights = _carried_halfway(drawn, pair) if drawn_on_first else drawn
        usable = in_view & np.isfinite(pair.first.ravel())
        sums = [
            membership @ (weights @ np.where(usable, part.ravel(), 0)) for part in (pair.first, pair.second)
        ]
        with np.errstate(all="ignore"):
            fraction = membership @ (weights @ usable.astype(float)) / (membership @ weights.sum(axis=1))
            ratios = np.where(fraction >= _LEAST_MEASURED, np.log(sums[1] / sums[0]), np.nan)
        local = np.log(np.maximum(pair.second, 0.05) / np.maximum(pair.first, 0.05))
        errors_pct = None if pair.misfit_errors is None else pair_errors_pct(ratios, pair.misfit_errors)
        return PairChange(ratios, errors_pct, local, fraction)

    trajectory = follow_visits(measure, order.tolist())
    fractions = np.array([change.measured_fractions for change in trajectory.changes])
    local = np.array([change.local for change in trajectory.changes])
    logs = trajectory.log_volumes
    sizes_mm3 = membership @ np.bincount(labels) * sample_mm3
    volumes = sizes_mm3 * np.exp(logs - logs[0] if drawn_on_first else logs)
    jacobian = np.tensordot(
        _first_to_last(years, len(images)) @ trajectory.visits_from_pairs, local, 1
    ).astype(np.float32)
    occupied = np.unique(np.rint(transform_points(np.linalg.inv(cells.affine), points)[:, 0]))
    errors = np.empty(0) if trajectory.errors_pct is None else trajectory.errors_pct.T
    return Atrophy(
        volumes_mm3=dict(zip(structures, volumes.T, strict=True)),
        log_jacobian=Image(np.nan_to_num(jacobian) * in_view.reshape(cells.shape), cells.affine),
        closure_error_pct=trajectory.closure_error_pct,
        measured_fraction=float(fractions[:, 0].min()),
        failed_slices=[n for n in range(len(jacobian)) if n in occupied and np.isnan(jacobian[n]).any()],
        errors_pct=dict(zip(structures, errors, strict=False)),
    )


def _for_registration(images: Sequence[Image], grid: Grid, settings: DbmSettings) -> list[Array]:
    cubic = settings.registration.cubic
    return details(images, grid, settings.shading_sigma_mm, cubic=cubic, blank_edges=settings.blank_edges)


def _samples(regions: Image) -> tuple[Array, Array, float]:
    """Points that fill the regions evenly, their labels, and the volume for which each stands."""
    index = np.argwhere(regions.data > 0)
    splits = (
        np.ceil(regions.grid.spacing_mm / _SAMPLE_MM - 1e-3).astype(int)
        if len(index) < 2e5
        else np.ones(3, int)
    )
    offsets = (np.indices(splits.tolist()).reshape(3, -1).T + 0.5) / splits - 0.5
    points = transform_points(regions.affine, (index[:, None] + offsets).reshape(-1, 3))
    return (
        points,
        np.repeat(regions.data[regions.data > 0], len(offsets)),
        regions.grid.voxel_mm3 / len(offsets),
    )


def _partial_volumes(
    points_mm: Array, labels: Array, sample_mm3: float, membership: Array, grid: Grid
) -> list[Array]:
    """For each structure, the partial volume of each voxel."""
    counts = membership @ _weights(points_mm, labels, grid)
    fractions = (counts * sample_mm3 / grid.voxel_mm3).astype(np.float32).reshape(-1, *grid.shape)
    # Points and voxels lie on different lattices, whose beat the blur removes.
    return [ndimage.gaussian_filter(fraction, 0.5) for fraction in fractions]


def _halfway_grid(images: Sequence[Image], points_mm: Array, settings: DbmSettings) -> Grid:
    if settings.modality == "t2":
        return slab_grid([image.grid for image in images], points_mm, settings.margin_mm)
    grid = spanning(points_mm, settings.margin_mm, settings.spacing_mm)
    if settings.dimensions == 3:
        return grid
    # Coronal slices, across the hippocampus.
    return Grid((grid.shape[1], grid.shape[0], grid.shape[2]), grid.affine[:, [1, 0, 2, 3]])


def _carried_halfway(weights: sparse.csr_array, pair: Pair) -> sparse.csr_array:
    """Give each halfway cell the weights of the place in the first image that it came from.

    Moving the points instead would crowd them where cells grew, and count that deformation twice.
    """
    field = pair.first_from_half
    for axis in np.flatnonzero(np.array(field.shape[1:]) > pair.first.shape):
        field = (np.delete(field, 0, axis + 1) + np.delete(field, -1, axis + 1)) / 2
    volumes = weights.astype(np.float32).toarray().reshape(-1, *pair.first.shape)
    return sparse.csr_array(pull(volumes, np.ascontiguousarray(field)).reshape(weights.shape))


def _weights(points_mm: Array, labels: Array, cells: Grid) -> sparse.csr_array:
    """How many of each label's points lie in each cell."""
    index = np.rint(transform_points(np.linalg.inv(cells.affine), points_mm)).astype(int)
    flat = np.ravel_multi_index(tuple(index.T), cells.shape, mode="clip")
    return sparse.csr_array((np.ones(len(flat)), (labels, flat)), (labels.max() + 1, np.prod(cells.shape)))


def _first_to_last(years: Sequence[float] | None, count: int) -> Array:
    """Compute the weights of the visits in a straight line's rise over the whole span."""
    times = (
        np.array(years, float) if years is not None and np.ptp(years) > 0 else np.arange(count, dtype=float)
    )
    centred = times - times.mean()
    return centred * np.ptp(times) / (centred @ centred)
