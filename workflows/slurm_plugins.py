"""Nipype's two SLURM plugins, with their gaps filled.

Nipype's own ask sbatch for no CPUs or memory, need LOGNAME, paste paths into scripts unquoted and leave
their jobs behind at Ctrl-C. Its SLURMGraph makes a job of every tiny node and returns before any ends.
"""

from __future__ import annotations

import logging
import pickle
import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.pipeline.plugins import SLURMGraphPlugin, SLURMPlugin

from longhippo.io.files import read_json
from longhippo.workflows import slurm
from longhippo.workflows.engine import Execution
from longhippo.workflows.failure import Failure
from longhippo.workflows.nipype_nodes import PersonNode
from longhippo.workflows.processes import module_command
from longhippo.workflows.slurm_job import outcome_path

# A file that a compute node wrote can take this long to show on another host.
FILE_SYSTEM_LAG_SECONDS = 60

logger = logging.getLogger(__name__)


class _Jobs:
    """The jobs that have not ended. Each runs some tiny nodes and then the node that it is named after."""

    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self.open: dict[int, list[PersonNode]] = {}

    def submit(self, nodes: list[PersonNode], after: list[int]) -> int:
        node = nodes[-1]
        assert node.cost is not None
        _nodes_path(node).write_bytes(pickle.dumps(nodes))
        cost = replace(node.cost, threads=min(node.cost.threads, self._execution.cpus))
        command = [*module_command("longhippo.workflows.slurm_job"), str(_nodes_path(node))]
        arguments = [f"--job-name=longhippo-{node.label}-{node.name}", f"--output={node.name}.out"]
        if after:
            arguments += [f"--dependency=afterok:{':'.join(map(str, after))}", "--kill-on-invalid-dep=yes"]
        arguments += slurm.resource_args(cost, self._execution.slurm)
        job = slurm.submit(f"#!/bin/sh\nexec {shlex.join(command)}\n", arguments, node.folder)
        self.open[job] = nodes
        return job

    def poll(self) -> dict[int, str]:
        """Wait, then give the state of each open job. Those that ended have their node's failure set."""
        time.sleep(self._execution.slurm.poll_seconds)
        known = slurm.job_states(self.open)
        states = {job: known.get(job, "FORGOTTEN") for job in self.open}
        for job, state in states.items():
            if state in slurm.ENDED or state == "FORGOTTEN":
                node = self.open.pop(job)[-1]
                node.failure = _failure(node, job, state)
        return states

    def cancel(self) -> None:
        slurm.cancel(self.open)


def _nodes_path(node: PersonNode) -> Path:
    return node.folder / f"{node.name}.pickle"


def _failure(node: PersonNode, job: int, state: str) -> Failure | None:
    outcome, output = outcome_path(_nodes_path(node)), node.folder / f"{node.name}.out"
    deadline = time.monotonic() + (FILE_SYSTEM_LAG_SECONDS if state == "COMPLETED" else 0)
    while outcome not in node.folder.iterdir() and time.monotonic() < deadline:
        time.sleep(1)
    if output.exists():
        logger.info("job %d ended as %s, and wrote:\n%s", job, state, output.read_text(errors="replace"))
    if outcome.exists():
        failure = read_json(outcome)["failure"]
        return failure and Failure(**failure)
    cures = {
        "TIMEOUT": "Raise time_factor in the [slurm] table of --config, and run again.",
        "OUT_OF_MEMORY": "Raise memory_factor in the [slurm] table of --config, and run again.",
        "CANCELLED": "Run the same command again to finish.",
    }
    cure = cures.get(state, "See the log. The nodes must reach the install, input, output and work folders.")
    return Failure(f"SLURM job {job} ended as {state} with no result.\n{cure}")


class SizedSLURMPlugin(SLURMPlugin):
    """Submits each node when its inputs are ready."""

    def __init__(self, execution: Execution, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args=plugin_args)
        self._jobs = _Jobs(execution)

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        try:
            super().run(graph, config, updatehash)
        finally:
            self._jobs.cancel()

    def _submit_job(self, node: PersonNode, updatehash: bool = False) -> int:
        job = self._jobs.submit([node], after=[])
        self._pending[job] = node
        return job

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        if taskid in self._jobs.open:
            return None
        failure = self._pending[taskid].failure
        return {"result": None, "traceback": failure and [failure.message]}

    def _report_crash(self, node: PersonNode, result: Any = None) -> None:
        """The listener has logged the traceback, and the disk may be full."""

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        super()._send_procs_to_workers(updatehash, graph)
        if self._jobs.open:
            self._jobs.poll()


class WaitingSLURMGraphPlugin(SLURMGraphPlugin):
    """Submits all jobs at once, with their dependencies, and waits for them."""

    def __init__(self, execution: Execution, plugin_args: dict[str, Any]) -> None:
        super().__init__()
        self._jobs = _Jobs(execution)
        self._report = plugin_args["status_callback"]

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        try:
            self._submit_all(graph)
            self._wait()
        finally:
            self._jobs.cancel()

    def _submit_all(self, graph: Any) -> None:
        job_of: dict[PersonNode, int] = {}
        for nodes in bundles(graph):
            after = {job_of[source] for node in nodes for source in graph.pred[node] if source not in nodes}
            job_of |= dict.fromkeys(nodes, self._jobs.submit(nodes, sorted(after)))

    def _wait(self) -> None:
        started: set[int] = set()
        while self._jobs.open:
            nodes_of = dict(self._jobs.open)
            for job, state in self._jobs.poll().items():
                *tiny, node = nodes_of[job]
                if job not in self._jobs.open:
                    for ended in [node] if node.failure else [*tiny, node]:
                        self._report(ended, "exception" if ended.failure else "end")
                elif state == "RUNNING" and job not in started:
                    started.add(job)
                    self._report(node, "start")


def bundles(graph: Any) -> list[list[PersonNode]]:
    """The nodes of each job, in an order in which they can run. A tiny node joins its first user's job."""
    order = list(nx.lexicographical_topological_sort(graph, key=lambda node: node.rank))
    job_of: dict[PersonNode, int] = {}
    for index, node in reversed(list(enumerate(order))):
        users = [job_of[user] for user in graph.successors(node)]
        job_of[node] = min(users) if node.run_without_submitting and users else index
    jobs: dict[int, list[PersonNode]] = {}
    for node in order:
        jobs.setdefault(job_of[node], []).append(node)
    return [jobs[index] for index in sorted(jobs)]
