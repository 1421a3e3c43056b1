"""Settings of the stage that makes a person's visits comparable."""

from dataclasses import dataclass


@dataclass(frozen=True)
class HarmoniseSettings:
    """The [harmonise] table: which differences between a person's visits are removed."""

    enabled: bool = True
    """Match the sharpness, contrast and bias field of the visits, before any method measures them."""
    geometry: bool = True
    """With `enabled`: undo the scanner's scale and distortion, where the skull shows them clearly."""

    @property
    def undistorts(self) -> bool:
        """Whether the scanner's scale and distortion are undone, which needs both switches."""
        return self.enabled and self.geometry
