"""Changes of the scanner's scale, read from the skull: it keeps its size while the brain shrinks."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from longhippo.backends.cpu import parallel_map
from longhippo.image import Array, Image, coverage, resample, transform_points
from longhippo.preprocess.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.registration.linear import coarsened, register
from longhippo.registration.rigid import rigid_part

# Bone and scalp, clear of the cortex, and above the face and neck, which move.
_SHELL_MM = (5.0, 16.0)
_ABOVE_MNI_MM = -5.0
_LEAST_SHELL_INTENSITY = 0.15


def skull_scalings(
    scans: Iterable[Image], scan_from_subject: Sequence[Array], subject_from_template: Array
) -> list[Array] | None:
    """For each visit, the stretch of subject space that its skull shows against the mean.

    None without a skull.
    """
    grid = brain_grid(2.0, _SHELL_MM[1] + 4)
    outside_mm = 2.0 * ndimage.distance_transform_edt(
        ~resample(brain_mask(), grid, order=0, outside=False).data
    )
    shell = (outside_mm > _SHELL_MM[0]) & (outside_mm < _SHELL_MM[1])
    shell &= transform_points(grid.affine, [(0, 0, k) for k in range(grid.shape[2])])[:, 2] > _ABOVE_MNI_MM
    grid, heads, total = grid.moved(subject_from_template), [], np.zeros(grid.shape)
    for scan, pose in zip(scans, scan_from_subject, strict=True):
        heads.append(coarsened(scan, 2.0).moved(np.linalg.inv(pose)))
        sampled = resample(heads[-1], grid, outside=None).data
        shell &= coverage(heads[-1].grid, grid)
        if not shell.any() or sampled[shell].mean() < _LEAST_SHELL_INTENSITY:
            return None
        total += sampled
    mean = Image((total / len(heads)).astype(np.float32), grid.affine)
    fits = parallel_map(
        lambda head: register(mean, head, shell, np.eye(4), rigid=False, levels_mm=[2.0]), heads
    )
    stretches = [np.linalg.inv(rigid_part(fit, BRAIN_CENTRE_MM)) @ fit for fit in fits]
    return [stretch @ np.linalg.inv(np.mean(stretches, axis=0)) for stretch in stretches]
