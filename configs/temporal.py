"""Settings of the temporal filter."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class FilterSettings:
    """The [filter] table: whether the AR(1) filter runs, and how much noise it expects."""

    enabled: bool | None = None
    """Unset, the participant level does not filter, and the stage on its own does. It needs three visits."""
    noise_level: float | None = None
    """f of Roy 2016: a patch's residual norm, where white matter is 1. Unset, it is estimated."""
    noise_multiple: float = 1.5
    """The estimated f over the residual norm of a typical patch."""
    even_spacing: bool = False
    """Take the visits as evenly spaced whatever their times, as the paper does."""
    start: Literal["median", "first"] = "median"
    """Where the fit starts: at the median of the visits, or as in the paper at the first."""

    def __post_init__(self) -> None:
        if self.noise_level is not None and not 0.001 <= self.noise_level <= 10:
            raise ValueError("noise_level must be from 0.001 to 10; leave it out to have it estimated")
        if not 0 < self.noise_multiple < math.inf:
            raise ValueError("noise_multiple must be above 0")
