"""The manual's drawing of the workflow. `python -m tests.project.graph` draws it anew, from the code."""

import re
from dataclasses import replace

import networkx as nx
from nipype.pipeline.plugins.base import PluginBase

from longhippo.configs.settings import Settings
from longhippo.workflows import init_participant_wf
from longhippo.workflows.wiring import is_stage
from tests.helpers import ROOT

PAGE = ROOT / "docs" / "code.md"


class _NoRun(PluginBase):
    def run(self, graph, config, updatehash=False):
        pass


def drawing():
    """One side's stages with every option on, less the arrows that a longer path implies."""
    settings = Settings()
    settings = replace(
        settings, gdiseg=replace(settings.gdiseg, enabled=True), mesh=replace(settings.mesh, use_t2=True)
    )
    workflow = init_participant_wf(settings=settings, backend="gpu", num_threads=64)
    workflow.base_dir = "never-written"
    workflow.config["execution"]["create_report"] = False
    graph = nx.transitive_closure(workflow.run(_NoRun()))
    stages = [node for node in graph if is_stage(node) and not node.name.endswith("_right")]
    graph = nx.transitive_reduction(graph.subgraph(stages))
    lines = ["flowchart TD"]
    for node in nx.lexicographical_topological_sort(graph, key=lambda node: node.name):
        per = "visit" if hasattr(node, "iterfield") else "side" if node.name.endswith("_left") else "person"
        threads = f"{node.interface.needs.threads} thread{'s' * (node.interface.needs.threads > 1)}"
        needs = f"{node.mem_gb:.1f} GB, {threads}{', GPU' * node.plugin_args['gpu']}"
        lines.append(f'    {node.name}["{node.name.removesuffix("_left")}, per {per}<br>{needs}"]')
        lines += sorted(f"    {source.name} --> {node.name}" for source in graph.pred[node])
    return "\n".join(["```mermaid", *lines, "```"])


def redrawn():
    return re.sub(r"```mermaid\n.*?```", drawing(), PAGE.read_text(), flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(redrawn())
