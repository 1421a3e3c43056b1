"""What an engine is given, and what it reports."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from longhippo.configs.slurm import SlurmSettings
from longhippo.workflows.costs import Cost
from longhippo.workflows.failure import Failure
from longhippo.workflows.graph import Step


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes a number. On a cluster, `cpus` caps the threads of one job."""

    engine: str = "nipype"
    plugin: str = "MultiProc"
    cpus: int = 1
    memory_gb: float = 4.0
    slurm: SlurmSettings = SlurmSettings()
    work: Path | None = None
    keep_work: bool = False

    @property
    def on_cluster(self) -> bool:
        return self.plugin.startswith("SLURM")


@dataclass(frozen=True)
class Assignment:
    """One person's unfinished steps, with the cost of each by name. `folder` is new, and the engine's."""

    label: str
    steps: list[Step]
    costs: dict[str, Cost]
    folder: Path


class Listener(Protocol):
    def started(self, label: str, step: str) -> None: ...

    def finished(self, label: str, step: str) -> None: ...

    def failed(self, label: str, step: str, failure: Failure) -> None: ...

    def published(self, label: str, files: list[Path]) -> None:
        """The person's last step has written `files`. The engine is done with their folder."""


def worker_count(assignments: list[Assignment], execution: Execution) -> int:
    """As many as fit into memory if all ran the largest step. Fewer workers get more threads each."""
    largest_gb = max(cost.memory_gb for assignment in assignments for cost in assignment.costs.values())
    return max(1, min(execution.cpus, int(execution.memory_gb / largest_gb)))
