"""Settings of a study whose numbers are delivered visit by visit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrialSettings:
    """The table [trial]."""

    enabled: bool = False
    """Measure the baseline alone, and each follow-up with the baseline alone, so no number is revised."""
