"""Worker processes that share a number of CPUs, with a watchdog.

The pool of `concurrent.futures` loses all its calls when one worker is killed, and Nipype then waits
for ever. Here each worker has a socket of its own, so its death is seen at once and costs one retry.
Workers are started and not forked, as neither OpenCL nor a running thread survives a fork.
"""

from __future__ import annotations

import logging
import pickle
import signal
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from longhippo.backends.processes import child_environment, module_command
from longhippo.failure import Failure

ATTEMPTS = 2
# Of a worker that compiles kernels.
_WORKER_GB = 0.8

logger = logging.getLogger(__name__)


class _Worker:
    def __init__(self, log: Path, halves: tuple[int, ...]) -> None:
        self.connection, far_end = Pipe()
        with far_end, log.open("ab") as stream:
            self.process = subprocess.Popen(
                [*module_command("longhippo.backends.worker"), *map(str, (far_end.fileno(), *halves))],
                pass_fds=[far_end.fileno()],
                cwd=log.parent,
                env={**child_environment(), "POCL_MAX_PTHREAD_COUNT": "1"},
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )

    def end(self) -> int:
        self.process.kill()
        return self.process.wait()


class Pool:
    """The CPUs are dealt anew among the running calls whenever one starts or ends, at most `threads` each."""

    def __init__(self, cpus: int, threads: int, memory_gb: float, log: Path) -> None:
        self._cpus, self._threads, self._log = cpus, threads, log
        self._waiters = ThreadPoolExecutor(cpus)
        self._lock = threading.Lock()
        self._closed = False
        self._busy: list[_Worker] = []
        # The first two compile the kernels while we load the engine's. Others start when needed.
        self._idle = [self._new_worker(half) for half in range(min(cpus, 2, int(memory_gb / _WORKER_GB)))]

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for worker in self._idle + self._busy:
                worker.end()
        self._waiters.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Failure | None], *arguments: Any) -> Future[Failure | None]:
        """The future never raises. It holds a Failure if the call did, or if its workers died."""
        return self._waiters.submit(self._run, pickle.dumps((function, arguments)))

    def _new_worker(self, *halves: int) -> _Worker:
        return _Worker(self._log, halves)

    def _run(self, call: bytes) -> Failure | None:
        for _ in range(ATTEMPTS):
            try:
                worker = self._take()
            except (OSError, RuntimeError) as error:
                return Failure.of(error)
            try:
                with self._lock:
                    worker.connection.send(call)
                result = worker.connection.recv()
            except (EOFError, OSError):
                code = worker.end()
                if not self._closed:
                    logger.warning("worker %d ended with code %d", worker.process.pid, code)
            else:
                return result
            finally:
                self._give_back(worker)
        return _death(code)

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise RuntimeError("the pool is closed")
            self._idle = [worker for worker in self._idle if worker.process.poll() is None]
            self._busy.append(self._idle.pop() if self._idle else self._new_worker())
            self._deal_cpus()
            return self._busy[-1]

    def _give_back(self, worker: _Worker) -> None:
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)
            self._deal_cpus()

    def _deal_cpus(self) -> None:
        for rank, worker in enumerate(self._busy):
            # A worker that has died is dealt with by the thread that waits for it.
            with suppress(OSError):
                worker.connection.send(min((self._cpus + rank) // len(self._busy), self._threads))


def _death(code: int) -> Failure:
    how = f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
    cure = "Memory may have run out: pass a lower --nprocs or --mem-gb, or ask for more."
    return Failure(
        f"The worker process {how}, and a second attempt fared no better.\n"
        + (cure if code == -signal.SIGKILL else "The log has its last words.")
    )
