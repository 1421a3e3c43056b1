"""Settings of deformation-based morphometry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DbmSettings:
    pass
