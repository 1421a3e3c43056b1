"""Settings of the prepare stage."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PrepareSettings:
    pass
