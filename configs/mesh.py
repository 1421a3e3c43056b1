"""Settings of the mesh model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MeshSettings:
    pass
