"""Settings of GDIseg and its four longitudinal methods."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class GdisegSettings:
    """The section `[gdiseg]`."""

    enabled: bool = False
    """Whether the main job adds the methods gdiseg-a to gdiseg-d."""
    atlases: int | Literal["all"] = 15
    """How many of the model's atlases are registered: those most like the target. The paper takes all."""
    iterations: tuple[int, ...] = (30, 20)
    """Of the demons registration for each level, coarse to fine."""
    field_sigma_mm: float = 1.0
    """Smoothing of the deformation after each iteration."""
    shared_contrast: bool = False
    """In B to D, normalise all visits' contrast as that of their mean, as the paper does."""

    @property
    def most_atlases(self) -> int | None:
        """The number of atlases, or None for all."""
        return None if self.atlases == "all" else self.atlases

    def __post_init__(self) -> None:
        if self.atlases != "all" and self.atlases < 3:
            raise ValueError("atlases must be at least 3, or no weights can be fitted")
        if not 1 <= len(self.iterations) <= 4 or min(self.iterations) < 0:
            raise ValueError("iterations must hold one to four counts of 0 or more")
        if not 0.3 <= self.field_sigma_mm <= 10:
            raise ValueError("field_sigma_mm must be from 0.3 to 10")
