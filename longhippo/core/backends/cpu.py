"""Compiled CPU kernels and the threads that run them.

Kernels release the GIL and are spread over plain threads. Against numba's own ``parallel=True`` this
compiles several times faster, survives a fork, and nests: the outermost loop takes the threads.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba.core.codegen import get_host_cpu_features
from threadpoolctl import threadpool_limits

from longhippo.core.backends.caches import private_folder
from longhippo.core.backends.processes import variables_set

Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int | Callable[[], int]] = ContextVar("threads", default=1)

# Every fast-math licence except those that assume no NaN or infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
# An entry point that nothing here calls, and that takes time to compile.
_LEAN: dict[str, Any] = {"no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk, for each kind of CPU apart."""
    # numba names its files after this. It writes their index and data with no lock, so that nodes of two
    # kinds which shared one name could each get the other's machine code.
    function.__qualname__ += f"_{_cpu_kind()}"
    compiler = numba.njit(nogil=True, cache=True, fastmath=_FAST_MATH, error_model="numpy", **_LEAN)
    try:
        return compiler(function)
    except RuntimeError:
        # Neither the install nor the home folder can be written, as on many compute nodes.
        numba.config.CACHE_DIR = str(private_folder("numba"))  # type: ignore[attr-defined]
        return compiler(function)


@cache
def _cpu_kind() -> str:
    config: Any = numba.config
    name = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = config.CPU_FEATURES or get_host_cpu_features()
    return hashlib.sha256(f"{name} {features}".encode()).hexdigest()[:8]


def inline_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that is compiled into each kernel that calls it."""
    return numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")(function)


def helper_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a small helper that is compiled once and left for LLVM to inline, which is far quicker."""
    bare: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(fastmath=_FAST_MATH, error_model="numpy", **bare)(function)


@contextmanager
def use_threads(count: int | Callable[[], int] | None) -> Iterator[None]:
    """Give our kernels `count` threads. A function is asked anew before each loop; None keeps the budget.

    BLAS gets one, since it is called from within ours. So does ITK, whose sums depend on the count.
    """
    token = _threads.set(count or _threads.get())
    try:
        with variables_set(ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS="1"), threadpool_limits(1):
            yield
    finally:
        _threads.reset(token)


def thread_count() -> int:
    """Return the thread budget: one outside `use_threads`, and one again inside `parallel_map`."""
    count = _threads.get()
    return count() if callable(count) else count


@cache
def _pool(count: int, process_id: int) -> ThreadPoolExecutor:
    """Keep a pool for each process, because a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(count, thread_name_prefix=f"longhippo-{process_id}")


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order on the thread budget. A failure is raised once no call is running any more."""
    work = list(items)
    count = thread_count()
    if count == 1 or len(work) < 2:
        return [function(item) for item in work]
    pool = _pool(count, os.getpid())
    futures = [pool.submit(function, item) for item in work]
    try:
        return [future.result() for future in futures]
    except BaseException as error:
        begun = [future for future in futures if not future.cancel()]
        # Ctrl-C is answered at once.
        if isinstance(error, Exception):
            wait(begun)
        raise


def parallel_range(function: Callable[..., Any], size: int, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` on one slice of ``range(size)`` per thread.

    Each index must write its own outputs, so that the result does not depend on the thread count.
    """
    count = max(min(thread_count(), size), 1)
    parallel_map(lambda n: function(size * n // count, size * (n + 1) // count, *arguments), range(count))
