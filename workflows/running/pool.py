"""Worker processes that share a number of CPUs, with a watchdog.

The pool of `concurrent.futures` loses all its calls when one worker is killed, and Nipype then waits
for ever. Here each worker has a socket of its own, so its death is seen at once and costs one retry.
The first workers are forked where that is safe, which spares each of them two seconds of imports. Later
ones are started afresh, because by then the pool's threads are at work and may hold locks.
"""

from __future__ import annotations

import logging
import pickle
import signal
import subprocess
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from longhippo.core.backends.processes import child_environment, module_command
from longhippo.core.errors import Failure
from longhippo.workflows.running.forking import Fork, can_fork
from longhippo.workflows.running.warm_up import HALVES
from longhippo.workflows.running.worker import serve

ATTEMPTS = 2
# Of a worker that compiles kernels.
_WORKER_GB = 0.8

logger = logging.getLogger(__name__)


class _Worker:
    def __init__(self, log: Path, halves: Sequence[int] = (), fork: bool = False) -> None:
        self.connection, far_end = Pipe()
        self.process: Fork | subprocess.Popen[bytes]
        with far_end, log.open("ab") as stream:
            if fork:
                self.process = Fork(partial(serve, far_end, halves), far_end.fileno(), log)
                return
            self.process = subprocess.Popen(
                [*module_command(serve.__module__), *map(str, (far_end.fileno(), *halves))],
                pass_fds=[far_end.fileno()],
                cwd=log.parent,
                env=child_environment(),
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
            )

    def end(self) -> int:
        """Kill the process, and return its exit code."""
        self.process.kill()
        return self.process.wait()


class Pool:
    """Workers among whose calls the CPUs are dealt anew whenever one starts or ends.

    A call gets at most `threads`. Create the pool once the modules that the calls need are imported.
    """

    def __init__(self, cpus: int, threads: int, memory_gb: float, log: Path) -> None:
        self._cpus = cpus
        self._threads = threads
        self._log = log
        self._waiters = ThreadPoolExecutor(cpus)
        self._lock = threading.Lock()
        self._closed = False
        self._busy: list[_Worker] = []
        fork = can_fork()
        # An idle fork takes almost no memory. Other workers start when they are needed.
        count = min(cpus if fork else len(HALVES), cpus, int(memory_gb / _WORKER_GB))
        # The last two are taken first. They share the compiling of the kernels.
        halves = [[rank] if rank < len(HALVES) else [] for rank in reversed(range(count))]
        self._idle = [_Worker(log, to_compile, fork) for to_compile in halves]

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for worker in self._idle + self._busy:
                worker.end()
        self._waiters.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Failure | None], *arguments: Any) -> Future[Failure | None]:
        """Queue a call. The future never raises: it holds a Failure if the call did, or its workers died."""
        return self._waiters.submit(self._run, pickle.dumps((function, arguments)))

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
            self._busy.append(self._idle.pop() if self._idle else _Worker(self._log))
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
