"""Yearly rates in %, by a mixed model in which groups and covariates act on both level and slope.

A rate is a slope over its intercept (Iglesias 2016), with an error by the delta method. Volumes are first
divided by the volume expected of the person's group and covariates. So a covariate changes the rate by as
many points in a small hippocampus as in a large one.
"""

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.group.stats import follow_up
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
    predictors. `places` has, for each given column that is in it, its number in both and its SD.
    `typical_mm3` is each group's volume at mean covariates, and `years` the time that its rate describes.

    `coefficients` are those of `mixed`, as `stats.follow_up` repairs them. That adds `added_covariance` to
    the slopes', and explains the part `explained` of each person's slope. The last two say which repairs were
    made.
    """

    mixed: MixedFit
    by_intercept: Array
    by_slope: Array
    places: dict[int, tuple[int, int, float]]
    strata: Array
    followed: Array
    typical_mm3: Array
    years: Array
    coefficients: Array
    added_covariance: Array
    explained: Array
    for_dropout: bool
    for_curvature: bool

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

    def effect(self, column: int) -> Estimate | None:
        """Estimate the change of the rate for one unit of a column: the covariates', then the predictors'."""
        if column not in self.places:
            return None
        in_level, in_slope, sd = self.places[column]
        level_row, slope_row = self._mean_rows(self.followed)
        level = level_row @ self.coefficients[: len(level_row)]
        rate, _ = self._ratio(level_row, slope_row)
        weights = np.zeros(len(self.coefficients))
        weights[len(level_row) + in_slope] = 100 / level / sd
        weights[in_level] = -rate / level / sd
        return self._estimate(float(weights @ self.coefficients), weights)

    def intercept_mm3(self, group: int) -> float:
        """Give a group's fitted volume at the first visit."""
        return float(self.coefficients[group] * self.typical_mm3[group])

    def slope_mm3(self, group: int) -> Estimate:
        """Estimate a group's slope, in mm³ a year."""
        weights = np.zeros(len(self.coefficients))
        weights[self.by_intercept.shape[1] + group] = self.typical_mm3[group]
        return self._estimate(float(weights @ self.coefficients), weights)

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
        squared_pct = (100 / self.coefficients[group]) ** 2
        return squared_pct * between.ravel(), squared_pct * within.ravel()

    def components(self, group: int) -> tuple[float, float]:
        """Estimate the variance of a group's true rates, and that of one visit's noise, in squared %."""
        weights = np.array(self.variance_weights(group, self.observed_rate(group).value))
        between, within = weights @ self.mixed.variances.ravel()
        explained = np.mean((100 * self.explained[self._members(group)] / self.coefficients[group]) ** 2)
        return max(between, 0.0) + explained, within

    def _members(self, group: int) -> Array:
        return self.followed & (self.by_slope[:, group] == 1)

    def _rows_at_mean(self, group: int) -> tuple[Array, Array]:
        return np.eye(self.by_intercept.shape[1])[group], np.eye(self.by_slope.shape[1])[group]

    def _mean_rows(self, people: Array) -> tuple[Array, Array]:
        return self.by_intercept[people].mean(axis=0), self.by_slope[people].mean(axis=0)

    def _ratio(self, level_row: Array, slope_row: Array) -> tuple[float, Array]:
        """Compute the rate at these rows of the design, and its gradient by the coefficients."""
        level = level_row @ self.coefficients[: len(level_row)]
        rate = 100 * slope_row @ self.coefficients[len(level_row) :] / level
        return float(rate), np.concatenate([-rate * level_row, 100 * slope_row]) / level

    def _estimate(self, value: float, gradient: Array) -> Estimate:
        found = self.mixed.contrast(
            np.append(gradient, np.zeros(len(self.mixed.coefficients) - len(gradient)))
        )
        of_slopes = gradient[self.by_intercept.shape[1] :]
        error = np.sqrt(found.error**2 + of_slopes @ self.added_covariance @ of_slopes)
        return Estimate(float(value), float(error), found.df)


