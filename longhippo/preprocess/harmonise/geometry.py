"""The scanner's scale and distortion at each hippocampus: undone from the skull, or else only suspected.

The brain's own size is never used, because its loss is what the study measures.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.findings import Fact, Findings, Measure
from longhippo.core.image import Image, transform_points
from longhippo.models.template import BRAIN_CENTRE_MM
from longhippo.preprocess.harmonise.distortion import Distortion, fit_distortions
from longhippo.preprocess.harmonise.skull import outside_brain_mm, shows_skull
from longhippo.registration.linear import coarsened
from longhippo.registration.rigid import linear_about

# Bone and the scalp's inner part, clear of the cortex.
_SHELL_MM = (4.0, 14.0)
# The shell ends above the face and the neck, which move: heights in the template, from back to front.
_SHELL_FLOOR_MM = ((-60.0, 0.0, 60.0), (-50.0, -20.0, 0.0))
_DETAIL_MM = 2.5
_POINTS = 24_000
# An estimate counts when it is this many times its own error.
_CLEARLY = 2.5
# By how many of its errors a fit of degree 1, 2 or 3 must differ from a simpler one. The skull's open
# base leaves the cubic fit a weak direction, along which slight faults of interpolation carry it far.
_CONTRADICTS = (0.0, 2.0, 4.0)
# Of a visit's log volume: what a change of contrast or sharpness alone does to the estimate.
_LEAST_ERROR = 0.0007
# With no skull: the false change of volume that comes with a change of the brain's shape, per unit of it.
_VOLUME_PER_SHAPE = 0.7


@dataclass(frozen=True, eq=False)
class Geometry:
    """What is undone of the scanner's geometry, and the error that is left.

    `stretches[visit][place]` follows the visit's pose, and is the identity where nothing is undone.
    """

    stretches: list[list[Array]]
    errors_pct: Array
    """Shaped (visit, place): the standard error that geometry leaves in a volume there."""
    findings: Findings


def find_geometry(
    scans: Iterable[Image],
    subject_from_template: Array,
    places_mm: Sequence[Array],
    clearly: float = _CLEARLY,
) -> Geometry:
    """Judge each visit's scale and distortion at these places.

    The prepared scans and the places lie in subject space. `scans` may load them one by one. An estimate is
    undone when it is `clearly` times its own error.
    """
    heads = [coarsened(scan, _DETAIL_MM) for scan in scans]
    centre_mm = transform_points(subject_from_template, BRAIN_CENTRE_MM)
    template_mm, outside_mm = points_by_depth()
    in_shell = np.flatnonzero(outside_mm > 0)[:_POINTS]
    shell_mm = transform_points(subject_from_template, template_mm[in_shell])
    if shows_skull(heads, shell_mm):
        outer = outside_mm[in_shell] > np.mean(_SHELL_MM)
        # The slowest fit comes first, so that the others run beside it.
        fits = fit_distortions(heads, shell_mm, centre_mm, (3, 2, 1), outer)
        return _from_skull(fits[::-1], places_mm, clearly)
    brain_mm = transform_points(subject_from_template, template_mm[outside_mm == 0][:_POINTS])
    (quadratic,) = fit_distortions(heads, brain_mm, centre_mm, (2,))
    return _from_brain(quadratic, brain_mm[:200], len(places_mm))


@cache
def points_by_depth() -> tuple[Array, Array]:
    """Draw points of the template's brain and shell, with how far each is outside the brain."""
    depth = outside_brain_mm(_SHELL_MM[1] + 4)
    outside_mm = depth.data
    points_mm = depth.grid.points_mm()
    shell = (outside_mm > _SHELL_MM[0]) & (outside_mm < _SHELL_MM[1])
    shell &= points_mm[..., 2] > np.interp(points_mm[:1, :, :1, 1], *_SHELL_FLOOR_MM)
    random = np.random.default_rng(0)
    chosen = random.permutation(np.flatnonzero(shell | (outside_mm == 0)))
    # Points off the voxel centres keep interpolation from pulling the grids into line.
    jitter_mm = random.uniform(-1, 1, (len(chosen), 3))
    return points_mm.reshape(-1, 3)[chosen] + jitter_mm, outside_mm.ravel()[chosen]


def _from_skull(
    by_degree: Sequence[Sequence[Distortion]], places_mm: Sequence[Array], clearly: float
) -> Geometry:
    stretches = []
    errors = []
    measures = []
    for visit, fits in enumerate(zip(*by_degree, strict=True)):
        fit = _simplest_sound(fits, places_mm)
        logs, log_errors = _volume_logs(fit, places_mm)
        largest_pct = 100 * float(logs[np.abs(logs).argmax()])
        if np.any(np.abs(logs) > clearly * log_errors):
            stretches.append([linear_about(np.eye(3) + fit.strain(place), place) for place in places_mm])
            errors.append(log_errors)
            measures.append(Measure(visit, "corrected_scale_pct", largest_pct))
        else:
            stretches.append([np.eye(4)] * len(places_mm))
            errors.append(np.maximum(np.abs(logs), _LEAST_ERROR))
        measures.append(Measure(visit, "geometry_error_pct", 100 * float(errors[-1].max())))
    return Geometry(stretches, 100 * np.array(errors), Findings(measures=measures))


def _volume_logs(fit: Distortion, places_mm: Sequence[Array]) -> tuple[Array, Array]:
    """Return the log of the volume's stretch at each place, and its standard error."""
    logs = np.array([np.trace(fit.strain(place)) for place in places_mm])
    return logs, np.hypot([fit.volume_error(place) for place in places_mm], _LEAST_ERROR)


def _simplest_sound(fits: Sequence[Distortion], places_mm: Sequence[Array]) -> Distortion:
    """Choose the first fit that no richer one, with its larger errors, clearly contradicts (Lepski 1991)."""
    logs, errors = np.swapaxes([_volume_logs(fit, places_mm) for fit in fits], 0, 1)
    reaches = errors * np.array(_CONTRADICTS)[:, None]
    for index, fit in enumerate(fits[:-1]):
        if np.all(np.abs(logs - logs[index])[index + 1 :] <= reaches[index + 1 :]):
            return fit
    return fits[-1]


def _from_brain(fits: Sequence[Distortion], brain_mm: Array, place_count: int) -> Geometry:
    """Judge by the brain's shape, which a distortion changes and atrophy hardly does."""
    shapes_pct = []
    for fit in fits:
        strains = np.array([fit.strain(point) for point in brain_mm])
        shears = strains - np.trace(strains, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
        shapes_pct.append(100 * float(np.sqrt(np.sum(shears**2) / len(shears))))
    errors_pct = _VOLUME_PER_SHAPE * np.array(shapes_pct)
    measures = [Measure(visit, "shape_change_pct", pct) for visit, pct in enumerate(shapes_pct)]
    measures += [Measure(visit, "geometry_error_pct", float(pct)) for visit, pct in enumerate(errors_pct)]
    return Geometry(
        [[np.eye(4)] * place_count] * len(fits),
        np.repeat(errors_pct[:, None], place_count, axis=1),
        Findings(measures=measures) + Findings.stating(Fact.NO_SKULL),
    )
