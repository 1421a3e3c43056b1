"""Settings of the stage that measures the whole brain."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BrainSettings:
    """The table [brain]."""

    enabled: bool = True
    """Measure the whole brain and the lateral ventricles, in files of their own."""
