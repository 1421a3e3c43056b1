"""Building, splitting and averaging rigid transforms."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from longhippo.core.arrays import Array
from longhippo.core.image import transform_points, translation


def linear_about(matrix: Array, centre_mm: ArrayLike) -> Array:
    """Build the transform that applies a 3 x 3 `matrix` and leaves `centre_mm` in place."""
    linear = np.eye(4)
    linear[:3, :3] = matrix
    return translation(centre_mm) @ linear @ translation(-np.asarray(centre_mm, float))


def rotation(degrees_xyz: ArrayLike, centre_mm: ArrayLike = (0, 0, 0)) -> Array:
    """Build the rotation by pitch, roll and yaw about a point."""
    return linear_about(Rotation.from_euler("xyz", degrees_xyz, degrees=True).as_matrix(), centre_mm)


def rigid_part(affine: Array, centre_mm: ArrayLike = (0, 0, 0)) -> Array:
    """Find the nearest rigid transform that sends `centre_mm` to the same place. A mirror stays a mirror."""
    left, _, right = np.linalg.svd(affine[:3, :3])
    shift = transform_points(affine, centre_mm) - np.asarray(centre_mm, float)
    return translation(shift) @ linear_about(left @ right, centre_mm)


def mean_rigid(transforms: Sequence[Array], centre_mm: ArrayLike) -> Array:
    """Average rigid transforms by the chordal mean, which does not depend on their order."""
    return rigid_part(np.mean(transforms, axis=0), centre_mm)
