"""Stage 3: a rigid mean space that favours no visit (Iglesias 2016, Das 2012), and the visits in it.

The space has the template's orientation and the person's size. Every visit is fitted to the mean of
all, in rounds, so their order does not matter and the cost is linear in their number.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.filters import gaussian
from longhippo.core.findings import Fact, Findings, Measure
from longhippo.core.image import Grid, Image, antialiased, coverage, mean_image, resample
from longhippo.models.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.preprocess.faults.saturation import (
    LEAST_RANGE_RATIO,
    WhiteMatter,
    common_caps,
    toned_like,
    white_matter_ranges,
)
from longhippo.preprocess.faults.shift import slice_shift
from longhippo.preprocess.harmonise.geometry import Geometry, find_geometry
from longhippo.preprocess.harmonise.skull import skull_scalings
from longhippo.registration.linear import correlation, register
from longhippo.registration.rigid import mean_rigid, rigid_part

_SPACING_MM = 2.0
_ROUND_LEVELS_MM = (4.0, 2.5, 2.0)
CAPPED_NOTE = (
    "A scan is saturated, so every visit was cut off at the same intensity and is measured below it."
)


@dataclass(frozen=True)
class MeanSpace:
    """The visits' poses in their mean space.

    The rest compare each visit with the others, and are empty for one visit. `similarity` is the correlation
    of detail, and `shifts` are the largest jumps across a plane.
    """

    scan_from_subject: list[Array]
    subject_from_template: Array
    similarity: list[float]
    shifts: Sequence[Measure] = ()
    white_matter: Sequence[WhiteMatter] = ()

    @property
    def measures(self) -> list[Measure]:
        """What the quality checks judge."""
        return [
            *(Measure(n, "visit_similarity", r) for n, r in enumerate(self.similarity)),
            *(
                Measure(n, "white_matter_range", white.range_ratio)
                for n, white in enumerate(self.white_matter)
            ),
            *self.shifts,
        ]


def mean_space(scans: Iterable[Image], scan_from_template: Sequence[Array]) -> MeanSpace:
    """Align the visits rigidly. Only a coarse copy of each is kept, so `scans` may load them one by one."""
    poses = [rigid_part(affine, BRAIN_CENTRE_MM) for affine in scan_from_template]

    def subject_from_template() -> Array:
        return np.mean([np.linalg.inv(p) @ a for p, a in zip(poses, scan_from_template, strict=True)], axis=0)

    if len(poses) == 1:
        return MeanSpace(poses, subject_from_template(), [])
    brains = [
        resample(antialiased(scan, _SPACING_MM), _coarse_grid(scan, affine), outside=None)
        for scan, affine in zip(scans, scan_from_template, strict=True)
    ]
    brain = brain_mask().moved(subject_from_template())
    grid = brain_grid(_SPACING_MM)
    mask = resample(brain, grid, order=0, outside=False).data
    for level_mm in _ROUND_LEVELS_MM:
        poses = _fit_to_mean(brains, poses, grid, mask, level_mm)
    return MeanSpace(poses, subject_from_template(), *_compared(brains, poses, grid, mask))


def _coarse_grid(scan: Image, scan_from_template: Array) -> Grid:
    """Make a coarse grid over the part of the brain that the scan has in view."""
    block = scan.cropped_to(brain_grid(_SPACING_MM).moved(scan_from_template)).grid
    step = np.maximum(0.75 * _SPACING_MM / block.spacing_mm, 1.0)
    shape = (np.array(block.shape) - 1) // step + 1
    return Grid(tuple(int(n) for n in shape), block.affine @ np.diag([*step, 1.0]))


def _in_subject(scans: Sequence[Image], scan_from_subject: Sequence[Array]) -> list[Image]:
    return [scan.moved(np.linalg.inv(pose)) for scan, pose in zip(scans, scan_from_subject, strict=True)]


def _fit_to_mean(
    scans: list[Image], poses: list[Array], grid: Grid, mask: Array, level_mm: float
) -> list[Array]:
    moved = _in_subject(scans, poses)
    mean = mean_image(moved, grid)
    steps = parallel_map(lambda scan: register(mean, scan, mask, np.eye(4), levels_mm=[level_mm]), moved)
    undo_drift = np.linalg.inv(mean_rigid(steps, BRAIN_CENTRE_MM))
    return [pose @ step @ undo_drift for pose, step in zip(poses, steps, strict=True)]


def _compared(
    scans: list[Image], poses: list[Array], grid: Grid, mask: Array
) -> tuple[list[float], list[Measure], list[WhiteMatter]]:
    """Compare folding patterns, which tell another person's scan from a visit, and show a jump."""
    moved = _in_subject(scans, poses)
    seen = np.array([coverage(scan.grid, grid) for scan in moved])
    sampled = parallel_map(lambda scan: resample(scan, grid, outside=None).data, moved)
    everywhere = mask & seen.all(axis=0)
    white_matter = white_matter_ranges(np.array([volume[everywhere] for volume in sampled]))
    ratios = [white.range_ratio for white in white_matter]
    if min(ratios, default=1) < LEAST_RANGE_RATIO:
        # Saturation moves edges, which would pass for a jump.
        sampled = toned_like(sampled, int(np.argmin(ratios)), everywhere)
    details = np.array([volume - gaussian(volume, 4.0 / grid.spacing_mm) for volume in sampled]) * seen
    total = details.sum(axis=0)
    others_seen = seen.sum(axis=0, dtype=np.float32) - 1
    similarity = []
    shifts = []
    for visit, detail in enumerate(details):
        overlap = mask & seen[visit] & (others_seen > 0)
        others = Image((total - detail) / np.maximum(others_seen, 1), grid.affine)
        similarity.append(correlation(detail[overlap], others.data[overlap]))
        shifts.append(
            replace(slice_shift(detail, others, overlap, scans[visit].grid, poses[visit]), visit=visit)
        )
    # A part of one visit's jump shows in the others too. Of two, either may be the one that has it.
    if len(scans) > 2:
        shifts = [max(shifts, key=lambda shift: shift.value)]
    return similarity, shifts, white_matter


