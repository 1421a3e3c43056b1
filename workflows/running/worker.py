"""A worker of the pool: a process that runs one call after another, and keeps its imports between them."""

import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from longhippo.core.backends.cpu import use_threads
from longhippo.core.backends.processes import set_up_process
from longhippo.core.errors import Failure
from longhippo.workflows.running.logs import log_to_stream
from longhippo.workflows.running.warm_up import HALVES


class _Inbox:
    """The pool sends pickled calls, and at any time a new number of threads."""

    def __init__(self, connection: Connection) -> None:
        self.calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.threads = 1
        threading.Thread(target=self._listen, args=(connection,), daemon=True).start()

    def _listen(self, connection: Connection) -> None:
        while True:
            try:
                message = connection.recv()
            except (EOFError, OSError):
                # The pool's process has ended, perhaps by kill -9. Nobody waits for our result.
                os._exit(1)
            if isinstance(message, int):
                self.threads = message
            else:
                self.calls.put(message)


def serve(connection: Connection, halves: Sequence[int]) -> None:
    """Compile these halves of the kernels, and then run the pool's calls until it hangs up."""
    # The pool has dealt out the CPUs, also where OpenCL runs on them.
    os.environ["POCL_MAX_PTHREAD_COUNT"] = "1"
    # Ctrl-C reaches the whole process group. The pool answers it, by ending its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    set_up_process()
    inbox = _Inbox(connection)
    with log_to_stream(sys.stderr), use_threads(lambda: inbox.threads):
        for half in halves:
            # A fault here, such as a full disk, comes up again in the stage that needs the kernel.
            with suppress(OSError):
                HALVES[half]()
        while True:
            try:
                function, arguments = pickle.loads(inbox.calls.get())
                result = function(*arguments)
            except Exception as error:
                result = Failure.of(error)
            connection.send(result)


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])), list(map(int, sys.argv[2:])))
