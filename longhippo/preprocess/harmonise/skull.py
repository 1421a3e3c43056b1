"""Changes of the scanner's scale, read from the skull: it keeps its size while the brain shrinks."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image, coverage, resample
from longhippo.models.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.registration.linear import coarsened, register, values_and_slopes
from longhippo.registration.rigid import rigid_part

# Bone and scalp, clear of the cortex, and above the face and neck, which move.
_SHELL_MM = (5.0, 16.0)
_ABOVE_MNI_MM = -5.0
_LEAST_SHELL_INTENSITY = 0.15
_LEAST_SHELL_IN_VIEW = 0.4


def outside_brain_mm(margin_mm: float) -> Image:
    """Map the distance from the template's brain, on a 2 mm grid with this margin."""
    brain = resample(brain_mask(), brain_grid(2.0, margin_mm), order=0, outside=False)
    return brain.with_data(ndimage.distance_transform_edt(~brain.data, 2.0))


def shows_skull(heads: Sequence[Image], shell_mm: Array) -> bool:
    """Tell whether all the prepared scans show tissue at enough of these points outside the brain."""
    sampled = np.array([values_and_slopes(head, shell_mm) for head in heads])
    seen = sampled[:, 4].min(axis=0) > 0
    if seen.mean() < _LEAST_SHELL_IN_VIEW:
        return False
    return bool(sampled[:, 0, seen].mean(axis=1).min() >= _LEAST_SHELL_INTENSITY)


def skull_scalings(
    scans: Iterable[Image], scan_from_subject: Sequence[Array], subject_from_template: Array
) -> list[Array] | None:
    """Find the stretch of subject space that each visit's skull shows against the mean; None without one."""
    depth = outside_brain_mm(_SHELL_MM[1] + 4)
    shell = (depth.data > _SHELL_MM[0]) & (depth.data < _SHELL_MM[1])
    shell &= depth.grid.points_mm()[..., 2] > _ABOVE_MNI_MM
    grid = depth.grid.moved(subject_from_template)
    posed = zip(scans, scan_from_subject, strict=True)
    heads = [coarsened(scan, 2.0).moved(np.linalg.inv(pose)) for scan, pose in posed]
    if not shows_skull(heads, grid.points_mm()[shell]):
        return None
    total = np.zeros(grid.shape)
    for head in heads:
        total += resample(head, grid, outside=None).data
        shell &= coverage(head.grid, grid)
    mean = Image((total / len(heads)).astype(np.float32), grid.affine)
    fits = parallel_map(
        lambda head: register(mean, head, shell, np.eye(4), rigid=False, levels_mm=[2.0]), heads
    )
    stretches = [np.linalg.inv(rigid_part(fit, BRAIN_CENTRE_MM)) @ fit for fit in fits]
    return [stretch @ np.linalg.inv(np.mean(stretches, axis=0)) for stretch in stretches]
