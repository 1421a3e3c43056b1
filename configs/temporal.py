"""Settings of the temporal filter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FilterSettings:
    pass
