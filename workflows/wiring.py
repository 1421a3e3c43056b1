"""What the builders share: their options, the workflow around one stage, and connecting such workflows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

from nipype import IdentityInterface, MapNode, Node, Workflow
from nipype.utils.gpu_count import gpu_count

from longhippo.configs.loader import load_settings
from longhippo.configs.settings import Settings
from longhippo.core.backends import Backend
from longhippo.interfaces.gather import ForEach, Gather
from longhippo.interfaces.nested import leaves, replace_leaves
from longhippo.interfaces.stage import Interruptible, Stage
from longhippo.workflows.resources import Request, Size

Config = Settings | str | Path | None
Folder = str | Path | None
_nvidia_gpus = cache(gpu_count)


def loaded(settings: Config) -> Settings:
    """Load the settings that a preset's name, a file or None stands for. A `Settings` is passed on."""
    return settings if isinstance(settings, Settings) else load_settings(settings)


@dataclass(frozen=True)
class Options:
    """What every builder takes."""

    settings: Settings
    model: Folder = None
    backend: Backend = "cpu"
    num_threads: int = 1
    size: Size = Size()


def stage_wf(
    stage: type[Stage],
    name: str,
    options: Options,
    fixed: dict[str, Any] | None = None,
    per_visit: bool = False,
) -> Workflow:
    """Build a workflow of one node, with the memory, threads and GPU that its stage needs.

    Its inputs are the stage's arguments that are neither `fixed` nor options.
    """
    hints = get_type_hints(stage.function)
    settings = options.settings
    size = options.size
    sections = {type(section): section for section in (settings, *vars(settings).values())}
    section = sections.get(hints.get("settings", object))
    given = {"settings": section, "model": options.model, "backend": options.backend}
    inputs = {key: value for key, value in given.items() if key in hints} | (fixed or {})
    fields = [key for key in hints if key not in {*inputs, "out_dir", "return"}]
    interface = stage(**{key: value for key, value in inputs.items() if value is not None})

    needs = stage.needs_with(section, size.visits)
    on_gpu = inputs.get("backend") == "gpu" and not stage.publishes
    # MultiProc counts only NVIDIA's GPUs, and refuses a node that has more threads than it has GPUs.
    interface.inputs.use_gpu = on_gpu and _nvidia_gpus() > 0
    resources = {
        "name": name.removesuffix("_wf"),
        "mem_gb": needs.base_gb + needs.gb_per_visit * size.visits + needs.gb_per_megavoxel * size.megavoxels,
        "n_procs": 1 if interface.inputs.use_gpu else min(options.num_threads, needs.threads),
        "run_without_submitting": size.visits < needs.fewest_visits,
    }
    node = MapNode(interface, fields, **resources) if per_visit else Node(interface, **resources)
    # A MapNode hands these on to the nodes within it.
    node.plugin_args = {
        "step": node.name,
        "visits": size.visits,
        "cpu_seconds": needs.seconds_per_visit * size.visits,
        "gpu": on_gpu,
    }
    return _around(node, name, fields)


def mapped(part: Workflow, fields: list[str], count: int) -> Workflow:
    """Turn a stage's workflow into one that runs for each of `count` items. Its `fields` become lists."""
    (node,) = filter(is_stage, all_nodes(part))
    each = MapNode(node.interface, fields, name=node.name, mem_gb=node.mem_gb, n_procs=node.n_procs)
    each.plugin_args = node.plugin_args | {
        "visits": count,
        "cpu_seconds": count * node.plugin_args["cpu_seconds"],
    }
    return _around(each, part.name, fields)


def _around(node: Node, name: str, fields: list[str]) -> Workflow:
    outputs = list(get_type_hints(get_type_hints(node.interface.function)["return"]))
    workflow = Workflow(name)
    workflow.connect(
        [
            (identity("inputnode", fields), node, [(key, key) for key in fields]),
            (node, identity("outputnode", outputs), [(key, key) for key in outputs]),
        ]
    )
    return workflow


def identity(name: str, fields: list[str]) -> Node:
    """Make a node that hands on these fields, any of which may be left unset."""
    return Node(IdentityInterface(fields, mandatory_inputs=False), name=name)


@dataclass(frozen=True)
class Output:
    """An output of a node or workflow, and all that has to run for it."""

    source: Node | Workflow
    field: str
    upstream: frozenset[Node | Workflow]


def add(workflow: Workflow, part: Node | Workflow, /, **inputs: Any) -> dict[str, Output]:
    """Connect the inputs of `part`, and return its outputs. An input may be a list or dict of outputs."""
    nested = isinstance(part, Workflow)
    upstream = {part}
    for key, value in inputs.items():
        if isinstance(value, list | dict | ForEach):
            value = _gathered(workflow, f"{part.name}_{key}", value)
        if value is not None:
            workflow.connect(value.source, value.field, part, "inputnode." * nested + key)
            upstream |= value.upstream
    outputs = (part.get_node("outputnode") if nested else part).outputs.copyable_trait_names()
    return {key: Output(part, "outputnode." * nested + key, frozenset(upstream)) for key in outputs}


def _gathered(workflow: Workflow, name: str, value: Any) -> Output:
    inner = value.template if isinstance(value, ForEach) else value
    ports = {leaf: f"item_{n}" for n, leaf in enumerate(leaves(inner)) if isinstance(leaf, Output)}
    template = replace_leaves(inner, Output, ports.__getitem__)
    gather = Gather(ForEach(template) if isinstance(value, ForEach) else template)
    return add(workflow, inline(gather, name), **{port: output for output, port in ports.items()})["out"]


def inline(interface: Interruptible, name: str) -> Node:
    """Make a node that is too quick to be worth a job."""
    return Node(interface, name=name, run_without_submitting=True, n_procs=1)


def finish(workflow: Workflow, outputs: dict[str, Output]) -> Workflow:
    """Add the outputnode, and remove what it does not need."""
    needed = next(iter(add(workflow, identity("outputnode", list(outputs)), **outputs).values())).upstream
    parts = {workflow.get_node(name.partition(".")[0]) for name in workflow.list_node_names()}
    workflow.remove_nodes(list(parts - needed))
    return workflow


def is_stage(node: Node) -> bool:
    """Tell a stage's node from one that only hands values on."""
    return "step" in node.plugin_args


def request_of(node: Node) -> Request:
    """Read off the time, memory, threads and GPU that a stage's node asks of a scheduler."""
    return Request(node.plugin_args["cpu_seconds"], node.mem_gb, node.n_procs, node.plugin_args["gpu"])


def all_nodes(workflow: Workflow) -> list[Node]:
    """List the nodes of a workflow, including those of the workflows within it."""
    return [workflow.get_node(name) for name in workflow.list_node_names()]
