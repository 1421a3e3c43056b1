"""Cubic B-spline resampling of whole heads: the values of `image.resample`, compiled and threaded."""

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


def resample_cubic(image: Image, grid: Grid) -> Image:
    """Interpolate onto `grid`, which lies in the same space. Beyond the image's voxels the value is 0."""
    block = image.cropped_to(grid, margin_voxels=8)
    padded = np.pad(np.ascontiguousarray(block.data, np.float32), _PAD, mode="edge")
    coefficients = ndimage.spline_filter(padded, output=np.float32)
    out = np.zeros(grid.shape, np.float32)
    parallel_range(_evaluate, grid.shape[0], coefficients, np.linalg.inv(block.affine) @ grid.affine, out)
    return Image(out, grid.affine)
