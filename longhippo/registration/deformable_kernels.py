"""CPU kernels of the deformable registration; deformable.cl holds their twins.

Arrays are C-ordered float32, shaped (channel, i, j, k), and continue beyond their edges with the edge's
value. Each kernel fills the planes `start` to `stop` of i. Inner loops run over flat views, which is
the form that the compiler turns into vector code. A view spans one plane at most: a loop's last few voxels
are rounded differently, so its length must not depend on how the planes are split among threads.
"""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import inline_kernel, kernel

ZERO = np.float32(0.0)
HALF = np.float32(0.5)


@inline_kernel
def _cell(position: float, size: int) -> tuple[np.int32, np.float32]:
    """Find the lower voxel of the cell around `position`, and the way from it to the upper one."""
    inside = min(position if position > ZERO else ZERO, np.float32(size - 1))
    lower = np.int32(min(inside, np.float32(max(size - 2, 0))))
    return lower, inside - np.float32(lower)


@inline_kernel
def _mix(lower: float, upper: float, fraction: float) -> float:
    return lower + fraction * (upper - lower)


@kernel
def pull(start: int, stop: int, source: Array, field: Array, scale: float, add: bool, out: Array) -> None:
    """Sample `source` trilinearly at x + scale · field(x).

    With `add`, add scale · field(x): a composition.
    """
    channels, ni, nj, nk = source.shape
    flat = source.reshape(channels, -1)
    shifts = field.reshape(3, ni, nj * nk)
    di = np.uint64(nj * nk * (ni > 1))
    dj = np.uint64(nk * (nj > 1))
    dk = np.uint64(nk > 1)
    at = np.empty((5, nj * nk), np.float32)
    fi = at[0]
    fj = at[1]
    fk = at[2]
    at_j = at[3]
    at_k = at[4]
    corner = np.empty(nj * nk, np.uint32)
    for n in range(nj * nk):
        at_j[n] = n // nk
        at_k[n] = n % nk
    for i in range(start, stop):
        ui = shifts[0, i]
        uj = shifts[1, i]
        uk = shifts[2, i]
        for n in range(nj * nk):
            a, fi[n] = _cell(np.float32(i) + scale * ui[n], ni)
            corner[n] = a * nj * nk
        for n in range(nj * nk):
            a, fj[n] = _cell(at_j[n] + scale * uj[n], nj)
            corner[n] += a * nk
        for n in range(nj * nk):
            a, fk[n] = _cell(at_k[n] + scale * uk[n], nk)
            corner[n] += a
        for c in range(channels):
            v = flat[c]
            result = out[c, i].reshape(-1)
            for n in range(nj * nk):
                p = np.uint64(corner[n])
                q = p + di
                near = _mix(_mix(v[p], v[p + dk], fk[n]), _mix(v[p + dj], v[p + dj + dk], fk[n]), fj[n])
                far = _mix(_mix(v[q], v[q + dk], fk[n]), _mix(v[q + dj], v[q + dj + dk], fk[n]), fj[n])
                result[n] = _mix(near, far, fi[n])
            if add:
                shift = shifts[c, i]
                for n in range(nj * nk):
                    result[n] += scale * shift[n]


@kernel
def products(start: int, stop: int, moments: Array) -> None:
    """Fill the last three channels with f², g² and f g, from f and g in the first two."""
    planes = moments.reshape(5, moments.shape[1], -1)
    for i in range(start, stop):
        f = planes[0, i]
        g = planes[1, i]
        ff = planes[2, i]
        gg = planes[3, i]
        fg = planes[4, i]
        for n in range(f.size):
            ff[n] = f[n] * f[n]
            gg[n] = g[n] * g[n]
            fg[n] = f[n] * g[n]


@kernel
def window_terms(start: int, stop: int, means: Array, variance_floor: float) -> None:
    """Replace each window's mean moments by the terms of the derivative of its r |r|.

    With r the correlation, the derivative by a voxel of f is proportional to a g − b_f f + c_f.
    The channels become c_f, c_g, b_f, b_g and a.
    """
    planes = means.reshape(5, means.shape[1], -1)
    for i in range(start, stop):
        f = planes[0, i]
        g = planes[1, i]
        ff = planes[2, i]
        gg = planes[3, i]
        fg = planes[4, i]
        for n in range(f.size):
            mean_f = f[n]
            mean_g = g[n]
            var_f = abs(ff[n] - mean_f * mean_f) + variance_floor
            var_g = abs(gg[n] - mean_g * mean_g) + variance_floor
            covariance = fg[n] - mean_f * mean_g
            a = abs(covariance) / (var_f * var_g)
            b_f = a * covariance / var_f
            b_g = a * covariance / var_g
            f[n] = b_f * mean_f - a * mean_g
            g[n] = b_g * mean_g - a * mean_f
            ff[n] = b_f
            gg[n] = b_g
            fg[n] = a


@kernel
def force(start: int, stop: int, moments: Array, terms: Array, weights: Array, out: Array) -> None:
    """Compute how the summed correlation grows, on each axis, as g is read further on and f further back."""
    _, ni, nj, nk = moments.shape
    size = nj * nk
    planes = moments.reshape(5, ni, size)
    sums = terms.reshape(5, ni, size)
    by_f = np.empty(size, np.float32)
    by_g = np.empty(size, np.float32)
    for i in range(start, stop):
        f = planes[0, i]
        g = planes[1, i]
        c_f = sums[0, i]
        c_g = sums[1, i]
        b_f = sums[2, i]
        b_g = sums[3, i]
        a = sums[4, i]
        for n in range(size):
            by_f[n] = a[n] * g[n] - b_f[n] * f[n] + c_f[n]
        for n in range(size):
            by_g[n] = a[n] * f[n] - b_g[n] * g[n] + c_g[n]
        for axis in range(3):
            skip = (0, nk, 1)[axis]
            below, above = (max(i - 1, 0), min(i + 1, ni - 1)) if axis == 0 else (i, i)
            f0 = planes[0, below]
            f1 = planes[0, above, 2 * skip :]
            g0 = planes[1, below]
            g1 = planes[1, above, 2 * skip :]
            result = out[axis, i].reshape(-1)[skip:]
            df = by_f[skip:]
            dg = by_g[skip:]
            weight = HALF * weights[axis] if 0 < i < ni - 1 or axis > 0 else ZERO
            for n in range(size - 2 * skip):
                result[n] = weight * (dg[n] * (g1[n] - g0[n]) - df[n] * (f1[n] - f0[n]))
        # A face of the grid has no central difference across it.
        for k in range(nk):
            out[1, i, 0, k] = out[1, i, nj - 1, k] = ZERO
        for j in range(nj):
            out[2, i, j, 0] = out[2, i, j, nk - 1] = ZERO
