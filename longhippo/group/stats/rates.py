"""Yearly rates in %, by a mixed model in which groups and covariates act on both level and slope.

A rate is a slope over its intercept (Iglesias 2016), with an error by the delta method. Volumes are first
divided by the volume expected of the person's group and covariates. So a covariate changes the rate by as
many points in a small hippocampus as in a large one.
"""

from dataclasses import dataclass, replace

import numpy as np

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import Lines, independent_columns
from longhippo.group.stats.mixed import Estimate, MixedFit, fit_mixed

# People who were followed, for a group to have variances of its own.
LEAST_FOR_OWN_VARIANCES = 5


class NoEstimateError(Exception):
    """The data cannot give a rate. The message says why, as a clause."""


@dataclass(frozen=True, eq=False)
class RateFit:
    """Groups are numbered from 0. Rates are in % a year, at the mean covariates of those followed.

    `by_intercept` and `by_slope` are the design: a column for each group, then the covariates, and last the
    predictors. `expected_mm3` is each person's divisor, and `typical_mm3` each group's at mean covariates.
    """

    mixed: MixedFit
    by_intercept: Array
    by_slope: Array
    strata: Array
    followed: Array
    expected_mm3: Array
    typical_mm3: Array
    predictor_sds: Array

    def rate(self, group: int) -> Estimate:
        """Estimate a group's rate."""
        return self._estimate(*self._ratio(*self._rows_at_mean(group)))

    def observed_rate(self, group: int) -> Estimate:
        """Estimate a group's rate at its own mean covariates, not the study's."""
        return self._estimate(*self._ratio(*self._mean_rows(self._members(group))))

    def difference(self, group: int, against: int) -> Estimate:
        """Estimate one group's rate less another's."""
        rate, gradient = self._ratio(*self._rows_at_mean(group))
        other_rate, other_gradient = self._ratio(*self._rows_at_mean(against))
        return self._estimate(rate - other_rate, gradient - other_gradient)

    def effect(self, predictor: int) -> Estimate:
        """Estimate how much the rate changes with one unit of a predictor."""
        level_row, slope_row = self._mean_rows(self.followed)
        level = level_row @ self.mixed.coefficients[: len(level_row)]
        rate, _ = self._ratio(level_row, slope_row)
        from_end = len(self.predictor_sds) - predictor
        weights = np.zeros(len(self.mixed.coefficients))
        weights[-from_end] = 100
        weights[len(level_row) - from_end] = -rate
        return self.mixed.contrast(weights / level / self.predictor_sds[predictor])

    def intercept_mm3(self, group: int) -> float:
        """Give a group's fitted volume at the first visit."""
        return float(self.mixed.coefficients[group] * self.typical_mm3[group])

    def slope_mm3(self, group: int) -> Estimate:
        """Estimate a group's slope, in mm³ a year."""
        weights = np.zeros(len(self.mixed.coefficients))
        weights[self.by_intercept.shape[1] + group] = self.typical_mm3[group]
        return self.mixed.contrast(weights)

    def variance_weights(self, group: int, rate_pct: float = 0.0) -> tuple[Array, Array]:
        """Give the weights that turn the flattened variances into that of true rates, and that of noise.

        Both come out in squared %. Slopes scatter even where all lose `rate_pct` a year, since large
        hippocampi lose more mm³; that part is taken out.
        """
        stratum = self.strata[self._members(group)][0]
        fraction = rate_pct / 100
        between = np.zeros(self.mixed.variances.shape)
        within = np.zeros(self.mixed.variances.shape)
        between[stratum] = fraction**2, -2 * fraction, 1, 0
        within[stratum, 3] = 1
        squared_pct = (100 / self.mixed.coefficients[group]) ** 2
        return squared_pct * between.ravel(), squared_pct * within.ravel()

    def _members(self, group: int) -> Array:
        return self.followed & (self.by_slope[:, group] == 1)

    def _rows_at_mean(self, group: int) -> tuple[Array, Array]:
        return np.eye(self.by_intercept.shape[1])[group], np.eye(self.by_slope.shape[1])[group]

    def _mean_rows(self, people: Array) -> tuple[Array, Array]:
        return self.by_intercept[people].mean(axis=0), self.by_slope[people].mean(axis=0)

    def _ratio(self, level_row: Array, slope_row: Array) -> tuple[float, Array]:
        """Compute the rate at these rows of the design, and its gradient by the coefficients."""
        level = level_row @ self.mixed.coefficients[: len(level_row)]
        rate = 100 * slope_row @ self.mixed.coefficients[len(level_row) :] / level
        return float(rate), np.concatenate([-rate * level_row, 100 * slope_row]) / level

    def _estimate(self, value: float, gradient: Array) -> Estimate:
        return replace(self.mixed.contrast(gradient), value=value)


