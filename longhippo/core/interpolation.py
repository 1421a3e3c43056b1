"""Compiled cubic B-spline and trilinear interpolation. An image continues with the value of its edge."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array, in_order
from longhippo.core.backends.cpu import helper_kernel, kernel, parallel_range
from longhippo.core.filters import along_axes

_PAD = 3
_ONE = np.float32(1)
_HALF = np.float32(1 / 2)
_SIXTH = np.float32(1 / 6)
_TWO_THIRDS = np.float32(2 / 3)


@helper_kernel
def _set_weights(weights: Array, axis: int, k: int, u: float) -> None:
    """Evaluate the basis functions at `u`, from 0 to 1, between the middle two of four knots."""
    v = _ONE - u
    weights[axis, 0, k] = v * v * v * _SIXTH
    weights[axis, 1, k] = _TWO_THIRDS - u * u * (_ONE - u * _HALF)
    weights[axis, 2, k] = _TWO_THIRDS - v * v * (_ONE - v * _HALF)
    weights[axis, 3, k] = u * u * u * _SIXTH


@helper_kernel
def _sum_row(flat: Array, ny: int, nz: int, corners: Array, weights: Array, row: Array) -> None:
    """Weigh the 4 × 4 × 4 coefficients from each point's corner on. Four sums make one vector."""
    # Unsigned, so that no test for a negative index is compiled in.
    one = np.uint64(1)
    for k in range(row.size):
        corner = (corners[0, k] * ny + corners[1, k]) * nz + corners[2, k]
        s0 = s1 = s2 = s3 = np.float32(0)
        for a in range(4):
            for b in range(4):
                n = np.uint64(corner + (a * ny + b) * nz)
                weight = weights[0, a, k] * weights[1, b, k]
                s0 += weight * flat[n]
                s1 += weight * flat[n + one]
                s2 += weight * flat[n + one + one]
                s3 += weight * flat[n + one + one + one]
        row[k] = s0 * weights[2, 0, k] + s1 * weights[2, 1, k] + s2 * weights[2, 2, k] + s3 * weights[2, 3, k]


@kernel
def _evaluate_cubic(start: int, stop: int, coefficients: Array, matrix: Array, out: Array) -> None:
    _, ny, nz = coefficients.shape
    flat = coefficients.reshape(-1)
    length = out.shape[2]
    weights = np.empty((3, 4, length), np.float32)
    corners = np.empty((3, length), np.int32)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for axis in range(3):
                first = matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3] + _PAD
                step = matrix[axis, 2]
                beyond = float(coefficients.shape[axis] - _PAD)
                for k in range(length):
                    at = min(max(first + step * np.int32(k), _PAD - 1.0), beyond)
                    knot = np.int32(at)
                    corners[axis, k] = knot - 1
                    _set_weights(weights, axis, k, np.float32(at - knot))
            _sum_row(flat, ny, nz, corners, weights, out[i, j])


@kernel
def pull_cubic(start: int, stop: int, coefficients: Array, field: Array, out: Array) -> None:
    """Evaluate the spline at x + field(x), for the planes `start` to `stop`. deformable.cl holds its twin."""
    _, ny, nz = coefficients.shape
    flat = coefficients.reshape(-1)
    length = out.shape[2]
    weights = np.empty((3, 4, length), np.float32)
    corners = np.empty((3, length), np.int32)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for axis in range(3):
                first = np.float32((i, j, 0)[axis])
                step = np.float32(axis == 2)
                last = np.float32(out.shape[axis] - 1)
                for k in range(length):
                    at = min(max(first + step * np.float32(k) + field[axis, i, j, k], np.float32(0)), last)
                    corners[axis, k] = np.int32(at) + _PAD - 1
                    _set_weights(weights, axis, k, at - np.floor(at))
            _sum_row(flat, ny, nz, corners, weights, out[i, j])


@lru_cache(maxsize=64)
def _prefilter(size: int) -> Array:
    """Build the matrix that pads a line of voxels and turns it into coefficients."""
    padded = np.pad(np.eye(size), [(_PAD, _PAD), (0, 0)], mode="edge")
    matrix = ndimage.spline_filter1d(padded, axis=0)
    # Left in, the far tails would become subnormal numbers, which are slow.
    return np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)


def spline_coefficients(data: Array) -> Array:
    """Return the coefficients of the spline through a volume's voxels, with a rim of three."""
    return along_axes([_prefilter(size) for size in data.shape], np.ascontiguousarray(data, np.float32))


def cubic_values(volume: Array, voxel_from_index: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate `volume` at each index of an array of `shape`."""
    out = np.empty(shape, np.float32)
    parallel_range(_evaluate_cubic, shape[0], spline_coefficients(volume), voxel_from_index, out)
    return out


@helper_kernel
def _mix(lower: float, upper: float, fraction: float) -> float:
    return lower + fraction * (upper - lower)


@kernel
def _evaluate_linear(start: int, stop: int, volume: Array, matrix: Array, out: Array) -> None:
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
    fractions = np.empty((3, length), np.float32)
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
                    fractions[axis, k] = at - lower
            for k in range(length):
                p = np.uint64(lowers[0, k] * strides[0] + lowers[1, k] * strides[1] + lowers[2, k])
                q = p + dx
                v = fractions[1, k]
                w = fractions[2, k]
                near = _mix(_mix(flat[p], flat[p + dz], w), _mix(flat[p + dy], flat[p + dy + dz], w), v)
                far = _mix(_mix(flat[q], flat[q + dz], w), _mix(flat[q + dy], flat[q + dy + dz], w), v)
                out[i, j, k] = _mix(near, far, fractions[0, k])


def linear_values(volume: Array, voxel_from_index: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate `volume` at each index of an array of `shape`, with the edge's value outside."""
    out = np.empty(shape, np.float32)
    parallel_range(_evaluate_linear, shape[0], in_order(volume, "C", np.float32), voxel_from_index, out)
    return out