@dataclass(frozen=True, eq=False)
class Placement:
    """The visits' poses, and their geometry at each place where that was judged."""

    scan_from_subject: list[Array]
    geometry: Geometry | None
    findings: Findings
    geometry_deferred: bool = False
    """The geometry is to be judged, but the places were not known yet."""


def place_visits(
    load: Callable[[], Iterable[Image]],
    space: MeanSpace,
    places_mm: Sequence[Array] | None,
    *,
    correct_scaling: bool,
    undistort: bool,
) -> Placement:
    """Place the visits, and correct or only measure the scanner's geometry.

    `correct_scaling` always undoes the skull's affine stretch. Else `undistort` judges for each of
    `places_mm`, or leaves that to the caller if they are None.
    """
    poses = space.scan_from_subject
    findings = Findings(measures=space.measures)
    if len(poses) < 2:
        return Placement(poses, None, findings)
    if undistort and not correct_scaling:
        if places_mm is None:
            return Placement(poses, None, findings, geometry_deferred=True)
        scans = (scan.moved(np.linalg.inv(pose)) for scan, pose in zip(load(), poses, strict=True))
        geometry = find_geometry(scans, space.subject_from_template, places_mm)
        return Placement(poses, geometry, findings + geometry.findings)
    scalings = skull_scalings(load(), poses, space.subject_from_template)
    if scalings is None:
        return Placement(poses, None, findings + Findings.stating(Fact.NO_SKULL))
    metric = "corrected_scale_pct" if correct_scaling else "skull_scale_pct"
    findings += Findings(
        measures=[Measure(n, metric, 100 * (np.linalg.det(s) - 1)) for n, s in enumerate(scalings)]
    )
    if correct_scaling:
        poses = [pose @ scaling for pose, scaling in zip(poses, scalings, strict=True)]
        findings += Findings(notes=["Volumes are corrected for the scanner's scale, as the skull shows it."])
    return Placement(poses, None, findings)


def capped_alike(
    load: Callable[[], Iterable[Image]], ceilings: Sequence[Image | None], space: MeanSpace
) -> Iterator[Image]:
    """Yield each visit's prepared scan, cut off at the lowest ceiling. Yield nothing if none is saturated."""
    subject_from_scan = np.linalg.inv(space.scan_from_subject)
    limits = [
        ceiling and ceiling.moved(matrix) for ceiling, matrix in zip(ceilings, subject_from_scan, strict=True)
    ]
    for visit, white in enumerate(space.white_matter):
        if limits[visit] is None and white.range_ratio < LEAST_RANGE_RATIO:
            limits[visit] = Image(np.full((2, 2, 2), white.start, np.float32), np.eye(4))
    if not any(limits):
        return
    caps = common_caps(map(Image.moved, load(), subject_from_scan), limits, space.subject_from_template)
    for scan, cap, matrix in zip(load(), caps, subject_from_scan, strict=True):
        yield scan.with_data(cap.applied(scan.moved(matrix)).data)
