"""Pydra as the engine: each person's graph becomes a Pydra workflow over the same stage functions."""

from __future__ import annotations

import asyncio
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import pydra
from nipype import Node
from nipype.pipeline.plugins.base import PluginBase
from pydra.engine.task import FunctionTask
from pydra.engine.workers import Worker

from longhippo.core.errors import Failure
from longhippo.interfaces.gather import Gather, filled
from longhippo.interfaces.pydra_adapter import function_task
from longhippo.interfaces.stage import Stage
from longhippo.workflows.running.execution import Listener
from longhippo.workflows.running.pool import Pool
from longhippo.workflows.wiring import is_stage


def _call(stage: type[Stage], cache_dir: Path, picks: dict[str, int], /, **inputs: Any) -> dict[str, Any]:
    picked = {key: inputs[key][visit] for key, visit in picks.items()}
    return stage.call(stage.complete(inputs | picked), Path.cwd(), cache_dir)


def pydra_workflow(graph: Any) -> tuple[pydra.Workflow, dict[str, Node]]:
    """Translate one person's graph into a Pydra workflow, and give the node that each task stands for."""
    nodes = list(nx.topological_sort(graph))
    folder = Path(nodes[0].plugin_args["folder"])
    folder.mkdir(parents=True, exist_ok=True)
    workflow = pydra.Workflow("person", input_spec=["label"], cache_dir=folder, label=folder.parent.name)
    node_of = {}

    def add(node: Node, function: Any, name: str, inputs: dict[str, Any]) -> dict[str, Any]:
        outputs = node.interface.output_spec().copyable_trait_names()
        workflow.add(function_task(function, name, inputs, outputs))
        node_of[name] = node
        return {key: getattr(workflow.name2obj[name].lzout, key) for key in outputs}

    made: dict[Node, dict[str, Any]] = {}
    for node in nodes:
        edges = graph.pred[node].items()
        links = {key: made[source][output] for source, edge in edges for output, key in edge["connect"]}
        if isinstance(node.interface, Gather):
            made[node] = add(node, partial(filled, node.interface.template), node.name, links)
            continue
        inputs = node.interface.inputs.arguments() | links
        call = partial(_call, type(node.interface), Path(node.interface.inputs.cache_dir or folder.parent))
        if not hasattr(node, "iterfield"):
            made[node] = add(node, partial(call, {}), node.name, inputs)
            continue
        items = {}
        template = dict[str, list[str]]()
        for visit in range(node.plugin_args["visits"]):
            of_visit = partial(call, dict.fromkeys(node.iterfield, visit))
            for key, output in add(node, of_visit, f"{node.name}_{visit}", inputs).items():
                items[f"{key}_{visit}"] = output
                template.setdefault(key, []).append(f"{key}_{visit}")
        made[node] = add(node, partial(_collect, template), node.name, items)
    workflow.set_output(list(made[nodes[-1]].items()))
    return workflow, node_of


def _collect(template: dict[str, list[str]], /, **items: Any) -> dict[str, Any]:
    return filled(template, **items)["out"]


def _run_task(task: FunctionTask) -> None:
    # Pydra's lock is a plain file, which a worker that was killed leaves behind for ever.
    (task.cache_dir / f"{task.checksum}.lock").unlink(missing_ok=True)
    task()


class _StepFailedError(Exception):
    pass


class _PoolWorker(Worker):
    """Hands one person's tasks to `run_task`, and stops at the first failure."""

    plugin_name = "longhippo"

    def __init__(self, run_task: Any) -> None:
        super().__init__()
        self.run_el = run_task

    async def fetch_finished(self, futures: set[Any]) -> set[Any]:
        """Pydra would wait a minute for the result of a task whose worker died."""
        if not futures:
            return futures
        tasks = map(asyncio.ensure_future, futures)
        done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if all(task.result() for task in done):
            return pending
        await asyncio.gather(*pending)
        raise _StepFailedError


class PydraPlugin(PluginBase):
    """Takes the graph from Nipype, and leaves the scheduling to Pydra."""

    def __init__(self, pool: Pool, listener: Listener, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self._pool = pool
        self._listener = listener
        self._slots = asyncio.Semaphore(plugin_args["n_procs"])

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run the people of a batch side by side, each as a Pydra workflow of their own."""

        async def run_all() -> None:
            people = map(graph.subgraph, nx.weakly_connected_components(graph))
            await asyncio.gather(*map(self._run_person, people))

        asyncio.run(run_all())

    async def _run_person(self, graph: Any) -> None:
        workflow, node_of = pydra_workflow(graph)
        report = list(node_of.values())[-1]
        submitter = pydra.Submitter(_PoolWorker, run_task=partial(self._run_one, node_of, report))
        try:
            await submitter.submit_from_call(workflow, False, None)
        except _StepFailedError:
            return
        except Exception as error:
            self._listener.failed(report, Failure.of(error))
        else:
            self._listener.finished(report, workflow.result().output.files)

    async def _run_one(self, node_of: dict[str, Node], report: Node, task: FunctionTask, **_: Any) -> bool:
        node = node_of[task.name]
        if not is_stage(node):
            task()
            return True
        async with self._slots:
            self._listener.started(node)
            failure = await asyncio.wrap_future(self._pool.submit(_run_task, task))
        if failure:
            self._listener.failed(node, failure)
        elif task.name == node.name and node is not report:
            self._listener.finished(node)
        return failure is None
