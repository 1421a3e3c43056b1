"""Forked copies of this process, which need not load again the libraries that it has loaded."""

import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path

from longhippo.core.backends import opencl

_OPEN_FILES = Path("/proc/self/fd")


def can_fork() -> bool:
    """Tell whether a fork is safe. OpenCL does not survive one, and nor do the system libraries of macOS."""
    return sys.platform == "linux" and _OPEN_FILES.is_dir() and not opencl.is_loaded()


class Fork:
    """A child that runs `target` and writes to `log`, with the few methods of `Popen` that a pool needs.

    Of our open files it keeps only `kept_fd`: a lock or a socket that it held on to would outlive our hold.
    """

    def __init__(self, target: Callable[[], None], kept_fd: int, log: Path) -> None:
        self._lock = threading.Lock()
        self._code: int | None = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                _detach(kept_fd, log)
                target()
            except BaseException:
                traceback.print_exc()
            finally:
                # The child must never return into the parent's code, or run its clean-up.
                os._exit(1)

    def poll(self) -> int | None:
        """Return the exit code, or None while the child runs."""
        return self._reap(os.WNOHANG)

    def wait(self) -> int:
        """Wait for the child to end, and return its exit code."""
        code = self._reap(0)
        assert code is not None
        return code

    def kill(self) -> None:
        """End the child at once."""
        with self._lock:
            if self._code is None:
                os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        with self._lock:
            if self._code is None:
                pid, status = os.waitpid(self.pid, options)
                self._code = os.waitstatus_to_exitcode(status) if pid else None
            return self._code


def _detach(kept_fd: int, log: Path) -> None:
    # A collection would write to every inherited object, and so copy the memory that is shared.
    gc.freeze()
    inherited = {int(path.name) for path in _OPEN_FILES.iterdir()}
    # Replaced and not closed, since the objects that own these numbers may yet close them.
    nothing = os.open(os.devnull, os.O_RDWR)
    for fd in inherited - {kept_fd, nothing}:
        os.dup2(nothing, fd, inheritable=fd <= 2)
    sys.stdout = sys.stderr = log.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
    for fd in (1, 2):
        os.dup2(sys.stderr.fileno(), fd)
