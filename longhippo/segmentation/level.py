"""Raising or lowering a map of probabilities until it holds a given volume."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from longhippo.core.arrays import Array

# Beyond this the map would be drawn by its own noise, so a volume that needs more is not reached.
_MOST_LOG_ODDS = 3.0


def with_odds_times(probability: Array, factor: float) -> Array:
    """Multiply the odds of each probability by `factor`."""
    return probability * factor / (1 + probability * (factor - 1))


def factor_for_volume(probability: Array, volume_of: Callable[[Array], float], wanted: float) -> float:
    """Find the factor on the odds with which `volume_of` the map is `wanted`, or comes nearest."""

    def excess(log_factor: float) -> float:
        return volume_of(with_odds_times(probability, float(np.exp(log_factor)))) - wanted

    at_start = excess(0.0)
    farthest = -float(np.copysign(_MOST_LOG_ODDS, at_start))
    if at_start * excess(farthest) > 0:
        return float(np.exp(farthest))
    return float(np.exp(brentq(excess, 0.0, farthest, xtol=1e-4)))
