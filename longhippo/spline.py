"""Cubic B-spline resampling: the values of `image.resample`, compiled and threaded."""

import numpy as np
from scipy import ndimage

from longhippo.backends.cpu import inline_kernel, kernel, parallel_range
from longhippo.image import Array, Grid, Image

_PAD = 3


@inline_kernel
def _basis(u: float) -> tuple[float, float, float, float]:
    v = 1 - u
    return v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6


@kernel
def _evaluate(start: int, stop: int, coefficients: Array, m: Array, out: Array) -> None:
    nx, ny, nz = coefficients.shape
    flat, low = coefficients.reshape(-1), _PAD - 0.5
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x = m[0, 0] * i + m[0, 1] * j + m[0, 2] * k + m[0, 3] + _PAD
                y = m[1, 0] * i + m[1, 1] * j + m[1, 2] * k + m[1, 3] + _PAD
                z = m[2, 0] * i + m[2, 1] * j + m[2, 2] * k + m[2, 3] + _PAD
                if not (low <= x <= nx - 1 - low and low <= y <= ny - 1 - low and low <= z <= nz - 1 - low):
                    continue
                along_x, along_y = _basis(x - int(x)), _basis(y - int(y))
                w0, w1, w2, w3 = _basis(z - int(z))
                corner = ((int(x) - 1) * ny + int(y) - 1) * nz + int(z) - 1
                total = 0.0
                for a in range(4):
                    for b in range(4):
                        # Unsigned, so that no test for a negative index is compiled in.
                        n, one = np.uint64(corner + (a * ny + b) * nz), np.uint64(1)
                        row = w0 * flat[n] + w1 * flat[n + one]
                        row += w2 * flat[n + one + one] + w3 * flat[n + one + one + one]
                        total += along_x[a] * along_y[b] * row
                out[i, j, k] = total


@kernel
def pull_cubic(start: int, stop: int, coefficients: Array, field: Array, out: Array) -> None:
    """The spline at x + field(x), with the edge's value outside. deformable.cl holds its twin."""
    _, ny, nz = coefficients.shape
    ni, nj, nk = out.shape
    flat, zero, one = coefficients.reshape(-1), np.float32(0), np.uint64(1)
    weights, corners = np.empty((3, 4, nk), np.float32), np.empty((3, nk), np.int32)
    for i in range(start, stop):
        for j in range(nj):
            for axis in range(3):
                last, shifts, own = np.float32((ni, nj, nk)[axis] - 1), field[axis, i, j], weights[axis]
                first, stride = np.float32((i, j, 0)[axis]), np.float32(axis == 2)
                for k in range(nk):
                    at = min(max(first + stride * np.float32(k) + shifts[k], zero), last)
                    corners[axis, k] = np.int32(at) + _PAD - 1
                    own[0, k], own[1, k], own[2, k], own[3, k] = _basis(at - np.floor(at))
            for k in range(nk):
                corner, s0, s1, s2, s3 = (
                    (corners[0, k] * ny + corners[1, k]) * nz + corners[2, k],
                    zero,
                    zero,
                    zero,
                    zero,
                )
                for a in range(4):
                    for b in range(4):
                        n, w = np.uint64(corner + (a * ny + b) * nz), weights[0, a, k] * weights[1, b, k]
                        s0, s1 = s0 + w * flat[n], s1 + w * flat[n + one]
                        s2, s3 = s2 + w * flat[n + one + one], s3 + w * flat[n + one + one + one]
                out[i, j, k] = (
                    s0 * weights[2, 0, k]
                    + s1 * weights[2, 1, k]
                    + s2 * weights[2, 2, k]
                    + s3 * weights[2, 3, k]
                )


def spline_coefficients(data: Array) -> Array:
    padded = np.pad(np.ascontiguousarray(data, np.float32), _PAD, mode="edge")
    return ndimage.spline_filter(padded, output=np.float32)


def resample_cubic(image: Image, grid: Grid) -> Image:
    """Interpolate onto `grid`, which lies in the same space. Beyond the image's voxels the value is 0."""
    block = image.cropped_to(grid, margin_voxels=8)
    coefficients, out = spline_coefficients(block.data), np.zeros(grid.shape, np.float32)
    parallel_range(_evaluate, grid.shape[0], coefficients, np.linalg.inv(block.affine) @ grid.affine, out)
    return Image(out, grid.affine)
