"""The robust AR(1) fit of every 3 x 3 x 3 patch (Roy 2016, eq 3 to 8).

Each voxel of a patch follows a · exp(rate · τ), with τ the time from -1 to 1: eq 3 with another unit and
origin of time, which changes no fitted value. Eq 7 and 8 are solved by reweighted Gauss-Newton steps.
"""

from pathlib import Path

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl
from longhippo.core.backends.cpu import inline_kernel, kernel, parallel_map

PATCH_VOXELS = 27
MAX_ITERATIONS = 30
# In units of f: a fit has converged once no fitted value moves by more.
TOLERANCE = np.float32(0.003)
MAX_RATE = np.float32(3.0)
MAX_RATE_STEP = np.float32(0.5)
# Holds the rate of a voxel whose intensity is near zero, where it is undetermined.
DAMPING = np.float32(1e-4)

_CENTRE = 13
_LANES = 32  # The patch, padded with zeros to whole SIMD registers.
_ONE = np.float32(1)
_TAYLOR = tuple(np.float32(1 / n) for n in (2, 6, 24, 120))
_EIGHTH = np.float32(1 / 8)
_SLAB_ROWS = 8


@inline_kernel
def _exp(x: np.float32) -> np.float32:
    """Within 4e-5 of exp for |x| <= `MAX_RATE`. The library's own would not be vectorised."""
    s = x * _EIGHTH
    e = _ONE + s * (_ONE + s * (_TAYLOR[0] + s * (_TAYLOR[1] + s * (_TAYLOR[2] + s * _TAYLOR[3]))))
    e *= e
    e *= e
    return e * e


