"""Change of the neighbours by DBM: the hippocampus's joint fit, with a flow for each of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.filters import gaussian
from longhippo.dbm.expected import Expected, flow_of
from longhippo.dbm.halfway import white_level
from longhippo.dbm.joint import PLAN, measure_expecting
from longhippo.dbm.pair import on_cells
from longhippo.dbm.trajectory import PairChange, follow_visits, pair_errors_pct
from longhippo.segmentation.neighbours.placement import GRID
from longhippo.segmentation.neighbours.segment import ramp
from longhippo.segmentation.neighbours.structures import HORN, NAMES

_MARGIN_VOXELS = 4
_PLAN = replace(
    PLAN,
    bands_mm=[(1.4, 3.0), (0.8, 1.8), (0.5, 1.2), (0.5, 1.2)],
    iterations=12,
    stiffness_mm2=8.0,
    tolerance=1.5,
)
_NEAR_SIGMA_VOXELS = 3.0
# The regions are thin, and a softer border would carry their change outside.
_BORDER_SIGMA_MM = 0.2
# Of white matter's intensity.
_ARTERY_ABOVE = 1.25
# Change is summed over the regions as labelled: a faint rim of partial volume would dilute it.
_INSIDE_RAMP = (0.4, 0.6)
# How far each is expected to change, against the hippocampus in its axis fit.
_GREY_SCALE = 6.0
_HORN_SCALE = 40.0
_CSF_SCALE = 15.0
_TISSUE_SCALE = 3.0


@dataclass(frozen=True, eq=False)
class Change:
    """The neighbours over a person's visits. The first two are shaped (visit, region).

    `log_ratios` are against the mean anatomy, and `errors_pct` their standard errors. `mean_from_visit`
    holds a displacement on `GRID` for each visit.
    """

    log_ratios: Array
    errors_pct: Array
    mean_from_visit: Array


def measure_change(
    images: Sequence[Array], partial_volumes: Array, hippocampus: Array, csf: Array, backend: Backend = "cpu"
) -> Change:
    """Measure each region's change over visits that are given in order of time.

    All lie on `GRID`. `partial_volumes`, `hippocampus` and `csf` are those of the mean of the visits.
    """
    block = _bounds(partial_volumes.sum(axis=0) + hippocampus > 0.25)
    inside = ramp(partial_volumes[:, *block], _INSIDE_RAMP)
    expected = Expected.of_flows(_flows(inside, hippocampus[block], csf[block]))
    shared = np.logical_and.reduce([image[block] > 0 for image in images])
    levelled = _without_arteries([image[block] / white_level(image[block][shared]) for image in images])
    in_cells = on_cells(inside)

    def measure(earlier: int, later: int) -> PairChange:
        pair = measure_expecting(
            levelled[earlier],
            levelled[later],
            GRID.spacing_mm,
            lambda _: expected,
            list(inside),
            _PLAN,
            backend,
        )
        before, after = (
            np.einsum("rijk,ijk->r", in_cells, sizes, dtype=float) for sizes in (pair.first, pair.second)
        )
        with np.errstate(invalid="ignore"):
            log_ratios = np.log(after / before)
        assert pair.misfit_errors is not None
        return PairChange(
            log_ratios, pair_errors_pct(log_ratios, pair.misfit_errors), -2 * pair.first_from_half
        )

    trajectory = follow_visits(measure, range(len(images)))
    assert trajectory.errors_pct is not None
    pair_shifts = [change.local for change in trajectory.changes]
    shifts = np.tensordot(trajectory.visits_from_pairs.astype(np.float32), pair_shifts, 1)
    beyond = [(axis.start, size - axis.stop) for axis, size in zip(block, GRID.shape, strict=True)]
    return Change(
        log_ratios=trajectory.log_volumes,
        errors_pct=trajectory.errors_pct,
        # Between visits the shifts are small, so negating one inverts it.
        mean_from_visit=np.pad(-shifts, [(0, 0), (0, 0), *beyond], mode="edge"),
    )


def _without_arteries(images: Sequence[Array]) -> list[Array]:
    """Blank the arteries around the amygdala, whose brightness follows the blood's flow on the day."""
    bright = ndimage.maximum_filter(np.max(images, axis=0) > _ARTERY_ABOVE, 3)
    return [image * ~bright for image in images]


def _flows(partial_volumes: Array, hippocampus: Array, csf: Array) -> Array:
    """Expect each region to change evenly, and likewise the hippocampus, and the CSF and tissue near them."""
    regions = np.minimum(partial_volumes.sum(axis=0) + hippocampus, 1)
    near = gaussian(regions, _NEAR_SIGMA_VOXELS) * (1 - regions)
    scales = [_HORN_SCALE if name == HORN else _GREY_SCALE for name in NAMES]
    sources = [scale * partial_volume for scale, partial_volume in zip(scales, partial_volumes, strict=True)]
    sources += [_GREY_SCALE * hippocampus, _CSF_SCALE * near * csf, _TISSUE_SCALE * near * (1 - csf)]
    return np.stack([flow_of(source, GRID.spacing_mm, _BORDER_SIGMA_MM) for source in sources])


def _bounds(mask: Array) -> tuple[slice, ...]:
    """Find the block around a mask, with a margin."""
    tight = ndimage.find_objects(mask.astype(np.uint8))[0]
    return tuple(
        slice(max(axis.start - _MARGIN_VOXELS, 0), min(axis.stop + _MARGIN_VOXELS, size))
        for axis, size in zip(tight, mask.shape, strict=True)
    )
