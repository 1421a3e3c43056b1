"""A person's scans on `GRID`, free of the scanner's scale, and the part of the brain that they show."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.findings import Fact
from longhippo.core.image import Grid, Image, antialiased, coverage, resample, transform_points
from longhippo.models.template import BRAIN_CENTRE_MM
from longhippo.preprocess.harmonise.geometry import find_geometry
from longhippo.segmentation.brain.grids import GRID, HALVED_GRID, doubled, halved
from longhippo.segmentation.brain.placement import halved_template
from longhippo.segmentation.brain.skull import head_size_mm3

# Of each visit. Phantoms show a mean absolute change of 0.33% between two (Clarkson 2009): an SD of 0.41%.
DRIFT_PCT = 0.41 / 2**0.5
# Below this fraction of white matter's intensity, a voxel may have been stripped away.
_BLANK = 0.02
_FINE_VOXELS_MM = 0.8


@dataclass(frozen=True, eq=False)
class Scale:
    """The scanner's scale at each visit, and the standard error that it leaves in a volume."""

    stretches: Array | None
    """Of subject space. None where they were not measured."""
    errors_pct: Array

    @classmethod
    def drifting(cls, count: int) -> Scale:
        """Allow for the usual drift at each of so many visits."""
        return cls(None, np.full(count, DRIFT_PCT))


@dataclass(frozen=True, eq=False)
class Visit:
    """One scan on `GRID`."""

    image: Array
    in_view: Array
    scan_grid: Grid
    scan_from_template: Array
    head_size_mm3: float


def scale_from_skull(heads: Iterable[Image], subject_from_template: Array) -> Scale:
    """Measure the scale at the brain's centre, in two or more prepared scans that lie in subject space.

    Even a slight one is undone, since a year's loss is slight too.
    """
    centre_mm = transform_points(subject_from_template, BRAIN_CENTRE_MM)
    geometry = find_geometry(heads, subject_from_template, [centre_mm], clearly=0.0)
    errors_pct = geometry.errors_pct[:, 0]
    if Fact.NO_SKULL in geometry.findings.facts:
        return Scale(None, np.hypot(DRIFT_PCT, errors_pct))
    return Scale(np.array(geometry.stretches)[:, 0], errors_pct)


def on_grid(scan: Image, scan_from_template: Array) -> Visit:
    """Interpolate a prepared scan, once."""
    moved = scan.moved(np.linalg.inv(scan_from_template)).cropped_to(GRID, margin_voxels=4)
    if scan.grid.spacing_mm.min() < _FINE_VOXELS_MM:
        moved = antialiased(moved, float(GRID.spacing_mm[0]))
    image = resample(moved, GRID, order=3, outside=None).data
    in_view = coverage(moved.grid, GRID)
    image *= in_view
    in_view &= ~_stripped(image)
    return Visit(image, in_view, scan.grid, scan_from_template, head_size_mm3(scan, scan_from_template))


def _stripped(image: Array) -> Array:
    """Mark the blank around a stripped brain. CSF and bone can be as dark, but do not reach the sides."""
    blank = image < _BLANK
    pieces, count = ndimage.label(halved(blank) > 0.9)
    is_outside = np.zeros(count + 1, bool)
    is_outside[pieces[[0, -1]]] = True
    is_outside[0] = False
    return blank & (doubled(gaussian(is_outside[pieces], 0.8)) > 0.01)


def mean_of(visits: Sequence[Visit]) -> Array:
    """Average the visits, each where it has a view."""
    total = np.zeros(GRID.shape, np.float32)
    count = np.zeros(GRID.shape, np.float32)
    for visit in visits:
        total += visit.image * visit.in_view
        count += visit.in_view
    return total / np.maximum(count, 1)


def shown_fraction(visits: Sequence[Visit]) -> float:
    """Measure how much of the template's tissue all visits show.

    Stripping takes some of the template's outer layer from any brain, so only deeper cuts count.
    """
    t1, grey, white = halved_template()
    is_outer = gaussian(t1 > 0.1, 1.5) < 0.9
    shown = np.ones(t1.shape, bool)
    for visit in visits:
        shown &= coverage(visit.scan_grid, HALVED_GRID.moved(visit.scan_from_template))
        shown &= visit.in_view[::2, ::2, ::2] | is_outer
    return float(shown[grey + white > 0.5].mean())
