"""Settings of the group level."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GroupSettings:
    pass
