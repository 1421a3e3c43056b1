"""Compiled separable filters. An image continues beyond its edges with the edge's value."""

import numpy as np
from numpy.typing import ArrayLike

from longhippo.core.arrays import Array, in_order
from longhippo.core.backends.cpu import inline_kernel, kernel, parallel_range

# In a volume as large as a brain, most of a filter's matrix is zeros, and skipping them pays.
_LARGE_VOXELS = 400_000
_BLOCK_ROWS = 32


@inline_kernel
def _add_pair(total: Array, weight: float, below: Array, above: Array) -> None:
    for n in range(total.size):
        total[n] += weight * (below[n] + above[n])


@inline_kernel
def _set_scaled(total: Array, weight: float, source: Array) -> None:
    for n in range(total.size):
        total[n] = weight * source[n]


@kernel
def convolve(
    start: int, stop: int, source: Array, taps_i: Array, taps_j: Array, taps_k: Array, out: Array
) -> None:
    """Filter the planes `start` to `stop` of `source`, shaped (channel, i, j, k), along each axis in turn.

    Each list of taps runs from the centre outwards. Inner loops run over flat views of one plane, which
    become vector code whose rounding does not depend on the threads. deformable.cl holds its twin.
    """
    channels, ni, nj, nk = source.shape
    planes = source.reshape(channels, ni, nj * nk)
    pad_j = taps_j.size - 1
    pad_k = taps_k.size - 1
    width = nk + 2 * pad_k
    tall = np.empty((nj + 2 * pad_j) * nk, np.float32)
    wide = np.empty(nj * width, np.float32)
    plane = np.empty(nj * nk, np.float32)
    result = np.empty(nj * width - 2 * pad_k, np.float32)
    middle = tall[pad_j * nk : (pad_j + nj) * nk]
    for c in range(channels):
        for i in range(start, stop):
            _set_scaled(middle, taps_i[0], planes[c, i])
            for t in range(1, taps_i.size):
                _add_pair(middle, taps_i[t], planes[c, max(i - t, 0)], planes[c, min(i + t, ni - 1)])
            for t in range(pad_j):
                for k in range(nk):
                    tall[np.uint64(t * nk + k)] = middle[k]
                    tall[np.uint64((pad_j + nj + t) * nk + k)] = middle[np.uint64((nj - 1) * nk + k)]
            _set_scaled(plane, taps_j[0], middle)
            for t in range(1, taps_j.size):
                _add_pair(plane, taps_j[t], tall[(pad_j - t) * nk :], tall[(pad_j + t) * nk :])
            for j in range(nj):
                for k in range(nk):
                    wide[np.uint64(j * width + pad_k + k)] = plane[np.uint64(j * nk + k)]
            for t in range(pad_k):
                for j in range(nj):
                    wide[np.uint64(j * width + t)] = plane[np.uint64(j * nk)]
                    wide[np.uint64(j * width + pad_k + nk + t)] = plane[np.uint64(j * nk + nk - 1)]
            _set_scaled(result, taps_k[0], wide[pad_k:])
            for t in range(1, taps_k.size):
                _add_pair(result, taps_k[t], wide[pad_k - t :], wide[pad_k + t :])
            for j in range(nj):
                for k in range(nk):
                    out[c, i, j, k] = result[np.uint64(j * width + k)]


def gaussian_taps(sigma_voxels: ArrayLike, reach_sigmas: float = 3.0) -> list[Array]:
    """Return a Gaussian's weights for each axis, from its centre outwards."""
    taps = []
    for sigma in np.asarray(sigma_voxels, float):
        distances = np.arange(int(reach_sigmas * sigma + 0.5) + 1)
        weights = np.exp(-0.5 * (distances / max(sigma, 1e-6)) ** 2)
        taps.append((weights / (2 * weights.sum() - weights[0])).astype(np.float32))
    return taps


def gaussian(volume: Array, sigma_voxels: ArrayLike) -> Array:
    """Blur a volume as SciPy's `gaussian_filter` does in its mode "nearest", in float32."""
    source = in_order(volume, "C", np.float32)[None]
    taps = gaussian_taps(np.broadcast_to(sigma_voxels, 3), reach_sigmas=4.0)
    out = np.empty(source.shape, np.float32)
    parallel_range(convolve, len(volume), source, *taps, out)
    return out[0]


def along_axes(matrices: list[Array], volume: Array) -> Array:
    """Multiply each of a volume's three axes by its own matrix, shaped (new, old)."""
    first, second, third = matrices
    rows, columns, depth = volume.shape
    if isinstance(volume, np.ndarray) and volume.size > _LARGE_VOXELS:
        planes = _by_blocks(first, volume.reshape(1, rows, -1)).reshape(-1, columns, depth)
        lines = _by_blocks(second, planes).reshape(-1, depth, 1)
        return _by_blocks(third, lines).reshape(len(first), len(second), len(third))
    along_first = (first @ volume.reshape(rows, -1)).reshape(-1, columns, depth)
    along_second = (second @ along_first).reshape(-1, depth)
    return (along_second @ third.T).reshape(len(first), len(second), len(third))


def _by_blocks(matrix: Array, stack: Array) -> Array:
    """Multiply each of a stack by a matrix, a few rows at a time, and skip the zeros beside their band."""
    out = np.empty((len(stack), len(matrix), stack.shape[2]), np.result_type(matrix, stack))
    for start in range(0, len(matrix), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        used = np.count_nonzero(matrix[rows], axis=0) > 0
        band = slice(used.argmax(), len(used) - used[::-1].argmax())
        if stack.shape[2] == 1:
            np.matmul(stack[:, band, 0], matrix[rows, band].T, out=out[:, rows, 0])
        else:
            np.matmul(matrix[rows, band], stack[:, band], out=out[:, rows])
    return out


def along_axis(matrix: Array, volume: Array, axis: int) -> Array:
    """Multiply one of a volume's axes by a square matrix."""
    if axis == 2:
        return (volume.reshape(-1, len(matrix)) @ matrix.T).reshape(*volume.shape)
    return matrix @ volume if axis == 1 else (matrix @ volume.reshape(len(matrix), -1)).reshape(*volume.shape)
