"""The OpenCL device behind ``--backend gpu``, and the programs built on it."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.caches import private_folder, writable
from longhippo.core.backends.processes import variables_set
from longhippo.core.errors import UsageError

# Several threads may make the first call at once, and each would get a context of its own.
_lock = threading.RLock()
# The process that loaded the driver.
_owner: int | None = None


@contextmanager
def _driver() -> Iterator[None]:
    """Hold this to load OpenCL, or to make anything that is made once."""
    global _owner
    if _owner not in (None, os.getpid()):
        raise UsageError(
            "This process was forked from one that had used OpenCL, which does not survive a fork.\n"
            "Give MultiProc plugin_args={'mp_context': 'spawn'}, or run no GPU node before it in one process."
        )
    with _lock, variables_set(**_cache_variables()):
        _owner = os.getpid()
        yield


def is_loaded() -> bool:
    """Tell whether this process has loaded OpenCL, or tried to."""
    return _owner is not None


@cache
def _cache_variables() -> dict[str, str]:
    """Point pyopencl and PoCL to another cache if the user's cannot be written, as they would crash."""
    return {} if writable(user_cache_path("pyopencl")) else {"XDG_CACHE_HOME": str(private_folder("opencl"))}


def _devices() -> list[Any]:
    """Every OpenCL device, real GPUs first."""
    with _driver():
        try:
            import pyopencl as cl
            import pyopencl.array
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
def _queue() -> Any:
    device = _best_device()
    import pyopencl as cl

    return cl.CommandQueue(cl.Context([device]))


def queue() -> Any:
    """Give this process's in-order command queue."""
    if _owner == os.getpid() and _queue.cache_info().currsize:
        return _queue()
    with _driver():
        return _queue()


def to_device(array: Array, dtype: Any = np.float32) -> Any:
    """Copy an array to the OpenCL device, contiguous and as `dtype`."""
    commands = queue()
    import pyopencl.array

    return pyopencl.array.to_device(commands, np.ascontiguousarray(array, dtype))


def device_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> Any:
    """Allocate an array of zeros on the OpenCL device."""
    commands = queue()
    import pyopencl.array

    return pyopencl.array.zeros(commands, shape, dtype)


def allocate(size_bytes: int) -> Any:
    """Reserve memory on the OpenCL device."""
    context = queue().context
    import pyopencl as cl

    return cl.Buffer(context, cl.mem_flags.READ_WRITE, max(size_bytes, 4))


def write(buffer: Any, array: Array) -> None:
    """Copy a contiguous array into memory of the device."""
    import pyopencl as cl

    if array.size:
        cl.enqueue_copy(queue(), buffer, array)


def read(buffer: Any, offset: int, shape: tuple[int, ...]) -> Array:
    """Copy float32 values from the device, starting at the one with this index."""
    import pyopencl as cl

    array = np.empty(shape, np.float32)
    if array.size:
        cl.enqueue_copy(queue(), array, buffer, src_offset=offset * array.itemsize)
    return array


@cache
def _built(source: Path, options: tuple[str, ...]) -> Any:
    import pyopencl as cl

    return cl.Program(queue().context, source.read_text(encoding="utf-8")).build(list(options))


class Program:
    """The kernels of one ``.cl`` file. Kernels hold their arguments, so each thread makes its own."""

    def __init__(self, source: Path, **defines: int) -> None:
        options = ("-w", *(f"-D{name}={value}" for name, value in sorted(defines.items())))
        with _driver():
            self._queue = _queue()
            self._kernels = {kernel.function_name: kernel for kernel in _built(source, options).all_kernels()}

    def run(self, name: str, size: tuple[int, ...], *arguments: Any) -> None:
        """Launch over `size` work items. Numbers and vectors go by value, device arrays as pointers."""
        self._kernels[name](self._queue, size, None, *[_as_argument(value) for value in arguments])


def _as_argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, (int, np.integer)):
        return np.int32(value)
    if isinstance(value, (float, np.floating)):
        return np.float32(value)
    return value.data
