"""Settings of the stage that measures the hippocampus's neighbours."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NeighboursSettings:
    """The table [neighbours]."""

    enabled: bool = True
    """Measure the amygdala, the temporal horn and the parahippocampal gyrus, in files of their own."""
