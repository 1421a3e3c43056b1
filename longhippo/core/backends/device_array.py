"""An array on the OpenCL device that NumPy's own functions accept, so that one code serves both backends.

It knows arithmetic, matrix products, views and the few functions of `_FUNCTIONS`. Any other raises a
TypeError. An array of the host that meets one is copied to the device, and `numpy.asarray` copies one back.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.lib.stride_tricks import as_strided

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl

Sizes = tuple[int, ...]

_LANES = 8
# A long sum is split, or one work item would do all of it.
_STRETCH = 1024
# In the order of the kernel's enum.
_OPERATIONS = (np.positive, np.add, np.subtract, np.multiply, np.divide, np.maximum, np.sqrt)
_NUMBERS = (int, float, np.generic)
_of_thread = threading.local()


def on_backend(array: Array, backend: Backend) -> Array:
    """Put a float32 array where the backend computes."""
    return _placed(array) if backend == "gpu" else array


def placed_like(array: Array, other: Array) -> Array:
    """Put a float32 array where `other` is."""
    return _placed(array) if isinstance(other, DeviceArray) else array


class DeviceArray(NDArrayOperatorsMixin):
    """A view of float32 values in the device's memory.

    `layout` is the same view of a host array that is never filled, from which NumPy works out the strides.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, data: Any, layout: Array, offset: int = 0) -> None:
        self.data = data
        self.layout = layout
        self.offset = offset
        self.shape = layout.shape
        self.ndim = layout.ndim
        self.size = layout.size

    @property
    def T(self) -> DeviceArray:
        """The view with its axes reversed."""
        return self._view(self.layout.T)

    def swapaxes(self, one: int, other: int) -> DeviceArray:
        """Return the view with two axes exchanged."""
        return self._view(self.layout.swapaxes(one, other))

    def reshape(self, *shape: int) -> DeviceArray:
        """Return the values in another shape, copied if they do not lie in order."""
        ordered = self.in_order()
        return ordered._view(ordered.layout.reshape(shape))

    def in_order(self) -> DeviceArray:
        """Return this view if its values lie in C's order, and else a copy in which they do."""
        return self if self.layout.flags.c_contiguous else _elementwise(np.positive, self)

    def _view(self, layout: Array) -> DeviceArray:
        moved = layout.ctypes.data - self.layout.ctypes.data
        return DeviceArray(self.data, layout, self.offset + moved // self.dtype.itemsize)

    def __getitem__(self, key: Any) -> DeviceArray:
        key = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(part, int | slice) or part is None or part is ... for part in key):
            raise TypeError("a DeviceArray takes only integers and slices as indices")
        return self._view(self.layout[key if ... in key else (*key, ...)])

    def __setitem__(self, key: Any, value: Any) -> None:
        _elementwise(np.positive, value, out=self[key])

    def __len__(self) -> int:
        return len(self.layout)

    def __iter__(self) -> Iterator[DeviceArray]:
        return (self[index] for index in range(len(self)))

    def __float__(self) -> float:
        return np.asarray(self).item()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        ordered = self.in_order()
        return opencl.read(ordered.data, ordered.offset, self.shape).astype(dtype or self.dtype, copy=False)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *inputs: Any, out: Any = (None,), **options: Any
    ) -> Any:
        if method != "__call__" or options.get("dtype", np.float32) != np.float32:
            return NotImplemented
        if ufunc is np.matmul:
            return _matmul(*map(_placed, inputs))
        if ufunc is np.negative:
            return -1 * self
        return _elementwise(ufunc, *inputs, out=out[0]) if ufunc in _OPERATIONS else NotImplemented

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _FUNCTIONS[function](*arguments, **options) if function in _FUNCTIONS else NotImplemented


def _empty(shape: Sequence[int], dtype: Any = np.float32) -> DeviceArray:
    layout = np.empty(shape, np.float32)
    return DeviceArray(opencl.allocate(layout.nbytes), layout)


def _zeros(shape: Sequence[int], dtype: Any = np.float32) -> DeviceArray:
    return _elementwise(np.positive, 0.0, out=_empty(shape))


def _placed(array: Any) -> Any:
    if isinstance(array, DeviceArray):
        return array
    placed = _empty(np.shape(array))
    opencl.write(placed.data, np.ascontiguousarray(array, np.float32))
    return placed


def _run(name: str, size: Sizes, *arguments: Any) -> None:
    if not hasattr(_of_thread, "program"):
        _of_thread.program = opencl.Program(Path(__file__).with_suffix(".cl"), LANES=_LANES)
    _of_thread.program.run(name, size, *arguments)


