"""The brain's and the ventricles' volumes at every visit, with their standard errors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image
from longhippo.dbm.trajectory import PairChange, follow_visits
from longhippo.segmentation.brain.atlas import Atlas
from longhippo.segmentation.brain.change import Borders, Shift
from longhippo.segmentation.brain.grids import GRID, VENTRICLE_BLOCK
from longhippo.segmentation.brain.placement import Placement, place_template
from longhippo.segmentation.brain.segment import open_wall_pct, segment
from longhippo.segmentation.brain.structures import LEAST_COVERAGE, LEAST_FIT, TISSUE, VENTRICLES
from longhippo.segmentation.brain.visits import (
    Scale,
    Visit,
    mean_of,
    on_grid,
    scale_from_skull,
    shown_fraction,
)

# The parts of a pair's standard error, for the brain and each ventricle. A ventricle's true volume varies
# from day to day (Maclaren 2014), which no fit shows, and which weighs most in a small one.
_FLOORS_PCT = np.array([0.15, 1.5, 1.5])
_FLOORS_MM3 = np.array([0.0, 200.0, 200.0])
_PCT_PER_MISFIT = np.array([14.0, 60.0, 60.0])
# The fraction of a change that is detected varies with its mechanism.
_FRACTIONS_OF_CHANGE = np.array([0.1, 0.05, 0.05])
_LEAST_VENTRICLE_IN_VIEW = 0.95


@dataclass(frozen=True, eq=False)
class Brain:
    """One person's results. Tables are shaped (visit, structure): the brain, then each ventricle.

    NaN marks what was not measured.
    """

    volumes_mm3: Array
    errors_pct: Array
    labels: list[Image]
    """Over each visit's scan."""
    coverage: float
    """The fraction of the template's brain that every visit shows."""
    head_size_mm3: float
    """The mean over the visits whose skull was found."""
    scale: Scale
    fit: float = np.nan
    open_wall_pct: float = np.nan
    misfits: list[float] = field(default_factory=list)
    """For each visit, that of its best pair. Empty if no change was measured."""


def measure_brain(
    load: Callable[[], Iterable[Image]],
    scan_from_subject: Sequence[Array],
    subject_from_template: Array,
    atlas: Atlas,
    undistort: bool = True,
) -> Brain:
    """Segment the mean of the prepared scans that `load` yields, and follow it over the visits.

    With `undistort`, the scanner's scale is taken from the skull, if every scan shows one.
    """
    poses = np.array(scan_from_subject)
    scale = Scale.drifting(len(poses))
    if undistort and len(poses) > 1:
        scale = scale_from_skull(map(Image.moved, load(), np.linalg.inv(poses)), subject_from_template)
    if scale.stretches is not None:
        poses = poses @ scale.stretches
    visits = [on_grid(scan, pose @ subject_from_template) for scan, pose in zip(load(), poses, strict=True)]
    found = _unmeasured(visits, scale)
    if found.coverage < LEAST_COVERAGE:
        return found
    mean = mean_of(visits)
    placement = place_template(mean, atlas)
    found = replace(found, fit=placement.fit)
    if placement.fit < LEAST_FIT:
        return found
    return _measured(found, visits, mean, placement, GRID.moved(subject_from_template).voxel_mm3)


def _unmeasured(visits: Sequence[Visit], scale: Scale) -> Brain:
    head_sizes_mm3 = [visit.head_size_mm3 for visit in visits if np.isfinite(visit.head_size_mm3)]
    missing = np.full((len(visits), 1 + len(VENTRICLES)), np.nan)
    return Brain(
        volumes_mm3=missing,
        errors_pct=missing,
        labels=[Image(np.zeros((2, 2, 2), np.uint8), visit.scan_grid.affine) for visit in visits],
        coverage=shown_fraction(visits),
        head_size_mm3=float(np.mean(head_sizes_mm3)) if head_sizes_mm3 else np.nan,
        scale=scale,
    )


def _measured(
    found: Brain, visits: list[Visit], mean: Array, placement: Placement, voxel_mm3: float
) -> Brain:
    """Fill in the volumes, the label maps and, of several visits, the change."""
    in_view = np.logical_and.reduce([visit.in_view for visit in visits])
    levels = placement.levels(mean)
    segmentation = segment(mean, placement)
    labels = segmentation.labels()
    mean_mm3 = voxel_mm3 * np.array([np.count_nonzero(labels == label) for label in (TISSUE, *VENTRICLES)])
    mean_mm3[mean_mm3 == 0] = np.nan
    for side, on_side in enumerate((placement.is_left, ~placement.is_left), start=1):
        expected = on_side & (placement.atlas.ventricles > 0.5)
        if in_view[VENTRICLE_BLOCK][expected].sum() < _LEAST_VENTRICLE_IN_VIEW * expected.sum():
            mean_mm3[side] = np.nan

    def label_map(visit: Visit) -> Image:
        of_visit = segment(visit.image, placement) if len(visits) > 1 else segmentation
        return of_visit.labels_on(visit.scan_grid, visit.scan_from_template)

    found = replace(
        found,
        volumes_mm3=np.tile(mean_mm3, (len(visits), 1)),
        labels=parallel_map(label_map, visits),
        open_wall_pct=open_wall_pct(mean, segmentation, levels),
    )
    if len(visits) == 1:
        return found
    return _followed(found, visits, Borders(mean, labels, placement.envelope, in_view, levels))


def _followed(found: Brain, visits: Sequence[Visit], borders: Borders) -> Brain:
    """Carry the volumes of the mean to each visit."""
    misfits: dict[tuple[int, int], float] = {}

    def measure(earlier: int, later: int) -> PairChange:
        shift = borders.shift(visits[earlier].image, visits[later].image)
        misfits[earlier, later] = shift.misfit
        return PairChange(shift.log_ratios, _errors_pct(shift, found.volumes_mm3[0]), shift.log_ratios)

    numbers = range(len(visits))
    trajectory = follow_visits(measure, numbers)
    assert trajectory.errors_pct is not None
    return replace(
        found,
        volumes_mm3=found.volumes_mm3 * np.exp(trajectory.log_volumes),
        errors_pct=np.hypot(trajectory.errors_pct, found.scale.errors_pct[:, None]),
        misfits=[min(misfit for pair, misfit in misfits.items() if visit in pair) for visit in numbers],
    )


def _errors_pct(shift: Shift, volumes_mm3: Array) -> Array:
    floors_pct = np.hypot(_FLOORS_PCT, 100 * _FLOORS_MM3 / volumes_mm3)
    parts = [floors_pct, _PCT_PER_MISFIT * shift.misfit, 100 * _FRACTIONS_OF_CHANGE * shift.log_ratios]
    return np.linalg.norm(parts, axis=0)
