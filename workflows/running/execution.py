"""What a run of many people is given, and what it reports. Nothing here loads an engine."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from longhippo.configs.settings import Settings
from longhippo.configs.slurm import SlurmSettings
from longhippo.core.backends import Backend
from longhippo.core.errors import Failure

LOCAL_PLUGINS = ("MultiProc", "Linear", "LegacyMultiProc", "Debug")


@dataclass(frozen=True)
class Method:
    """The settings, model and backend: all that decides the numbers, besides the scans."""

    settings: Settings = field(default_factory=Settings)
    model: Path | None = None
    backend: Backend = "cpu"


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes a number. `threads` is the most that one stage may use."""

    engine: str = "nipype"
    plugin: str = "MultiProc"
    plugin_args: dict[str, Any] = field(default_factory=dict)
    cpus: int = 1
    threads: int = 1
    memory_gb: float = 4.0
    slurm: SlurmSettings = SlurmSettings()
    work: Path | None = None
    keep_work: bool = False
    stop_on_first_crash: bool = False
    verbosity: int = 0

    @property
    def on_cluster(self) -> bool:
        """Whether the plugin hands the nodes to a scheduler, and does not run them on this machine."""
        return self.plugin not in LOCAL_PLUGINS


class Listener(Protocol):
    """Hears of the nodes that are stages. `files` are given for the last, which wrote them."""

    def started(self, node: Any) -> None:
        """Hear that a node has begun to run."""

    def finished(self, node: Any, files: list[Path] | None = None) -> None:
        """Hear that a node has succeeded. A person's last node brings the `files` that were published."""

    def failed(self, node: Any, failure: Failure) -> None:
        """Hear that a node has failed, and why."""
