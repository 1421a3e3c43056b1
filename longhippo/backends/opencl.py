"""The OpenCL device behind ``--backend gpu``, and the programs built on it."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.backends import Backend
from longhippo.errors import UsageError
from longhippo.image import Array


def _devices() -> list[Any]:
    """Every OpenCL device, real GPUs first."""
    try:
        import pyopencl as cl
    except ImportError:
        return []
    try:
        devices = [device for platform in cl.get_platforms() for device in platform.get_devices()]
    except cl.Error:
        return []
    return sorted(devices, key=lambda device: not _is_gpu(device))


def _is_gpu(device: Any) -> bool:
    import pyopencl as cl

    return bool(device.type & cl.device_type.GPU)


def _best_device() -> Any:
    devices = _devices()
    if not devices:
        raise UsageError(
            "--backend gpu needs an OpenCL device, and none was found.\n"
            "Install longhippo's [gpu] extra and your GPU's OpenCL driver, or pass --backend cpu."
        )
    return devices[0]


def choose_backend(wanted: str) -> tuple[Backend, str]:
    """Settle `cpu`, `gpu` or `auto`, and say what was chosen. `auto` takes a real GPU only."""
    if wanted == "cpu":
        return "cpu", "CPU"
    if wanted == "auto" and not any(_is_gpu(device) for device in _devices()):
        return "cpu", "CPU (no GPU was found)"
    return "gpu", f"OpenCL on {_best_device().name.strip()}"


@cache
def _queue(process_id: int) -> Any:
    import pyopencl as cl

    return cl.CommandQueue(cl.Context([_best_device()]))


def queue() -> Any:
    """This process's in-order command queue."""
    return _queue(os.getpid())


def to_device(array: Array, dtype: Any = np.float32) -> Any:
    import pyopencl.array

    return pyopencl.array.to_device(queue(), np.ascontiguousarray(array, dtype))


def device_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> Any:
    import pyopencl.array

    return pyopencl.array.zeros(queue(), shape, dtype)


@cache
def _built(source: Path, options: tuple[str, ...], process_id: int) -> Any:
    import pyopencl as cl

    return cl.Program(queue().context, source.read_text(encoding="utf-8")).build(list(options))


class Program:
    """The kernels of one ``.cl`` file. Kernels hold their arguments, so each thread makes its own."""

    def __init__(self, source: Path, **defines: int) -> None:
        options = tuple(f"-D{name}={value}" for name, value in sorted(defines.items()))
        self._kernels = {k.function_name: k for k in _built(source, options, os.getpid()).all_kernels()}

    def run(self, name: str, size: tuple[int, ...], *arguments: Any) -> None:
        """Launch over `size` work items. Python numbers go as int or float, device arrays as pointers."""
        self._kernels[name](queue(), size, None, *[_as_argument(value) for value in arguments])


def _as_argument(value: Any) -> Any:
    if isinstance(value, int | np.integer):
        return np.int32(value)
    if isinstance(value, float | np.floating):
        return np.float32(value)
    return value.data
