"""Nipype's two SLURM plugins, with their gaps filled.

Nipype's own ask sbatch for no CPUs or memory, need LOGNAME, paste paths into scripts unquoted and leave
their jobs behind at Ctrl-C. Its SLURMGraph makes a job of every tiny node and returns before any ends.
"""

from __future__ import annotations

import pickle
import uuid
from pathlib import Path
from typing import Any

import networkx as nx
from nipype import Node
from nipype.pipeline.plugins import SLURMPlugin
from nipype.pipeline.plugins.base import PluginBase

from longhippo.core.backends.processes import module_command
from longhippo.workflows.running.execution import Listener
from longhippo.workflows.running.slurm import Job, Queue
from longhippo.workflows.wiring import request_of


def _job(nodes: list[Node], after: list[Job]) -> Job:
    """Make the job that runs some tiny nodes, and then the node that it is named after."""
    node = nodes[-1]
    # A new name, so that no job of a killed run can take this run's files for its own.
    path = Path(node.plugin_args["folder"], f"{node.name}-{uuid.uuid4().hex[:8]}.pickle")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(nodes))
    name = f"longhippo-{node.plugin_args['person']}-{node.name.lstrip('_')}"
    return Job(
        name, [*module_command("longhippo.workflows.running.job"), str(path)], path, request_of(node), after
    )


class SizedSLURMPlugin(SLURMPlugin):
    """Submits each node when its inputs are ready."""

    def __init__(self, queue: Queue, listener: Listener, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args=plugin_args)
        self._queue = queue
        self._listener = listener
        self._jobs: dict[int, tuple[Node, Job]] = {}

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        job = self._queue.add(_job([node], after=[]))
        self._jobs[id(job)] = node, job
        return id(job)

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        node, job = self._jobs[taskid]
        if job.failure:
            self._listener.failed(node, job.failure)
        return {"result": None, "traceback": job.failure and [job.failure.message]} if job.ended else None

    def _clear_task(self, taskid: int) -> None:
        del self._jobs[taskid]

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        super()._send_procs_to_workers(updatehash, graph)
        self._queue.advance()


class WaitingSLURMGraphPlugin(PluginBase):
    """Submits all jobs at once, with their dependencies, and waits for them."""

    def __init__(self, queue: Queue, listener: Listener, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self._queue = queue
        self._listener = listener
        self._report = plugin_args["status_callback"]

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Submit the whole graph as jobs that depend on each other, and follow them to their end."""
        job_of: dict[Node, Job] = {}
        nodes_of: dict[Job, list[Node]] = {}
        for nodes in bundles(graph):
            after = {job_of[source] for node in nodes for source in graph.pred[node] if source not in nodes}
            job = self._queue.add(_job(nodes, list(after)))
            job_of |= dict.fromkeys(nodes, job)
            nodes_of[job] = nodes
        while self._queue.jobs:
            for job in self._queue.advance():
                if job.failure:
                    self._listener.failed(nodes_of[job][-1], job.failure)
                elif job.ended:
                    for node in nodes_of[job]:
                        self._report(node, "end")
                else:
                    self._listener.started(nodes_of[job][-1])


def bundles(graph: Any) -> list[list[Node]]:
    """Group the nodes into jobs, in an order in which they can run.

    A tiny node joins its first user's job.
    """
    order = list(nx.lexicographical_topological_sort(graph, key=lambda node: node.plugin_args["person"]))
    job_of: dict[Node, int] = {}
    for index, node in reversed(list(enumerate(order))):
        users = [job_of[user] for user in graph.successors(node)]
        job_of[node] = min(users) if node.run_without_submitting and users else index
    jobs: dict[int, list[Node]] = {}
    for node in order:
        jobs.setdefault(job_of[node], []).append(node)
    return [jobs[index] for index in sorted(jobs)]
