"""The change that a method would report over no time at all: the intercept of change against interval."""

import numpy as np
from scipy import special

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import fit_lines, independent_columns
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError

_LEAST_PEOPLE = 5
_LEAST_SPREAD_OF_INTERVALS_YEARS = 0.25
_MISFIT_P = 0.01


def bias_intercept(
    person: Array, years: Array, changes: Array, group: Array
) -> tuple[Estimate, int, str] | None:
    """Estimate the bias from later visits' changes since the first. Also gives its people and its basis.

    Across people, a short follow-up of those who lose fast looks like a bias. So each person's own later
    visits are used where enough have two. Raises NoEstimateError where the two causes cannot be told apart.
    """
    present, numbers = np.unique(person, return_inverse=True)
    if len(present) < _LEAST_PEOPLE:
        return None
    lines = fit_lines(numbers, years, changes)
    several = lines.of(lines.span_years >= _LEAST_SPREAD_OF_INTERVALS_YEARS)
    if len(several.count) >= max(_LEAST_PEOPLE, len(present) / 3):
        sds = np.sqrt(1 + 1 / several.count + (several.mean_years / several.spread) ** 2)
        found = _first_coefficient(1 / sds[:, None], several.intercept / sds)
        return (found, len(sds), "within people") if found else None
    found = _across_people(lines.mean_years, lines.mean, group[present])
    return (found, len(present), "across people") if found else None


def _across_people(years: Array, changes: Array, group: Array) -> Estimate | None:
    """Give each group a rate, which may rise or fall with follow-up, and refuse any other dependence."""
    member = np.eye(group.max() + 1)[:, np.unique(group)][group]
    if max(np.ptp(years[column == 1]) for column in member.T) < _LEAST_SPREAD_OF_INTERVALS_YEARS:
        return None
    slopes = np.hstack([member * years[:, None], member * years[:, None] ** 2])
    design = np.column_stack([np.ones(len(years)), slopes[:, independent_columns(slopes)]])
    if len(years) <= design.shape[1] + 2 or np.linalg.matrix_rank(design) <= np.linalg.matrix_rank(slopes):
        return None
    steps = (years[:, None] > np.quantile(years, [0.25, 0.5, 0.75])) * years[:, None]
    steps = steps[:, independent_columns(steps, design[:, 1:])]
    wider = np.hstack([design, steps])
    if steps.size and len(years) > wider.shape[1] + 2:
        coefficients, covariance = _robust_fit(wider, changes)
        tested = slice(design.shape[1], None)
        wald = coefficients[tested] @ np.linalg.pinv(covariance[tested, tested]) @ coefficients[tested]
        if special.fdtrc(steps.shape[1], len(years) - wider.shape[1], wald / steps.shape[1]) < _MISFIT_P:
            raise NoEstimateError("the rates depend on the follow-up")
    return _first_coefficient(design, changes)


def _first_coefficient(design: Array, values: Array) -> Estimate | None:
    coefficients, covariance = _robust_fit(design, values)
    error = float(np.sqrt(covariance[0, 0]))
    return Estimate(float(coefficients[0]), error, len(values) - design.shape[1]) if error > 1e-4 else None


def _robust_fit(design: Array, values: Array) -> tuple[Array, Array]:
    """Least squares with the covariance HC3, as change scatters more over longer intervals."""
    pulls = np.linalg.pinv(design)
    coefficients = pulls @ values
    moves = pulls * (values - design @ coefficients) / np.maximum(1 - np.sum(design * pulls.T, axis=1), 1e-6)
    return coefficients, moves @ moves.T
