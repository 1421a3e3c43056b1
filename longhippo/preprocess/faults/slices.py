"""Slices that were lost, doubled or damaged, found in a single scan.

Anatomy changes by about as much from each slice to the next. Across a lost slice it changes twice as much,
in the same way and all over the plane, and across a doubled one it does not change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.findings import Measure
from longhippo.core.image import Grid, Image, resample, transform_points, translation
from longhippo.models.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.registration.rigid import linear_about

# Means over blocks are free of noise. Each tile of blocks has one vote, so that no single structure decides.
_BLOCK_MM = 3.0
_TILE_BLOCKS = 6
_FEWEST_TILES = 14
_HEAD_OVER_BRAIN = 1.12
# Of white matter: a tile that changes less than this between slices is empty.
_LEAST_CHANGE = 0.002
# Sound scans stay above 0.7, below 1.1 and below 1.0.
_DOUBLED_BELOW = 0.5
_LOST_ABOVE = 1.2
# A step of intensity changes every voxel in one direction, and a gap does not.
_MOST_BRIGHTENING = 0.4
# The estimated distances, in slices, from which one, two and more slices are lost. Noise lowers them.
_GAPS = (1.45, 2.3, 3.2)
_ABRUPT_ABOVE = 1.2
# Thick slices differ nearly as much as slices twice as far apart, so a lost one does not show.
_LEAST_GROWTH = 1.45
# Nearest-neighbour resampling doubles or drops many slices, and leaves the head's size right.
_MOST_MENDED = 3
_MOST_NAMED = 4
_TOLD = {-1: "A slice was doubled", 1: "A slice was lost", 2: "Two slices were lost"}


@dataclass(frozen=True)
class SliceFault:
    """A fault between the slices `index` and `index` + 1 of a voxel axis.

    `missing` counts the slices that were lost there. It is -1 for a doubled slice, and 0 for other damage.
    """

    axis: int
    index: int
    missing: int
    place: str


def find_slice_faults(scan: Image, scan_from_template: Array) -> list[SliceFault]:
    """Search each voxel axis of a scan whose white matter is at 1."""
    head_from_template = scan_from_template @ linear_about(_HEAD_OVER_BRAIN * np.eye(3), BRAIN_CENTRE_MM)
    head = brain_mask().moved(head_from_template)
    block = scan.cropped_to(brain_grid(4.0, 0.0).moved(head_from_template))
    corner = np.rint(np.linalg.solve(scan.affine, block.affine[:, 3])).astype(int)
    return [
        SliceFault(axis, int(corner[axis] + index), missing, plane_name(block.grid, axis, index + 0.5))
        for axis in range(3)
        for index, missing in _faults_along(block, head, axis).items()
    ]


def plane_name(grid: Grid, axis: int, index: float) -> str:
    """Say where a slice lies as a viewer shows it, such as ``sagittal, x = -26 mm``."""
    middle = (np.array(grid.shape) - 1) / 2
    middle[axis] = index
    nearest = int(np.abs(grid.affine[:3, axis]).argmax())
    position_mm = transform_points(grid.affine, middle)[nearest]
    return f"{('sagittal', 'coronal', 'axial')[nearest]}, {'xyz'[nearest]} = {position_mm:.0f} mm"


def mended(scan: Image, faults: Sequence[SliceFault]) -> Image:
    """Drop doubled slices and interpolate lost ones. The two sides of a fault move equally far."""
    data = scan.data
    shift = np.zeros(3)
    for fault in sorted(faults, key=lambda fault: -fault.index):
        if fault.missing:
            slices = np.moveaxis(data, fault.axis, 0)
            before, after = np.split(slices, [fault.index + 1])
            filling = _between(before, after, fault.missing) if fault.missing > 0 else before[:0]
            joined = np.concatenate([before, filling, after[max(-fault.missing, 0) :]])
            data = np.moveaxis(joined, 0, fault.axis)
            shift[fault.axis] -= fault.missing / 2
    return (
        Image(np.ascontiguousarray(data), scan.affine @ translation(shift)) if data is not scan.data else scan
    )


def slice_measures(faults: Sequence[SliceFault]) -> list[Measure]:
    """Count the slices that are mended, and the places with other damage, and say where they are."""
    repairs = [fault for fault in faults if fault.missing]
    told = [f"{_TOLD[fault.missing]}: {fault.place}." for fault in repairs]
    places = [fault.place for fault in faults if not fault.missing]
    named = "; ".join(places[:_MOST_NAMED]) + ("; and more" if len(places) > _MOST_NAMED else "")
    return [
        Measure(None, "mended_slices", sum(abs(fault.missing) for fault in repairs), " ".join(told)),
        Measure(None, "damaged_slices", len(places), f"Where: {named}." if places else ""),
    ]


def _between(before: Array, after: Array, count: int) -> Array:
    """Interpolate `count` slices by the cubic through two slices on each side."""
    known = np.concatenate([before[-2:], after[:2]])
    weights = np.vander(np.arange(1, count + 1), 4) @ np.linalg.inv(np.vander([-1, 0, count + 1, count + 2]))
    filling = np.tensordot(weights.astype(np.float32), known, 1)
    # What was stripped away stays empty.
    return np.maximum(filling, 0) * (known[1:3] > 0).any(axis=0)


def _faults_along(scan: Image, head: Image, axis: int) -> dict[int, int]:
    """Give `SliceFault.missing` by index."""
    changes = _changes(scan, head, axis)
    if changes is None:
        return {}
    single = changes.single
    fine = changes.fine
    adjacent = _neighbours(single, [1])
    around = np.median(_neighbours(single, [1, 2]), axis=-1)
    # The lower quartile, since a gap shows all over the plane and a flat structure only in a part.
    widened = changes.vote(single, adjacent.mean(axis=-1), 0.25)
    growth = changes.vote(np.median(_neighbours(changes.double, [2, 3]), axis=-1), around)
    ratio = changes.vote(single, around)
    roughness = changes.vote(fine, np.median(_neighbours(fine, [1, 2, 3]), axis=-1))
    doubled = ratio < _DOUBLED_BELOW
    lost = (
        (np.minimum(widened, ratio - 0.1) > _LOST_ABOVE)
        & (growth > _LEAST_GROWTH)
        & (roughness < 1.15 * ratio)
    )
    brightening = changes.brightening - _neighbours(changes.brightening, [1]).mean(axis=-1)
    lost &= np.abs(changes.vote(brightening, np.ones(1))) < _MOST_BRIGHTENING
    abrupt = _is_abrupt(changes, single) | _is_abrupt(changes, fine)
    # A slice that is blank, swapped or striped differs from both its neighbours, and is not a gap.
    crowded = np.convolve(lost | abrupt, np.ones(7), "same") > 1
    # Change grows as a power of the distance.
    counts = np.digitize(ratio ** (1 / np.log2(np.maximum(growth, _LEAST_GROWTH))), _GAPS)
    missing = np.where(lost & ~crowded & (counts < len(_GAPS)), counts, 0) - (doubled & ~crowded)
    if np.count_nonzero(missing) > _MOST_MENDED:
        missing[:] = 0
    return {int(index): int(missing[index]) for index in np.flatnonzero(doubled | lost | abrupt)}


@dataclass(frozen=True, eq=False)
class _Changes:
    """The mean absolute change from each slice to the next, shaped (slice, tile)."""

    single: Array
    double: Array
    """To the slice after the next."""
    fine: Array
    """Of single voxels, where the others are of blocks."""
    brightening: Array
    """The signed change over the absolute one."""
    voters: Array

    def vote(self, values: Array, usual: Array, quantile: float = 0.5) -> Array:
        """Take a quantile of the tiles' ratios in each slice. It is NaN where too little shows."""
        ranked = np.sort(np.where(self.voters, values / np.maximum(usual, 1e-6), np.inf))
        counts = self.voters.sum(axis=1)
        chosen = ranked[np.arange(len(counts)), (quantile * counts).astype(int)]
        return np.where(counts >= _FEWEST_TILES, chosen, np.nan)


