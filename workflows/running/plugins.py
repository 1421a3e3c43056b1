"""Running a workflow under any of Nipype's plugins, and hearing how its nodes fare."""

from __future__ import annotations

import gc
import logging
import sys
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

from nipype import MapNode, Node, Workflow
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase

from longhippo.core.errors import Failure, LonghippoError, UsageError
from longhippo.workflows.running.execution import Execution, Listener
from longhippo.workflows.running.job import failure_of, run_node
from longhippo.workflows.running.pool import Pool
from longhippo.workflows.running.slurm import Queue
from longhippo.workflows.running.slurm_plugins import SizedSLURMPlugin, WaitingSLURMGraphPlugin
from longhippo.workflows.wiring import all_nodes, is_stage

_CONFIG = {
    "check_version": False,
    "crashfile_format": "txt",
    "create_report": False,
    "hash_method": "content",
    "local_hash_check": True,
    "remove_node_directories": False,
    "remove_unnecessary_outputs": False,
    "stop_on_first_crash": False,
    "stop_on_first_rerun": False,
    "write_provenance": False,
}

logger = logging.getLogger(__name__)


class WatchedMultiProcPlugin(plugins.MultiProcPlugin):
    """MultiProc on workers whose death is seen. It sleeps until a node ends, and not for two seconds."""

    def __init__(self, pool: Pool, listener: Listener, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self._workers = pool
        self._listener = listener
        self._running: dict[int, tuple[Node, Future[Failure | None]]] = {}

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        future = self._workers.submit(run_node, node)
        self._running[id(future)] = node, future
        return id(future)

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        node, future = self._running[taskid]
        if not future.done():
            return None
        if failure := future.result():
            self._listener.failed(node, failure)
        return {"result": None, "traceback": failure and [failure.message]}

    def _clear_task(self, taskid: int) -> None:
        del self._running[taskid]

    def _sort_jobs(self, jobids: Any, scheduler: str | None = None) -> list[int]:
        """Finish one person before starting on the next, so that little work lies about at any time."""
        return sorted(jobids, key=lambda job: self.procs[job].plugin_args["person"])

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        before = None
        while before != (before := (len(self.procs), int(self.proc_done.sum()))):
            super()._send_procs_to_workers(updatehash, graph)
        wait([future for _, future in self._running.values()], return_when=FIRST_COMPLETED)


def relay(listener: Listener, node: Node, status: str) -> None:
    """Pass Nipype's status callback on to the listener. The nodes within a MapNode end with it."""
    error = sys.exception()
    if error and not isinstance(error, Exception):
        # Linear reports a node that Ctrl-C cut short as ended.
        return
    if status == "exception":
        listener.failed(node, failure_of(node, error))
    elif status == "start" and is_stage(node):
        if isinstance(node, MapNode) and node.num_subnodes() > 1:
            # What is left of it is to collect its nodes' outputs, which is not worth a job.
            node.run_without_submitting = True
        listener.started(node)
    elif is_stage(node) and node.name == node.plugin_args["step"]:
        publishes = node.interface.publishes
        listener.finished(node, list(map(Path, node.result.outputs.files)) if publishes else None)


def run_workflow(
    workflow: Workflow, execution: Execution, listener: Listener, means: Pool | Queue | None
) -> None:
    """Run it on `means`, or else under Nipype's own plugin. Failures go to the listener."""
    if not all_nodes(workflow):
        return
    failed = []

    def callback(node: Node, status: str) -> None:
        failed.append(status == "exception")
        relay(listener, node, status)

    plugin = _plugin(workflow, execution, listener, means, callback)
    if isinstance(plugin, GraphPluginBase):
        _forget_results(workflow)
    # A MapNode is pickled with these.
    plugin.plugin_args = {key: value for key, value in plugin.plugin_args.items() if value is not callback}
    # Ours wait for events themselves.
    workflow.config["execution"] = _CONFIG | ({"poll_sleep_duration": 0} if means else {})
    if execution.verbosity > 1:
        # Nipype has set this logger's level on import.
        logging.getLogger("nipype.workflow").setLevel(logging.DEBUG)
    # MultiProc collects garbage before every node, which takes 0.1 s if it has to walk all modules.
    gc.freeze()
    try:
        graph = workflow.run(plugin)
    except Exception as error:
        logger.info("Nipype ended with", exc_info=True)
        # Having run all that it could, Nipype raises the first failure again. The listener knows that one.
        if any(failed) and not isinstance(error, LonghippoError):
            return
        if execution.on_cluster and isinstance(error, RuntimeError):
            raise UsageError(
                f"Nipype's {execution.plugin} plugin stopped: {error}\n"
                "Check the plugin_args of --use-plugin against your cluster."
            ) from error
        raise
    else:
        if isinstance(plugin, GraphPluginBase):
            _await_files(list(graph), callback, execution.slurm.poll_seconds)
    finally:
        gc.unfreeze()


def _plugin(workflow: Workflow, execution: Execution, listener: Listener, means: Any, callback: Any) -> Any:
    arguments = execution.plugin_args | {"status_callback": callback}
    if not execution.on_cluster:
        stages = list(filter(is_stage, all_nodes(workflow)))
        # An idle worker keeps its libraries, so there are only as many as could all run the largest stage.
        workers = min(execution.cpus, int(execution.memory_gb / max(node.mem_gb for node in stages)) or 1)
        arguments |= {"n_procs": workers, "memory_gb": execution.memory_gb, "raise_insufficient": False}
        for node in stages:
            node.run_without_submitting = False
    if execution.engine == "pydra":
        from longhippo.workflows.running.pydra_plugin import PydraPlugin

        return PydraPlugin(means, listener, arguments)
    if isinstance(means, Pool):
        return WatchedMultiProcPlugin(means, listener, {"n_gpu_procs": arguments["n_procs"]} | arguments)
    if isinstance(means, Queue):
        kind = SizedSLURMPlugin if execution.plugin == "SLURM" else WaitingSLURMGraphPlugin
        return kind(means, listener, arguments)
    try:
        return getattr(plugins, f"{execution.plugin}Plugin")(plugin_args=arguments)
    except (ImportError, KeyError, ValueError) as error:
        raise UsageError(
            f"Nipype's {execution.plugin} plugin cannot start: {error}\n"
            "Install what it needs, and give its plugin_args with --use-plugin."
        ) from error


def _forget_results(workflow: Workflow) -> None:
    """Delete old results, which Grid Engine would hand to a job whose predecessor was deleted."""
    for folder in {Path(node.plugin_args["folder"]).parent for node in all_nodes(workflow)}:
        for result in list(folder.rglob("result_*.pklz")):
            result.unlink()


def _await_files(nodes: list[Node], callback: Any, poll_seconds: float) -> None:
    """Wait for each person's last result or a crash file, as a graph plugin returns once it has submitted."""
    last = [node for node in nodes if is_stage(node) and node.interface.publishes]
    while last:
        time.sleep(poll_seconds)
        for report in list(last):
            folder = Path(report.plugin_args["folder"])
            if any(folder.glob(f"crash-*-{report.name}-*")):
                of_person = [node for node in nodes if node.plugin_args["folder"] == str(folder)]
                first = min(folder.glob("crash-*"), key=lambda crash: crash.stat().st_mtime_ns)
                crashed = next((node for node in of_person if f"-{node.name}-" in first.name), report)
                callback(crashed, "exception")
            elif all(report.is_cached()):
                callback(report, "end")
            else:
                continue
            last.remove(report)
