"""Each group's yearly rate in every series of volumes, and the differences between groups."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import pandas as pd

from longhippo.group.covariates import Covariates
from longhippo.group.gather import SERIES
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import (
    LEAST_FOR_OWN_VARIANCES,
    NoEstimateError,
    RateFit,
    fit_rates,
    slope_differences,
)
from longhippo.group.tables import OK, estimate_cells, with_fdr
from longhippo.group.trajectories import LEAST_FOR_RATE, LEAST_FOR_TEST, Series

COLUMNS = [
    *(*SERIES, "group", "rate_pct_per_year", "p_value", "p_fdr", "rate_low", "rate_high", "p_change"),
    *("intercept_mm3", "slope_mm3_per_year", "slope_error", "df", "n_people", "n_visits", "status"),
    "p_slope_mm3",
]
CONTRAST_COLUMNS = [
    *(*SERIES, "group", "against", "difference_pct_per_year", "low", "high", "p_value", "p_fdr"),
    *("error", "df", "status"),
]


@dataclass(frozen=True, eq=False)
class Rates:
    """The model of one series. `fit` numbers the groups as `fitted` lists them, or is None for `failure`."""

    series: Series
    fitted: list[str]
    fit: RateFit | None
    failure: str = ""

    def obstacle(self, levels: list[str], least_people: int) -> str | None:
        """Say why these groups have no estimate that takes so many people, if they have none."""
        if any(self.series.followed_in(level) < least_people for level in levels):
            return f"fewer than {least_people} people were followed for 90 days"
        return self.failure or None

    def rate(self, level: str) -> Estimate | None:
        """Estimate a group's rate, where it has one."""
        if self.fit is None or level not in self.fitted:
            return None
        return self.fit.rate(self.fitted.index(level))

    def difference(self, level: str, against: str) -> Estimate | None:
        """Estimate one group's rate less another's, where they can be compared."""
        if self.fit is None or level == against or self.obstacle([level, against], LEAST_FOR_TEST):
            return None
        return self.fit.difference(self.fitted.index(level), self.fitted.index(against))


def fit_series(series: Series, levels: list[str], covariates: Covariates) -> Rates:
    """Fit the groups that are large enough."""
    own, fitted, numbers = series.with_rates(levels)
    if not fitted:
        return Rates(series, [], None)
    try:
        return Rates(series, fitted, fit_rates(own.lines, numbers, covariates.of(own.people)))
    except NoEstimateError as error:
        return Rates(series, fitted, None, str(error))


def rate_table(models: list[Rates], levels: list[str], covariates: Covariates) -> pd.DataFrame:
    """Make lme.tsv: each group's rate, tested against the first of `levels`."""
    rows = []
    for model in models:
        in_mm3 = _slope_tests(model, levels, covariates)
        for level in levels:
            row = _rate_row(model, level)
            if difference := model.difference(level, levels[0]):
                row |= {"p_value": difference.p_value, "p_slope_mm3": in_mm3.get(level)}
            rows.append(row)
    return with_fdr(pd.DataFrame(rows, columns=COLUMNS))


def contrast_table(models: list[Rates], levels: list[str]) -> pd.DataFrame:
    """Make contrasts.tsv: each group's rate against that of every group before it in `levels`."""
    rows = []
    for model in models:
        for against, level in itertools.combinations(levels, 2):
            row: dict[str, Any] = {**model.series.key, "group": level, "against": against}
            if difference := model.difference(level, against):
                row |= estimate_cells(difference, "difference_pct_per_year")
            else:
                row["status"] = model.obstacle([level, against], LEAST_FOR_TEST)
            rows.append(row)
    return with_fdr(pd.DataFrame(rows, columns=CONTRAST_COLUMNS))


def rate_notes(models: list[Rates], levels: list[str]) -> list[str]:
    """Say which groups lack a rate or a test, or borrow another's variances."""
    notes = []
    for level in levels:
        obstacles = [model.obstacle([level], LEAST_FOR_RATE) for model in models]
        for obstacle in dict.fromkeys(filter(None, obstacles)):
            count = obstacles.count(obstacle)
            notes.append(f"The group {level} has no rate in {count} of {len(models)} series: {obstacle}.")
        followed = max((model.series.followed_in(level) for model in models), default=0)
        if len(levels) == 1 or not LEAST_FOR_RATE <= followed < LEAST_FOR_OWN_VARIANCES:
            continue
        start = f"The group {level} has only {followed} people who were followed"
        if followed < LEAST_FOR_TEST:
            notes.append(f"{start}: too few to test against another group.")
        else:
            notes.append(f"{start}: its rates are assumed to scatter as much as the other groups' do.")
    return notes


def _rate_row(model: Rates, level: str) -> dict[str, Any]:
    members = model.series.groups == level
    row: dict[str, Any] = {
        **model.series.key,
        "group": level,
        "n_people": int(members.sum()),
        "n_visits": int(model.series.lines.count[members].sum()),
        "status": model.obstacle([level], LEAST_FOR_RATE) or OK,
    }
    if model.fit is None or (rate := model.rate(level)) is None:
        return row
    slope = model.fit.slope_mm3(model.fitted.index(level))
    return row | {
        "rate_pct_per_year": rate.value,
        "rate_low": rate.low,
        "rate_high": rate.high,
        "p_change": rate.p_value,
        "intercept_mm3": model.fit.intercept_mm3(model.fitted.index(level)),
        "slope_mm3_per_year": slope.value,
        "slope_error": slope.error,
        "df": slope.df,
    }


def _slope_tests(model: Rates, levels: list[str], covariates: Covariates) -> dict[str, float]:
    """By group, the p of its slope in mm³ a year against the reference's. Empty where that model fails."""
    if len(model.fitted) < 2 or model.fitted[0] != levels[0]:
        return {}
    own, fitted, numbers = model.series.with_rates(levels)
    try:
        differences = slope_differences(own.lines, numbers, covariates.of(own.people))
    except NoEstimateError:
        return {}
    return {level: found.p_value for level, found in zip(fitted[1:], differences, strict=True)}