def fit_rates(
    lines: Lines, group: Array, covariates: Array, predictors: Array | None = None, cells: Array | None = None
) -> RateFit:
    """Fit the rates of groups, each of which has people who were followed.

    `covariates` and `predictors` are (person, column). Each of `cells`, by default the groups, has variances
    of its own if it is large enough. Raises NoEstimateError.
    """
    followed = lines.followed
    member = np.eye(group.max() + 1)[group]
    tested = np.empty((len(group), 0)) if predictors is None else predictors
    on_level = covariates[:, independent_columns(covariates)]
    on_slope = on_level[:, independent_columns(on_level[followed])]
    if followed.sum() <= member.shape[1] + on_slope.shape[1] + tested.shape[1]:
        raise NoEstimateError("too few people were followed for so many covariates")
    if not independent_columns(on_slope[followed], member[followed]).all():
        raise NoEstimateError("the covariates determine the groups")
    if not independent_columns(tested[followed], np.hstack([member, on_slope])[followed]).all():
        raise NoEstimateError("the groups and covariates determine it")
    by_intercept = np.hstack([member, _standardised(np.hstack([on_level, tested]), followed)])
    by_slope = np.hstack([member, _standardised(np.hstack([on_slope, tested]), followed)])
    log_sizes = _log_sizes(lines, by_intercept)
    expected_mm3 = np.exp(by_intercept @ log_sizes)
    strata = _strata(group if cells is None else cells, followed)
    mixed = _checked_fit(lines.divided(expected_mm3), by_intercept, by_slope, strata, expected=False)
    if (mixed.coefficients[: member.shape[1]] <= 0).any():
        raise NoEstimateError("a group's volume is not above 0")
    typical_mm3 = np.exp(log_sizes[: member.shape[1]])
    sds = tested.std(axis=0)
    return RateFit(mixed, by_intercept, by_slope, strata, followed, expected_mm3, typical_mm3, sds)


def slope_differences(lines: Lines, group: Array, covariates: Array) -> list[Estimate]:
    """Estimate each further group's slope less group 0's, in mm³ a year, by the model of Iglesias 2016.

    There, covariates act on the intercept alone and all groups share their variances.
    """
    member = np.eye(group.max() + 1)[group]
    on_level = covariates[:, independent_columns(covariates, member)]
    by_intercept = np.hstack([member, _standardised(on_level, lines.followed)])
    mixed = _checked_fit(lines, by_intercept, member, None, expected=True)
    slopes = np.eye(len(mixed.coefficients))[by_intercept.shape[1] :]
    return [mixed.contrast(slope - slopes[0]) for slope in slopes[1:]]


def _standardised(columns: Array, followed: Array) -> Array:
    return (columns - columns[followed].mean(axis=0)) / columns.std(axis=0)


def _log_sizes(lines: Lines, by_intercept: Array) -> Array:
    """Regress the logarithm of people's first volumes on the design."""
    usual_mm3 = lines.mean.mean()
    if not usual_mm3 > 0:
        raise NoEstimateError("a group's volume is not above 0")
    # A tiny subfield can be empty in some people.
    first_mm3 = np.maximum(lines.intercept, usual_mm3 / 10)
    return np.linalg.lstsq(by_intercept, np.log(first_mm3), rcond=None)[0]


def _strata(cells: Array, followed: Array) -> Array:
    """Renumber the cells, with those that are too small joined to the largest."""
    sizes = np.bincount(cells, followed)
    joined = np.where(sizes[cells] >= LEAST_FOR_OWN_VARIANCES, cells, sizes.argmax())
    return np.unique(joined, return_inverse=True)[1]


def _checked_fit(
    lines: Lines, by_intercept: Array, by_slope: Array, strata: Array | None, expected: bool
) -> MixedFit:
    try:
        with np.errstate(all="ignore"):
            mixed = fit_mixed(lines, by_intercept, by_slope, strata, expected)
    except np.linalg.LinAlgError as error:
        raise NoEstimateError("the fit did not converge") from error
    if not mixed.converged:
        raise NoEstimateError("the fit did not converge")
    return mixed
