"""Settings of the stage that makes a person's visits comparable."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HarmoniseSettings:
    enabled: bool = True
    """Even out sharpness, contrast and shading between the visits, before any method measures them."""
    geometry: bool = True
    """With `enabled`: undo the scanner's scale and distortion, where the skull shows them clearly."""

    @property
    def undistorts(self) -> bool:
        return self.enabled and self.geometry
