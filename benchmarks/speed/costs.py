"""What each stage really needs in a process of its own, against what its SLURM job asks for."""

import multiprocessing
import resource
import tempfile
import time
from typing import Any

import networkx as nx
from nipype import Node, Workflow
from nipype.pipeline.plugins.base import PluginBase

from benchmarks.harness import CACHE, bids_of, cached, publish
from benchmarks.preprocess.temporal import series
from longhippo.configs.settings import Settings
from longhippo.configs.temporal import FilterSettings
from longhippo.io.study.bids import read_study
from longhippo.workflows import init_participant_wf
from longhippo.workflows.wiring import all_nodes, is_stage, request_of

BIDS = CACHE / "costs-bids"


def three_visits() -> Workflow:
    person = read_study(bids_of(BIDS, {"sub-1": series()[:3]})).people[0]
    settings = Settings(filter=FilterSettings(enabled=True))
    return init_participant_wf(person=person, bids_root=BIDS, settings=settings)


def alone(node: Node) -> list[float]:
    """Run a node. Its time leaves out the imports, for which a job has a margin of its own."""
    started = time.process_time()
    node.run()
    return [time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


class MeasuringPlugin(PluginBase):
    """Runs each node in a new process, and keeps its CPU seconds and peak memory."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        self.needs = {}
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            for node in nx.topological_sort(graph):
                self.needs[node.name] = pool.apply(alone, (node,))


def measure() -> dict[str, list[float]]:
    workflow = three_visits()
    plugin = MeasuringPlugin()
    with tempfile.TemporaryDirectory() as workflow.base_dir:
        workflow.run(plugin)
    return plugin.needs


def main() -> None:
    needs = cached("node-costs", measure)
    asked = {node.name: request_of(node) for node in all_nodes(three_visits()) if is_stage(node)}
    rows = [
        [
            name.split("_")[0],
            f"{cpu:.0f} / {asked[name].cpu_seconds:.0f}",
            f"{gb:.2f} / {asked[name].memory_gb:.2f}",
        ]
        for name, (cpu, gb) in needs.items()
        if name in asked and not name.endswith("right")
    ]
    publish("costs", ("stage", "CPU seconds: used / asked", "GB: used / asked"), rows)


if __name__ == "__main__":
    main()