def fit_rates(
    lines: Lines,
    group: Array,
    covariates: Array,
    predictors: Array | None = None,
    cells: Array | None = None,
    repair: bool = True,
) -> RateFit:
    """Fit the rates of groups, each of which has people who were followed.

    `covariates` and `predictors` are (person, column). Each of `cells`, by default the groups, has variances
    of its own if it is large enough. With `repair`, unequal follow-up is allowed for.
    Raises NoEstimateError.
    """
    followed = lines.followed
    member = np.eye(group.max() + 1)[group]
    tested = np.empty((len(group), 0)) if predictors is None else predictors
    level_columns = np.flatnonzero(independent_columns(covariates))
    slope_columns = level_columns[independent_columns(covariates[followed][:, level_columns])]
    on_level = covariates[:, level_columns]
    on_slope = covariates[:, slope_columns]
    if followed.sum() <= member.shape[1] + on_slope.shape[1] + tested.shape[1]:
        raise NoEstimateError("too few people were followed for so many covariates")
    if not independent_columns(on_slope[followed], member[followed]).all():
        raise NoEstimateError("the covariates determine the groups")
    if not independent_columns(tested[followed], np.hstack([member, on_slope])[followed]).all():
        raise NoEstimateError("the groups and covariates determine it")
    by_intercept = np.hstack([member, _standardised(np.hstack([on_level, tested]), followed)])
    by_slope = np.hstack([member, _standardised(np.hstack([on_slope, tested]), followed)])
    log_sizes = _log_sizes(lines, by_intercept)
    scaled = lines.divided(np.exp(by_intercept @ log_sizes))
    strata = _strata(group if cells is None else cells, followed)
    terms = follow_up.imprecision_terms(lines, group, by_slope)[:, : None if repair else 0]
    mixed = _checked_fit(scaled, by_intercept, np.hstack([by_slope, terms]), strata, expected=False)
    groups = member.shape[1]
    if (mixed.coefficients[:groups] <= 0).any():
        raise NoEstimateError("a group's volume is not above 0")

    end = by_intercept.shape[1] + by_slope.shape[1]
    of_groups = slice(by_intercept.shape[1], by_intercept.shape[1] + groups)
    explained = follow_up.explained_slopes(terms, mixed.coefficients[end:], mixed.covariance[end:, end:])
    # Who leaves early is itself a matter of chance.
    pulls = np.linalg.pinv(by_slope[followed]) * explained[followed]
    added = pulls @ pulls.T
    slope_variances = mixed.covariance.diagonal()[of_groups] * repair
    years, shifts, variances = follow_up.common_years(
        scaled, group, mixed.variances[strata, 3], slope_variances
    )
    added[:groups, :groups] += np.diag(variances)
    coefficients = mixed.coefficients[:end].copy()
    coefficients[of_groups] += shifts

    last = covariates.shape[1] + np.arange(tested.shape[1])
    in_level = {column: groups + place for place, column in enumerate([*level_columns, *last])}
    sds = np.hstack([covariates, tested]).std(axis=0)
    places = {
        column: (in_level[column], groups + place, sds[column])
        for place, column in enumerate([*slope_columns, *last])
    }
    typical_mm3 = np.exp(log_sizes[:groups])
    design = by_intercept, by_slope, places, strata, followed
    return RateFit(
        mixed,
        *design,
        typical_mm3,
        years,
        coefficients,
        added,
        explained,
        bool(terms.size),
        bool(variances.any()),
    )


def slope_differences(lines: Lines, group: Array, covariates: Array) -> list[Estimate]:
    """Estimate each further group's slope less group 0's, in mm³ a year, by the model of Iglesias 2016.

    There, covariates act on the intercept alone and all groups share their variances.
    """
    member = np.eye(group.max() + 1)[group]
    on_level = covariates[:, independent_columns(covariates, member)]
    by_intercept = np.hstack([member, _standardised(on_level, lines.followed)])
    mixed = _checked_fit(
        lines.with_errors(np.full(len(group), np.nan)), by_intercept, member, None, expected=True
    )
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
