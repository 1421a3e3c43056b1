"""Settings of the temporal filter."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class FilterSettings:
    enabled: bool = True
    """Whether the main job filters. It never does with fewer than three visits."""
    noise_level: float | None = None
    """f of Roy 2016: a patch's residual norm, where white matter is 1. Unset, it is estimated."""
    noise_multiple: float = 1.5
    """The estimated f over the residual norm of a typical patch."""

    def __post_init__(self) -> None:
        if self.noise_level is not None and not 0.001 <= self.noise_level <= 10:
            raise ValueError("noise_level must be from 0.001 to 10; leave it out to have it estimated")
        if not 0 < self.noise_multiple < math.inf:
            raise ValueError("noise_multiple must be above 0")