def _is_abrupt(changes: _Changes, values: Array) -> Array:
    """Compare with the rougher side, two to four slices away, where a damaged slice leaves no trace."""
    sides = _neighbours(values, [2, 3, 4]).reshape(*values.shape, 2, 3)
    return changes.vote(values, np.median(sides, axis=-1).max(axis=-1), 0.25) > _ABRUPT_ABOVE


def _changes(scan: Image, head: Image, axis: int) -> _Changes | None:
    order = [axis, *(other for other in range(3) if other != axis)]
    steps = np.maximum(np.rint(_BLOCK_MM / scan.grid.spacing_mm[order]), 1).astype(int)
    steps[0] = 1
    tile = steps * [1, _TILE_BLOCKS, _TILE_BLOCKS]
    slices = scan.data.transpose(order)
    counts = slices.shape // tile
    if counts[0] < 12 or counts[1:].prod() < _FEWEST_TILES:
        return None
    slices = slices[:, : counts[1] * tile[1], : counts[2] * tile[2]]
    affine = scan.affine[:, [*order, 3]] @ translation((tile - 1) / 2) @ np.diag([*tile, 1])
    in_head = resample(head, Grid(tuple(counts), affine), order=0, outside=False).data[:-1]
    changes = np.diff(_block_means(slices, *steps[1:]), axis=0)
    single = _tiles(np.abs(changes))
    # The edge of a field of view or of a defacing has nothing on one side, and is no fault.
    filled = _neighbours(single, [3, 4]).reshape(*single.shape, 2, 2).max(axis=-1).min(axis=-1)
    return _Changes(
        single=single,
        double=_tiles(np.abs(changes + np.roll(changes, -1, axis=0))),
        fine=_tiles(np.abs(np.diff(slices[:, :: steps[1], :: steps[2]], axis=0))),
        brightening=_tiles(changes) / (single + 1e-9),
        voters=in_head.reshape(single.shape) & (filled > _LEAST_CHANGE),
    )


def _block_means(slices: Array, rows: int, columns: int) -> Array:
    bands = reduce(np.add, (slices[:, row::rows] for row in range(rows)))
    return reduce(np.add, (bands[:, :, column::columns] for column in range(columns))) / np.float32(
        rows * columns
    )


def _tiles(blocks: Array) -> Array:
    return _block_means(blocks, _TILE_BLOCKS, _TILE_BLOCKS).reshape(len(blocks), -1)


def _neighbours(values: Array, distances: list[int]) -> Array:
    """Stack the values of the slices at these distances before each slice, and then of those after it."""
    reach = max(distances)
    padded = np.pad(values, [(reach, reach), (0, 0)])
    starts = [reach + sign * distance for sign in (-1, 1) for distance in distances]
    return np.stack([padded[start : start + len(values)] for start in starts], axis=-1)
