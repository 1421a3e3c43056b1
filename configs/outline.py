"""Settings of the whole-hippocampus outline."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutlineSettings:
    pass
