"""Compiled trilinear interpolation under an affine transform."""

import numpy as np

from longhippo.backends.cpu import helper_kernel, kernel, parallel_range
from longhippo.image import Array
from longhippo.memory_order import in_order


@helper_kernel
def _mix(lower: float, upper: float, share: float) -> float:
    return lower + share * (upper - lower)


@kernel
def _evaluate(start: int, stop: int, volume: Array, matrix: Array, out: Array) -> None:
    """Find a row's cells first, in loops that become vector code, and then read them."""
    nx, ny, nz = volume.shape
    flat = volume.reshape(-1)
    length = out.shape[2]
    strides = (ny * nz, nz, 1)
    # Unsigned, so that no test for a negative index is compiled in.
    dx = np.uint64(ny * nz * (nx > 1))
    dy = np.uint64(nz * (ny > 1))
    dz = np.uint64(nz > 1)
    lowers = np.empty((3, length), np.int32)
    shares = np.empty((3, length), np.float32)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for axis in range(3):
                first = matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3]
                step = matrix[axis, 2]
                last = volume.shape[axis] - 1.0
                last_cell = max(last - 1, 0.0)
                for k in range(length):
                    at = min(max(first + step * np.int32(k), 0.0), last)
                    lower = np.int32(min(at, last_cell))
                    lowers[axis, k] = lower
                    shares[axis, k] = at - lower
            for k in range(length):
                p = np.uint64(lowers[0, k] * strides[0] + lowers[1, k] * strides[1] + lowers[2, k])
                q = p + dx
                v = shares[1, k]
                w = shares[2, k]
                near = _mix(_mix(flat[p], flat[p + dz], w), _mix(flat[p + dy], flat[p + dy + dz], w), v)
                far = _mix(_mix(flat[q], flat[q + dz], w), _mix(flat[q + dy], flat[q + dy + dz], w), v)
                out[i, j, k] = _mix(near, far, shares[0, k])


def linear_values(volume: Array, voxel_from_index: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate `volume` at each index of an array of `shape`, with the edge's value outside."""
    out = np.empty(shape, np.float32)
    parallel_range(_evaluate, shape[0], in_order(volume, "C", np.float32), voxel_from_index, out)
    return out
