"""Running a batch of people under one of Nipype's plugins."""

from __future__ import annotations

import gc
import logging
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from typing import Any

from nipype.pipeline.plugins import LinearPlugin, MultiProcPlugin

from longhippo.workflows.engine import Assignment, Execution, Listener
from longhippo.workflows.failure import Failure
from longhippo.workflows.nipype_nodes import PersonNode, batch_workflow, run_node
from longhippo.workflows.pool import Pool
from longhippo.workflows.slurm_plugins import SizedSLURMPlugin, WaitingSLURMGraphPlugin

logger = logging.getLogger(__name__)


class WatchedMultiProcPlugin(MultiProcPlugin):
    """MultiProc on our pool. It sleeps until a node ends, where Nipype's own looks every two seconds."""

    def __init__(self, pool: Pool, plugin_args: dict[str, Any]) -> None:
        # The number of workers already keeps to the memory.
        super().__init__({**plugin_args, "n_procs": pool.workers, "memory_gb": float("inf")})
        self._workers = pool
        self._running: dict[int, tuple[PersonNode, Future[Failure | None]]] = {}

    def _submit_job(self, node: PersonNode, updatehash: bool = False) -> int:
        self._taskid += 1
        self._running[self._taskid] = node, self._workers.submit(run_node, node)
        return self._taskid

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        node, future = self._running[taskid]
        if not future.done():
            return None
        failure = node.failure = future.result()
        return {"result": None, "traceback": failure and [failure.message]}

    def _clear_task(self, taskid: int) -> None:
        del self._running[taskid]

    def _report_crash(self, node: PersonNode, result: Any = None) -> None:
        """The listener has logged the traceback, and the disk may be full."""

    def _sort_jobs(self, jobids: Any, scheduler: str | None = None) -> list[int]:
        """Finish one person before starting on the next, so that little work lies about at any time."""
        return sorted(jobids, key=lambda job: (self.procs[job].rank, self.procs[job].cost is not None))

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        sent = -1
        while sent != (sent := int(self.proc_done.sum())):
            super()._send_procs_to_workers(updatehash, graph)
        wait([future for _, future in self._running.values()], return_when=FIRST_COMPLETED)


class _Relay:
    """Nipype's status callback."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self.any_failed = False

    def __call__(self, node: PersonNode, status: str) -> None:
        if status == "exception":
            self.any_failed = True
            failure = node.failure or Failure("Nipype could not run this step.\nThe log says why.")
            self._listener.failed(node.label, node.name, failure)
        elif node.cost is None or node.failure:
            return
        elif status == "start":
            self._listener.started(node.label, node.name)
        else:
            files = node.published_files()
            self._listener.finished(node.label, node.name)
            if files is not None:
                self._listener.published(node.label, files)


class _InterruptibleLinearPlugin(LinearPlugin):
    """Nipype reports a node that Ctrl-C cut short as ended."""

    _status_callback: Any

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        relay = self._status_callback

        def report(node: PersonNode, status: str) -> None:
            if status != "end" or node.completed:
                relay(node, status)

        self._status_callback = report
        super().run(graph, config, updatehash)


@contextmanager
def _old_objects_frozen() -> Iterator[None]:
    """MultiProc collects garbage before every node, which takes 0.1 s if it has to walk all modules."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def run_nipype(
    assignments: list[Assignment], execution: Execution, listener: Listener, pool: Pool | None
) -> None:
    relay = _Relay(listener)
    arguments = {"status_callback": relay}
    if pool:
        plugin = WatchedMultiProcPlugin(pool, arguments)
    elif execution.plugin == "SLURM":
        plugin = SizedSLURMPlugin(execution, arguments)
    elif execution.plugin == "SLURMGraph":
        plugin = WaitingSLURMGraphPlugin(execution, arguments)
    else:
        plugin = _InterruptibleLinearPlugin(arguments)
    try:
        with _old_objects_frozen():
            batch_workflow(assignments, submit_tiny=pool is not None).run(plugin)
    except RuntimeError:
        # Having run all that it could, Nipype raises the first failure again.
        if not relay.any_failed:
            raise
        logger.info("Nipype ended with", exc_info=True)
