"""Settings of the group level."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class GroupSettings:
    """The [group] table: the planned trial, and the options of the statistics."""

    sides: Literal[1, 2] = 1
    """Of the test in the planned trial: 1 as in Das 2012, 2 as in Chincarini 2016."""
    alpha: float = 0.05
    power: float = 0.8
    slowing: float = 0.25
    """The fraction of the atrophy that the treatment is to prevent."""
    relative_to_reference: bool = True
    """Only atrophy beyond the reference group's can be slowed (Das 2012)."""
    trial_years: tuple[float, ...] = (1.0, 1.5, 2.0, 3.0, 4.0)
    """The lengths of the trials in trial.tsv."""
    trial_visits: tuple[int, ...] = (2, 3, 4, 5)
    """Their numbers of evenly spaced visits, with the first."""
    trial_dropouts: tuple[float, ...] = (0.0, 0.1, 0.2, 0.3)
    """Their fractions of people who leave before the last visit."""
    bootstraps: int = 2000
    permutations: int = 1000
    folds: int = 20
    map_fwhm_mm: float = 4.0
    auc_interval: Literal["percentile", "bias-corrected"] = "percentile"
    """How the bootstrap gives an AUC's interval. Chincarini 2016 takes the bias-corrected percentiles."""

    def __post_init__(self) -> None:
        if not (0 < self.alpha < 0.5 <= self.power < 1 and 0 < self.slowing <= 1):
            raise ValueError(
                "alpha must be above 0 and under 0.5, power from 0.5 to under 1, and slowing up to 1"
            )
        if not (100 <= self.bootstraps <= 10**5 and 100 <= self.permutations <= 10**5):
            raise ValueError("bootstraps and permutations must be from 100 to 100000")
        if self.folds < 2 or not 0 <= self.map_fwhm_mm <= 20:
            raise ValueError("folds must be at least 2, and map_fwhm_mm from 0 to 20")
        if not (self.trial_years and all(0.25 <= years <= 20 for years in self.trial_years)):
            raise ValueError("trial_years must list lengths from 0.25 to 20")
        if not (self.trial_visits and all(2 <= visits <= 50 for visits in self.trial_visits)):
            raise ValueError("trial_visits must list numbers from 2 to 50")
        if not (self.trial_dropouts and all(0 <= left <= 0.9 for left in self.trial_dropouts)):
            raise ValueError("trial_dropouts must list fractions from 0 to 0.9")