@kernel
def _fit_rows(
    start: int,
    stop: int,
    series: Array,
    initial: Array,
    inside: Array,
    tau: Array,
    f: float,
    weights: Array,
    change: Array,
) -> None:
    visits, _, nj, nk = series.shape
    y = np.zeros((visits, _LANES), np.float32)
    a = np.zeros(_LANES, np.float32)
    rate = np.zeros(_LANES, np.float32)
    growth = np.zeros(_LANES, np.float32)
    residual = np.zeros(_LANES, np.float32)
    sums = np.zeros(5 * _LANES, np.float32)
    for i in range(start, stop):
        for j in range(1, nj - 1):
            for k in range(1, nk - 1):
                if not inside[i, j, k]:
                    continue
                for n in range(PATCH_VOXELS):
                    p = np.uint64(i + n // 9 - 1)
                    q = np.uint64(j + n // 3 % 3 - 1)
                    r = np.uint64(k + n % 3 - 1)
                    a[n] = initial[p, q, r]
                    rate[n] = 0
                    for t in range(visits):
                        y[t, n] = series[t, p, q, r]
                moving = 1
                for iteration in range(MAX_ITERATIONS + 1):
                    sums[:] = 0
                    for t in range(visits):
                        misfit = np.float32(0)
                        time = tau[t]
                        for n in range(_LANES):
                            growth[n] = _exp(rate[n] * time)
                            residual[n] = y[t, n] - a[n] * growth[n]
                            misfit += residual[n] * residual[n]
                        w_sq = _ONE / (_ONE + misfit / (f * f))  # Eq 5.
                        if moving == 0 or iteration == MAX_ITERATIONS:
                            weights[t, i, j, k] = np.sqrt(w_sq)
                            change[t, i, j, k] = -np.sqrt(w_sq) * residual[_CENTRE]  # Eq 4, less y.
                        else:
                            _accumulate(sums, growth, residual, w_sq * w_sq, time)
                    if moving == 0 or iteration == MAX_ITERATIONS:
                        break
                    moving = _step(sums, a, rate, TOLERANCE * f)


@inline_kernel
def _accumulate(sums: Array, growth: Array, residual: Array, trust: float, time: float) -> None:
    """Add one visit to the normal equations. `trust` is the last factor of eq 7 and 8, times f⁴."""
    for n in range(_LANES):
        curvature = trust * growth[n] * growth[n]
        slope = trust * growth[n] * residual[n]
        sums[n] += curvature
        sums[_LANES + n] += curvature * time
        sums[2 * _LANES + n] += curvature * time * time
        sums[3 * _LANES + n] += slope
        sums[4 * _LANES + n] += slope * time


@inline_kernel
def _step(sums: Array, a: Array, rate: Array, tolerance: float) -> int:
    """Update the patch's parameters, and count the voxels that still move."""
    moving = 0
    for n in range(_LANES):
        scale = _ONE / sums[n]
        mean_time = sums[_LANES + n] * scale
        mean_residual = sums[3 * _LANES + n] * scale
        variance = max(sums[2 * _LANES + n] * scale - mean_time * mean_time, np.float32(0))
        covariance = sums[4 * _LANES + n] * scale - mean_time * mean_residual
        wanted = min(
            max(a[n] * covariance / (a[n] * a[n] * variance + DAMPING), -MAX_RATE_STEP), MAX_RATE_STEP
        )
        step = min(max(rate[n] + wanted, -MAX_RATE), MAX_RATE) - rate[n]
        shift = mean_residual - a[n] * step * mean_time
        moving += abs(shift) + abs(a[n] * step) > tolerance
        a[n] += shift
        rate[n] += step
    return moving


def fit_patches(
    series: Array,
    inside: Array,
    tau: Array,
    noise_level: float,
    backend: Backend = "cpu",
    from_first: bool = False,
) -> tuple[Array, Array]:
    """Return w and the filter's change z - y at each patch's centre, both shaped like `series`.

    `series` is (visit, i, j, k). Both results are 0 outside `inside` and on the grid's faces.
    """
    series = np.ascontiguousarray(series, np.float32)
    inside = np.ascontiguousarray(inside, bool)
    tau = np.asarray(tau, np.float32)
    f = np.float32(noise_level)
    # The paper starts from the first visit. The median favours none, and ignores a passing lesion.
    if from_first:
        initial = series[np.argmin(tau)]
    else:
        initial = np.stack([_median(series[:, row]) for row in range(series.shape[1])])
    weights = np.zeros_like(series)
    change = np.zeros_like(series)
    last = series.shape[1] - 1
    slabs = [(start, min(start + _SLAB_ROWS, last)) for start in range(1, last, _SLAB_ROWS)]
    if backend == "gpu":
        _fit_on_device(slabs, series, initial, inside, tau, f, weights, change)
    else:
        parallel_map(lambda slab: _fit_rows(*slab, series, initial, inside, tau, f, weights, change), slabs)
    return weights, change


def _median(values: Array) -> Array:
    ranked = np.sort(np.moveaxis(values, 0, -1))
    return (ranked[..., len(values) // 2] + ranked[..., (len(values) - 1) // 2]) / 2


def _fit_on_device(
    slabs: list[tuple[int, int]],
    series: Array,
    initial: Array,
    inside: Array,
    tau: Array,
    f: np.float32,
    weights: Array,
    change: Array,
) -> None:
    """Slab by slab, which bounds both the device's memory and the length of one launch."""
    program = opencl.Program(
        Path(__file__).with_suffix(".cl"), VISITS=len(tau), MAX_ITERATIONS=MAX_ITERATIONS
    )
    times = opencl.to_device(tau)
    (nj, nk) = series.shape[2:]
    for start, stop in slabs:
        rows = slice(start - 1, stop + 1)
        block = opencl.to_device(series[:, rows])
        inputs = block, opencl.to_device(initial[rows]), opencl.to_device(inside[rows], np.uint8), times
        outputs = opencl.device_zeros(block.shape), opencl.device_zeros(block.shape)
        limits = TOLERANCE, MAX_RATE, MAX_RATE_STEP, DAMPING
        program.run("fit_patches", (nk, nj, stop - start + 2), *inputs, f, *limits, *outputs)
        weights[:, start:stop], change[:, start:stop] = (output.get()[:, 1:-1] for output in outputs)
