"""The Nipype workflow of a batch of people."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow
from nipype.pipeline.engine.nodes import NodeExecutionError

from longhippo.workflows.costs import Cost
from longhippo.workflows.engine import Assignment
from longhippo.workflows.failure import Failure
from longhippo.workflows.nipype_graph import add_steps

_EXECUTION = {
    "check_version": False,
    "crashfile_format": "txt",
    "create_report": False,
    "hash_method": "content",
    # Finished steps never become nodes, so there is nothing to find.
    "local_hash_check": False,
    # The plugins wait for events themselves.
    "poll_sleep_duration": 0,
    "remove_node_directories": False,
    "remove_unnecessary_outputs": False,
    "stop_on_first_crash": False,
    "write_provenance": False,
}


class PersonNode(Node):
    """Knows its person, lies in that person's folder and keeps why it failed.

    `cost` is None for a node that only gathers links.
    """

    def __init__(self, interface: Any, *, assignment: Assignment, rank: int, **options: Any) -> None:
        super().__init__(interface, **options)
        self.label, self.rank, self.folder = assignment.label, rank, assignment.folder
        self.cost: Cost | None = assignment.costs.get(self.name)
        self.config = {"execution": {"crashdump_dir": str(self.folder)}}
        self.failure: Failure | None = None
        self.completed = False

    def output_dir(self) -> str:
        return str(self.folder / self.name)

    def run(self, updatehash: bool = False) -> Any:
        try:
            result = super().run(updatehash)
        except Exception as error:
            self.failure = Failure.of(getattr(self.interface, "error", None) or error)
            raise NodeExecutionError(self.failure.message) from error
        self.completed = True
        return result

    def __deepcopy__(self, memo: dict[int, Any]) -> PersonNode:
        """Nipype copies the whole graph twice, and each node again to submit it. Ours is run only once."""
        return self

    def published_files(self) -> list[Path] | None:
        if self.cost is None or not self.inputs.stage.writes_derivatives:
            return None
        return [Path(file) for file in self.result.outputs.files]


def run_node(node: PersonNode) -> Failure | None:
    try:
        node.run()
    except Exception:
        return node.failure
    return None


def batch_workflow(assignments: list[Assignment], submit_tiny: bool) -> Workflow:
    workflow = Workflow("longhippo", base_dir=str(assignments[0].folder))
    workflow.config = {"execution": _EXECUTION}
    for rank, assignment in enumerate(assignments):
        person, nodes = Workflow(f"person_{rank}"), dict[str, Node]()
        add_steps(person, assignment.steps, nodes, partial(PersonNode, assignment=assignment, rank=rank))
        for step in assignment.steps:
            nodes[step.name].run_without_submitting = step.tiny and not submit_tiny
        workflow.add_nodes([person])
    return workflow
