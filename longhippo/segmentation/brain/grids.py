"""The grid on which the brain is measured, its coarser twin, and the block around the ventricles."""

from functools import cache

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.filters import along_axes
from longhippo.core.image import Grid, translation

# In template space, where 1.1 mm is about 1 mm of an adult's head. It is symmetric about the midline.
GRID = Grid.spanning((-78.65, -113.75, -77.15), (78.65, 78.75, 88.95), 1.1)
HALVED_GRID = Grid(
    tuple(size // 2 for size in GRID.shape), GRID.affine @ translation([0.5] * 3) @ np.diag([2, 2, 2, 1])
)
# The block of `GRID` that the widest ventricles stay in.
VENTRICLE_BLOCK = (slice(24, 120), slice(14, 146), slice(36, 116))
BLOCK_GRID = Grid(
    tuple(axis.stop - axis.start for axis in VENTRICLE_BLOCK),
    GRID.affine @ translation([axis.start for axis in VENTRICLE_BLOCK]),
)


def halved(image: Array) -> Array:
    """Average blocks of 2 × 2 × 2 voxels."""
    total = np.add(image[::2], image[1::2], dtype=np.float32)
    total = total[:, ::2] + total[:, 1::2]
    return (total[..., ::2] + total[..., 1::2]) / np.float32(8)


@cache
def _doubling(size: int) -> Array:
    places = np.clip(np.arange(2 * size) / 2 - 0.25, 0, size - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(size)), 0).astype(np.float32)


def doubled(image: Array) -> Array:
    """Interpolate linearly to voxels of half the size."""
    return along_axes([_doubling(size) for size in image.shape], np.ascontiguousarray(image, np.float32))


def doubled_field(field: Array) -> Array:
    """Interpolate a displacement to voxels of half the size, and count it in those."""
    return np.stack([doubled(2 * component) for component in field])


def padded(block: Array) -> Array:
    """Pad a map of `VENTRICLE_BLOCK` with zeros."""
    whole = np.zeros(GRID.shape, np.float32)
    whole[VENTRICLE_BLOCK] = block
    return whole


def by_a_horn() -> Array:
    """Mark the parts of `GRID` that hold the occipital and the temporal horns, which vary most."""
    _, y, z = GRID.axes_mm()
    return np.broadcast_to((y < -58) | (z < -2), GRID.shape)
