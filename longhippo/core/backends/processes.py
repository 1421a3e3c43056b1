"""Starting longhippo's own modules in other processes, and setting up those that are ours."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Each of these libraries would start a thread for every core of the machine. Our kernels take the threads.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_OBJECTS_PER_COLLECTION = 50_000

# Nipype changes the current folder, against which the search path may be relative.
_SEARCH_PATH = [str(Path(entry).absolute()) for entry in sys.path]


def set_up_process() -> None:
    """Give the libraries one thread, and let glibc keep the memory of freed arrays for the next ones.

    Handed back at once, each of its pages would be zeroed and faulted in again. Python's collector runs
    less often, and not at exit, since nearly all that it would search are the libraries' lasting objects.
    """
    os.environ.update(ONE_THREAD)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**27)


@contextmanager
def variables_set(**values: str) -> Iterator[None]:
    """Set environment variables, and leave them as they were found."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def module_command(module: str) -> list[str]:
    """Build the command that runs a module in this Python, without the current folder on its path."""
    return [sys.executable, "-P", "-m", module]


def child_environment() -> dict[str, str]:
    """Build an environment in which a child has one thread and imports this longhippo, installed or not."""
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(_SEARCH_PATH)}
