"""A head's size from the outer surface of its skull, which a shrinking brain leaves as it was.

A T1w scan does not show the inner surface, as bone and CSF are both dark. So the skull counts as equally
thick in everyone.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Image, transform_points
from longhippo.models.template import BRAIN_CENTRE_MM, brain_mask
from longhippo.preprocess.locate import intracranial_volume_mm3
from longhippo.registration.linear import values_and_slopes

_THICKNESS_MM = 6.0
# Along each ray, from the template's surface.
_STEP_MM = 0.5
_DEPTHS_MM = np.arange(-1, 20, _STEP_MM)
# The rays stay above the face, the ears and the neck: heights in the template, from back to front.
_FLOOR_MM = ((-70.0, 0.0, 60.0), (-30.0, 0.0, 15.0))
_EDGE_SIGMA_MM = 1.2
# Of white matter's intensity.
_DIM = 0.3
_LEAST_RISE_PER_MM = 0.06
# So many of the rays must meet the skull this close to one smooth surface.
_AGREEMENT_MM = 2.0
_LEAST_AGREEING = 1 / 3


@cache
def _rays() -> tuple[Array, Array]:
    """Give points on the upper surface of the template's cavity, and the outward direction at each."""
    cavity = brain_mask()
    blurred = cavity.with_data(ndimage.gaussian_filter(cavity.data.astype(np.float32), 2.0, mode="constant"))
    surface = cavity.data & ~ndimage.binary_erosion(cavity.data)
    points_mm = transform_points(cavity.affine, np.argwhere(surface))[::5]
    points_mm = points_mm[points_mm[:, 2] > np.interp(points_mm[:, 1], *_FLOOR_MM)]
    slopes = values_and_slopes(blurred, points_mm)[1:4].T
    return points_mm, -slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)


def head_size_mm3(scan: Image, scan_from_template: Array) -> float:
    """Scale the template's cavity until it fits a prepared scan's skull. NaN if no skull is found."""
    points_mm, normals = _rays()
    linear = scan_from_template[:3, :3]
    starts_mm = transform_points(scan_from_template, points_mm)
    directions = normals @ np.linalg.inv(linear)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets_mm = _outer_table_mm(scan, starts_mm, directions) - _THICKNESS_MM
    found = np.isfinite(offsets_mm)
    if found.mean() < _LEAST_AGREEING:
        return np.nan
    # A growth along each axis, as a brain loses more of its height than of its width, and a shift.
    design = np.column_stack([(directions @ linear) * (points_mm - BRAIN_CENTRE_MM), directions])[found]
    errors_mm = offsets_mm[found] - np.median(offsets_mm[found])
    for _ in range(10):
        roots = 1 / np.hypot(1, errors_mm / _AGREEMENT_MM)
        fit = np.linalg.lstsq(design * roots[:, None], offsets_mm[found] * roots)[0]
        errors_mm = offsets_mm[found] - design @ fit
    if np.count_nonzero(np.abs(errors_mm) < _AGREEMENT_MM) < _LEAST_AGREEING * len(found):
        return np.nan
    return float(intracranial_volume_mm3(scan_from_template) * np.prod(1 + fit[:3]))


def _outer_table_mm(scan: Image, starts_mm: Array, directions: Array) -> Array:
    """Find on each ray where dark bone gives way to the scalp: the steepest rise. NaN where there is none."""
    points_mm = starts_mm[:, None] + _DEPTHS_MM[:, None] * directions[:, None]
    values = values_and_slopes(scan, points_mm.reshape(-1, 3))[0].reshape(len(starts_mm), -1)
    rises = ndimage.gaussian_filter1d(values, _EDGE_SIGMA_MM / _STEP_MM, axis=1, order=1) / _STEP_MM
    # Against the level there, or the edge of bright fat would win over that of a dim scalp.
    rises /= ndimage.gaussian_filter1d(values, _EDGE_SIGMA_MM / _STEP_MM, axis=1) + _DIM
    steepest = rises.max(axis=1, keepdims=True)
    is_near = np.abs(_DEPTHS_MM - _DEPTHS_MM[rises.argmax(axis=1), None]) < 2
    peaks = np.maximum(rises - 0.8 * steepest, 0) * is_near
    depths_mm = peaks @ _DEPTHS_MM / np.maximum(peaks.sum(axis=1), 1e-9)
    return np.where(steepest[:, 0] > _LEAST_RISE_PER_MM, depths_mm, np.nan)
