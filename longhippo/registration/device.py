"""The registration's kernels behind one face, on CPU threads or on an OpenCL device.

A buffer is float32, shaped (channel, i, j, k), and stays on its device until `read`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from longhippo.backends import Backend, opencl
from longhippo.backends.cpu import parallel_range
from longhippo.filters import convolve
from longhippo.image import Array
from longhippo.registration import deformable_kernels as kernels
from longhippo.spline import pull_cubic

Buffer = Any


class CpuDevice:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def zeros(self, channels: int) -> Buffer:
        return np.zeros((channels, *self.shape), np.float32)

    def write(self, array: Array) -> Buffer:
        return np.array(array, np.float32, order="C")

    def read(self, buffer: Buffer) -> Array:
        return buffer

    def convolve(self, source: Buffer, taps: list[Buffer], out: Buffer) -> None:
        parallel_range(convolve, self.shape[0], source, *taps, out)

    def compose(self, outer: Buffer, inner: Buffer, scale: float, out: Buffer) -> None:
        parallel_range(kernels.pull, self.shape[0], outer, inner, np.float32(scale), True, out)

    def moments(self, images: list[Buffer], fields: list[Buffer], cubic: bool, out: Buffer) -> None:
        """Both images, or their splines, through their fields; then their squares and their product."""
        for n, (image, field) in enumerate(zip(images, fields, strict=True)):
            if cubic:
                parallel_range(pull_cubic, self.shape[0], image[0], field, out[n])
            else:
                parallel_range(
                    kernels.pull, self.shape[0], image, field, np.float32(1), False, out[n : n + 1]
                )
        parallel_range(kernels.products, self.shape[0], out)

    def window_terms(self, means: Buffer, variance_floor: float) -> None:
        parallel_range(kernels.window_terms, self.shape[0], means, np.float32(variance_floor))

    def force(self, moments: Buffer, terms: Buffer, weights: Buffer, out: Buffer) -> None:
        parallel_range(kernels.force, self.shape[0], moments, terms, weights, out)

    def longest(self, field: Buffer, spacing: Array) -> float:
        """The length of the field's longest vector."""
        return float(np.sqrt(((spacing**2).astype(np.float32) @ np.square(field).reshape(3, -1)).max()))


class GpuDevice(CpuDevice):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._program = opencl.Program(Path(__file__).with_name("deformable.cl"))
        self._scratch = self.zeros(5)
        self._row_maxima = opencl.device_zeros(shape[:2])

    def _run(self, name: str, *arguments: Any) -> None:
        self._program.run(name, self.shape[::-1], *arguments)

    def zeros(self, channels: int) -> Buffer:
        return opencl.device_zeros((channels, *self.shape))

    def write(self, array: Array) -> Buffer:
        return opencl.to_device(array)

    def read(self, buffer: Buffer) -> Array:
        return buffer.get()

    def convolve(self, source: Buffer, taps: list[Buffer], out: Buffer) -> None:
        for axis, (before, after) in enumerate([(source, out), (out, self._scratch), (self._scratch, out)]):
            self._run("convolve_axis", before, source.shape[0], axis, taps[axis], taps[axis].size, after)

    def compose(self, outer: Buffer, inner: Buffer, scale: float, out: Buffer) -> None:
        self._run("compose", outer, inner, float(scale), out)

    def moments(self, images: list[Buffer], fields: list[Buffer], cubic: bool, out: Buffer) -> None:
        self._run("spline_moments" if cubic else "moments", *images, *fields, out)

    def window_terms(self, means: Buffer, variance_floor: float) -> None:
        self._run("window_terms", means, float(variance_floor))

    def force(self, moments: Buffer, terms: Buffer, weights: Buffer, out: Buffer) -> None:
        self._run("force", moments, terms, weights, out)

    def longest(self, field: Buffer, spacing: Array) -> float:
        ni, nj, nk = self.shape
        self._program.run("longest_in_row", (ni * nj,), field, nk, *map(float, spacing), self._row_maxima)
        return float(self._row_maxima.get().max())


def device_for(backend: Backend, shape: tuple[int, ...]) -> CpuDevice:
    return {"cpu": CpuDevice, "gpu": GpuDevice}[backend](shape)
