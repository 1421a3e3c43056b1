"""The size of a trial of any length, from the variance between and within people (Edland's formula).

An arm's mean rate has the variance (between + within / Σ(t − t̄)²) / n. With dropout, people who leave at
each visit add their information to that of those who stay.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.group.stats.rates import RateFit

# The degrees of freedom of the variance among five people, less a margin for rounding.
_LEAST_DF = 3.9


@dataclass(frozen=True)
class Trial:
    """Visits are evenly spaced. `dropout` leave before the last one, as many between any two visits."""

    years: float
    n_visits: int
    dropout: float


@dataclass(frozen=True, eq=False)
class TrialSizes:
    """People in each arm, for each trial; NaN where there is no loss, no bound, or nothing is `known`."""

    size: Array
    low: Array
    high: Array
    known: Array
    effect: Array
    loss_pct_per_year: float
    between_sd_pct_per_year: float
    within_sd_pct: float


@cache
def _patterns(trial: Trial) -> tuple[Array, Array]:
    """Compute the fraction of people who stop after 2, 3, ... visits, and the Σ(t − t̄)² of their times."""
    visits = np.arange(2, trial.n_visits + 1)
    step_years = trial.years / (trial.n_visits - 1)
    fractions = np.full(len(visits), trial.dropout / (trial.n_visits - 1))
    fractions[-1] = 1 - trial.dropout
    return fractions, step_years**2 * visits * (visits**2 - 1) / 12


def rate_variance(trial: Trial, between: float, within: float) -> tuple[float, Array]:
    """Compute the variance of an arm's mean rate, times its size, and its gradient by the two variances."""
    fractions, squares = _patterns(trial)
    precisions = 1 / (between + within / squares)
    variance = 1 / (fractions @ precisions)
    weights = variance**2 * fractions * precisions**2
    return float(variance), np.array([weights.sum(), weights @ (1 / squares)])


def people_per_arm(effect: Array, settings: GroupSettings) -> Array:
    """Compute an arm's size for an effect in SDs, with Guenther's z²/4 for a variance that is estimated."""
    return np.maximum(np.ceil(normal_size(effect, settings) + critical_z(settings) ** 2 / 4), 2)


def plan_trials(
    fit: RateFit,
    group: int,
    reference: int | None,
    trials: Sequence[Trial],
    settings: GroupSettings,
    growing: bool = False,
) -> TrialSizes:
    """Size trials that slow a group's loss beyond that of `reference`, or all of its loss.

    Of a `growing` structure, such as a ventricle, the gain counts as the loss.
    """
    excess = fit.observed_rate(group) if reference is None else fit.difference(group, reference)
    loss = excess.value if growing else -excess.value
    between, within = fit.components(group)
    planned = [rate_variance(trial, between, within) for trial in trials]
    variance = np.array([value for value, _ in planned])
    gradients = np.array([gradient for _, gradient in planned]) @ np.array(fit.variance_weights(group))
    df = 2 * (variance / fit.mixed.variance_errors(gradients)) ** 2
    known = df >= _LEAST_DF
    effect = np.where(known, loss / np.sqrt(variance), np.nan)
    # The errors of the loss and of the SD, each on the scale of the effect, are independent.
    margin = np.sqrt(excess.margin**2 / variance + special.ndtri(0.975) ** 2 * effect**2 / (2 * df))
    has_loss = effect > 0
    return TrialSizes(
        size=people_per_arm(effect, settings),
        low=np.where(has_loss, people_per_arm(effect + margin, settings), np.nan),
        high=people_per_arm(effect - margin, settings),
        known=known,
        effect=effect,
        loss_pct_per_year=loss,
        between_sd_pct_per_year=float(np.sqrt(between)),
        within_sd_pct=float(np.sqrt(within)),
    )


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


def sizes_by_sides(
    size: Callable[[Array, GroupSettings], Array], effect: Array, settings: GroupSettings
) -> dict[str, Array]:
    """Compute a `size` for a one-sided and for a two-sided test, by the names of their columns."""
    return {
        "sample_size_one_sided": size(effect, replace(settings, sides=1)),
        "sample_size_two_sided": size(effect, replace(settings, sides=2)),
    }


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
