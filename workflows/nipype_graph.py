"""Steps as Nipype nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    DynamicTraitedSpec,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from nipype.interfaces.io import add_traits
from nipype.pipeline.engine import MapNode, Node, Workflow

from longhippo.interfaces.nipype_interfaces import INTERFACES
from longhippo.workflows.graph import Gather, Link, Step, links_in


class _GatherInputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    pass


class _GatherOutputs(TraitedSpec):
    out = traits.Any()


class GatherInterface(SimpleInterface):
    input_spec, output_spec = _GatherInputs, _GatherOutputs
    # Nipype hashes files by content at most, and this node is about their paths.
    _always_run = True

    def __init__(self, gather: Gather) -> None:
        super().__init__()
        self.gather = gather
        add_traits(self.inputs, list(gather.ports))

    def _run_interface(self, runtime: Any) -> Any:
        self._results = self.gather(**{port: getattr(self.inputs, port) for port in self.gather.ports})
        return runtime


def add_steps(
    workflow: Workflow, steps: list[Step], nodes: dict[str, Node], make_node: Callable[..., Node] = Node
) -> None:
    """Add a node for each step to `workflow` and to `nodes`, where links are looked up."""
    for step in steps:
        interface = INTERFACES[step.stage]()
        if step.cache_dir:
            interface.inputs.cache_dir = step.cache_dir
        if step.per_visit:
            node = MapNode(interface, iterfield=list(step.per_visit), name=step.name)
        else:
            node = make_node(interface, name=step.name)
        workflow.add_nodes([node])
        nodes[step.name] = node
        for name, value in step.inputs.items():
            feed(workflow, nodes, node, name, value, make_node)


def feed(
    workflow: Workflow,
    nodes: dict[str, Node],
    node: Node,
    name: str,
    value: Any,
    make_node: Callable[..., Node] = Node,
) -> None:
    """Set or connect one input."""
    if isinstance(value, Link):
        workflow.connect(nodes[value.step], value.output, node, name)
    elif links_in(value):
        gather = Gather(value)
        gatherer = make_node(GatherInterface(gather), name=f"{node.name}_{name}", run_without_submitting=True)
        for port, link in gather.ports.items():
            workflow.connect(nodes[link.step], link.output, gatherer, port)
        workflow.connect(gatherer, "out", node, name)
    else:
        setattr(node.inputs, name, value)
