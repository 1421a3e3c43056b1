"""The registration's kernels behind one face, on CPU threads or on an OpenCL device.

A buffer is float32, shaped (channel, i, j, k), and stays on its device until `read`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl
from longhippo.core.backends.cpu import parallel_range
from longhippo.core.backends.device_array import DeviceArray
from longhippo.core.filters import convolve
from longhippo.core.interpolation import pull_cubic
from longhippo.registration import deformable_kernels as kernels

Buffer = Any
_SOURCE = Path(__file__).with_name("deformable.cl")


class CpuDevice:
    """The registration's steps on NumPy arrays of one grid, shaped (channel, *grid)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def zeros(self, channels: int) -> Buffer:
        """Allocate a buffer of zeros on the grid."""
        return np.zeros((channels, *self.shape), np.float32)

    def write(self, array: Array) -> Buffer:
        """Copy an array into a buffer that the kernels can use."""
        return np.array(array, np.float32, order="C")

    def read(self, buffer: Buffer) -> Array:
        """Give a buffer as an array, without a copy."""
        return buffer

    def convolve(self, source: Buffer, taps: list[Buffer], out: Buffer) -> None:
        """Smooth each channel into `out`, with one set of taps for each axis."""
        parallel_range(convolve, self.shape[0], source, *taps, out)

    def compose(self, outer: Buffer, inner: Buffer, scale: float, out: Buffer) -> None:
        """Write into `out` the displacement of going by `scale` times `inner`, and then by `outer`."""
        parallel_range(kernels.pull, self.shape[0], outer, inner, np.float32(scale), True, out)

    def moments(self, images: list[Buffer], fields: list[Buffer], cubic: bool, out: Buffer) -> None:
        """Warp both images, or their splines, by their fields; then add their squares and their product."""
        for n, (image, field) in enumerate(zip(images, fields, strict=True)):
            if cubic:
                parallel_range(pull_cubic, self.shape[0], image[0], field, out[n])
            else:
                parallel_range(
                    kernels.pull, self.shape[0], image, field, np.float32(1), False, out[n : n + 1]
                )
        parallel_range(kernels.products, self.shape[0], out)

    def window_terms(self, means: Buffer, variance_floor: float) -> None:
        """Turn the windows' mean moments, in place, into the terms of the local correlation's gradient."""
        parallel_range(kernels.window_terms, self.shape[0], means, np.float32(variance_floor))

    def force(self, moments: Buffer, terms: Buffer, weights: Buffer, out: Buffer) -> None:
        """Write into `out` the weighted gradient of the local correlation by the displacement."""
        parallel_range(kernels.force, self.shape[0], moments, terms, weights, out)

    def longest(self, field: Buffer, spacing: Array) -> float:
        """Measure the length of the field's longest vector."""
        return float(np.sqrt(((spacing**2).astype(np.float32) @ np.square(field).reshape(3, -1)).max()))


class GpuDevice(CpuDevice):
    """The same steps on an OpenCL device, by the kernels of deformable.cl."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._program = opencl.Program(_SOURCE)
        self._scratch = self.zeros(5)
        self._row_maxima = opencl.device_zeros(shape[:2])

    def _run(self, name: str, *arguments: Any) -> None:
        self._program.run(name, self.shape[::-1], *arguments)

    def zeros(self, channels: int) -> Buffer:
        """Allocate a buffer of zeros on the device."""
        return opencl.device_zeros((channels, *self.shape))

    def write(self, array: Array) -> Buffer:
        """Copy an array to the device."""
        return opencl.to_device(array)

    def read(self, buffer: Buffer) -> Array:
        """Copy a buffer back from the device."""
        return buffer.get()

    def convolve(self, source: Buffer, taps: list[Buffer], out: Buffer) -> None:
        """Smooth each channel into `out`, in one pass for each axis."""
        for axis, (before, after) in enumerate([(source, out), (out, self._scratch), (self._scratch, out)]):
            self._run("convolve_axis", before, source.shape[0], axis, taps[axis], taps[axis].size, after)

    def compose(self, outer: Buffer, inner: Buffer, scale: float, out: Buffer) -> None:
        """Write into `out` the displacement of going by `scale` times `inner`, and then by `outer`."""
        self._run("compose", outer, inner, float(scale), out)

    def moments(self, images: list[Buffer], fields: list[Buffer], cubic: bool, out: Buffer) -> None:
        """Warp both images, and form their squares and their product, in one kernel."""
        self._run("spline_moments" if cubic else "moments", *images, *fields, out)

    def window_terms(self, means: Buffer, variance_floor: float) -> None:
        """Turn the windows' mean moments, in place, into the terms of the local correlation's gradient."""
        self._run("window_terms", means, float(variance_floor))

    def force(self, moments: Buffer, terms: Buffer, weights: Buffer, out: Buffer) -> None:
        """Write into `out` the weighted gradient of the local correlation by the displacement."""
        self._run("force", moments, terms, weights, out)

    def longest(self, field: Buffer, spacing: Array) -> float:
        """Measure the field's longest vector. The device reduces each row, and the host the rest."""
        ni, nj, nk = self.shape
        self._program.run("longest_in_row", (ni * nj,), field, nk, *map(float, spacing), self._row_maxima)
        return float(self._row_maxima.get().max())


def device_for(backend: Backend, shape: tuple[int, ...]) -> CpuDevice:
    """Set up the backend's device for a grid of this shape."""
    return {"cpu": CpuDevice, "gpu": GpuDevice}[backend](shape)


def pull_spline(coefficients: Array, field: Array) -> Array:
    """Evaluate a cubic spline at x + field(x), on the backend that holds both. Neither may be a view."""
    out = np.empty(field.shape[1:], np.float32, like=field)
    if isinstance(out, DeviceArray):
        opencl.Program(_SOURCE).run("pull_cubic", out.shape[::-1], coefficients, field, out)
    else:
        parallel_range(pull_cubic, len(out), coefficients, field, out)
    return out
