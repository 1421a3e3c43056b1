"""How large a person's data are, and what a node asks of a machine for them. Nothing here loads an engine."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    """How large a person's data are, for the memory and time that nodes ask for. It changes no number."""

    visits: int = 5
    megavoxels: float = 17.0

    def exceeds(self, other: Size) -> bool:
        """Tell whether this size is at least the other in every respect, and larger in one."""
        return self != other and self.visits >= other.visits and self.megavoxels >= other.megavoxels


@dataclass(frozen=True)
class Request:
    """What a job was measured to need, before the margins of the settings."""

    cpu_seconds: float
    memory_gb: float
    threads: int = 1
    gpu: bool = False
