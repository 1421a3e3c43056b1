"""Box space: where every stage after `locate` works.

It is a rigid copy of the person's mean space, so millimetres and volumes are native. The hippocampus
is centred on the origin with its long axis along y (head at +y), z is up and +x is medial. The right
side is mirrored, so that every box shows a left hippocampus.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, translation

HEMIS = ("L", "R")

# Holds a large hippocampus plus 10 mm.
BOX_GRID = Grid.spanning((-25.5, -33.5, -21.5), (25.5, 33.5, 21.5), 1.0)

_LEFT_CENTRE_MNI_MM = (-26.0, -23.0, -14.0)
_LONG_AXIS_PITCH_DEGREES = -40.0


def template_from_box(hemi: str) -> Array:
    """Give the transform that puts one side's box into the symmetric MNI152 2009 template."""
    pitch = np.eye(4)
    pitch[:3, :3] = Rotation.from_euler("x", _LONG_AXIS_PITCH_DEGREES, degrees=True).as_matrix()
    mirror = np.diag([{"L": 1.0, "R": -1.0}[hemi], 1.0, 1.0, 1.0])
    return mirror @ translation(_LEFT_CENTRE_MNI_MM) @ pitch