def _layout(view: DeviceArray, shape: Sizes) -> Sizes:
    return (view.offset, *_broadcast_strides(view.shape, view.layout.strides, shape))


# A solver repeats a few shapes thousands of times, and NumPy takes longer over each than the launch does.
@lru_cache(maxsize=4096)
def _broadcast_strides(shape: Sizes, strides: Sizes, target: Sizes) -> Sizes:
    view = as_strided(np.empty(0, np.float32), shape, strides)
    return tuple(stride // view.itemsize for stride in np.broadcast_to(view, target).strides)


@lru_cache(maxsize=4096)
def _vector(numbers: Sizes, length: int) -> Array:
    return np.array([*numbers, *[0] * (length - len(numbers))], np.int32)


def _elementwise(ufunc: Any, first: Any, second: Any = 0.0, *, out: DeviceArray | None = None) -> DeviceArray:
    operands: list[Any] = [
        value if isinstance(value, _NUMBERS) else _placed(value) for value in (first, second)
    ]
    if out is None:
        out = _empty(np.broadcast_shapes(*(getattr(value, "shape", ()) for value in operands)))
    if not out.size:
        return out
    shape = out.shape or (1,)
    arguments: list[Any] = []
    for value in operands:
        if isinstance(value, DeviceArray):
            arguments += [value, _vector(_layout(value, shape), 16), 0.0]
        else:
            arguments += [out, _vector((-1,), 16), float(value)]
    axes = _vector((len(shape), *shape), 16)
    size = (shape[-1], math.prod(shape[:-1]))
    _run(
        "elementwise", size, _OPERATIONS.index(ufunc), axes, *arguments, out, _vector(_layout(out, shape), 16)
    )
    return out


def _matmul(left: DeviceArray, right: DeviceArray) -> DeviceArray:
    if right.ndim == 1:
        return _matmul(left, right[:, None])[..., 0]
    if left.ndim == 1:
        return _matmul(left[None], right)[..., 0, :]
    if left.ndim > 2 and right.ndim == 2:
        return _matmul(left.reshape(-1, left.shape[-1]), right).reshape(*left.shape[:-1], -1)
    rows, inner = left.shape[-2:]
    columns = right.shape[-1]
    if inner != right.shape[-2]:
        raise ValueError(f"matrices shaped {left.shape} and {right.shape} cannot be multiplied")
    shape = (*np.broadcast_shapes(left.shape[:-2], right.shape[:-2]), rows, columns)
    if not inner * math.prod(shape):
        return _zeros(shape)
    batches = math.prod(shape[:-2])
    stretches = math.ceil(inner / _STRETCH)
    sums = _empty((stretches, math.prod(shape)))
    arguments = []
    for matrices in (left, right.in_order()):
        stack = matrices.reshape(-1, *matrices.shape[-2:]) if matrices.ndim > 3 else matrices
        arguments += [stack, _vector(_layout(stack, (batches, *stack.shape[-2:])), 4)]
    size = (math.ceil(columns / _LANES), rows, stretches * batches)
    _run("matmul", size, *arguments, batches, inner, _STRETCH, columns, sums)
    return (sums if stretches == 1 else (_zeros((stretches,)) + 1) @ sums).reshape(*shape)


def _tensordot(left: Any, right: Any, axes: int) -> DeviceArray:
    kept = left.ndim - axes
    inner = math.prod(right.shape[:axes])
    rows = _placed(left).reshape(math.prod(left.shape[:kept]), inner)
    columns = _placed(right).reshape(inner, math.prod(right.shape[axes:]))
    return _matmul(rows, columns).reshape(*left.shape[:kept], *right.shape[axes:])


def _concatenate(arrays: Sequence[Any], axis: int = 0) -> DeviceArray:
    shape = list(arrays[0].shape)
    shape[axis] = sum(array.shape[axis] for array in arrays)
    out = _empty(shape)
    start = 0
    for array in arrays:
        out[(slice(None),) * axis + (slice(start, start + array.shape[axis]),)] = array
        start += array.shape[axis]
    return out


_FUNCTIONS: dict[Any, Callable[..., DeviceArray]] = {
    np.empty: _empty,
    np.zeros: _zeros,
    np.tensordot: _tensordot,
    np.vdot: lambda left, right: _tensordot(left, right, left.ndim),
    np.concatenate: _concatenate,
    np.stack: lambda arrays: _concatenate([array[None] for array in arrays]),
}
