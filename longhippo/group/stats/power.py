"""Effect and sample sizes (Das 2012, eq 5 and 6; Chincarini 2016). Rates are negative for loss."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array


def effect_size(rates: Array, reference_rates: Array | None) -> Array:
    """Compute by how many of its SDs a group loses faster than the reference, or than 0.

    People run along the last axis.
    """
    baseline = 0.0 if reference_rates is None else reference_rates.mean(axis=-1)
    with np.errstate(all="ignore"):
        return (baseline - rates.mean(axis=-1)) / rates.std(axis=-1, ddof=1)


def critical_z(settings: GroupSettings) -> float:
    """Give the value that the trial's test must exceed."""
    return float(special.ndtri(1 - settings.alpha / settings.sides))


def normal_size(effect: ArrayLike, settings: GroupSettings) -> Array:
    """Compute the people in each arm by the normal approximation, unrounded.

    With no loss to slow it is NaN.
    """
    usable = np.where(np.isfinite(effect) & (np.asarray(effect) > 0), effect, np.nan)
    return 2 * ((critical_z(settings) + special.ndtri(settings.power)) / (settings.slowing * usable)) ** 2


def sample_size(effect: ArrayLike, settings: GroupSettings) -> Array:
    """Round `normal_size` up to whole people, and to at least the two that a test needs."""
    return np.maximum(np.ceil(normal_size(effect, settings)), 2)


def power_at(effect: float, people: Array, settings: GroupSettings) -> Array:
    """Compute the power of a trial with `people` in each arm, to slow a rate of `effect` SDs."""
    return special.ndtr(settings.slowing * effect * np.sqrt(people / 2) - critical_z(settings))


def effect_interval(rates: Array, reference_rates: Array | None, bootstraps: int) -> Array:
    """Bootstrap the 95% interval of the effect size, resampling people within their groups."""
    random = np.random.default_rng(0)
    effects = []
    for _ in range(-(-bootstraps // 100)):
        reference = (
            None if reference_rates is None else random.choice(reference_rates, (100, len(reference_rates)))
        )
        effects.append(effect_size(random.choice(rates, (100, len(rates))), reference))
    return np.quantile(
        np.nan_to_num(effects, posinf=np.inf, neginf=-np.inf), [0.025, 0.975], method="nearest"
    )
