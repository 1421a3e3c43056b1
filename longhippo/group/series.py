"""The volumes of one side, structure and method over time, and their mixed model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.group.covariates import Covariates
from longhippo.group.design import Design
from longhippo.group.gather import SERIES, Gathered
from longhippo.group.stats.lines import Lines, fit_lines
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError, RateFit, fit_rates
from longhippo.group.stats.regression import GroupMeans
from longhippo.io.text import listed

# People of a group who were followed for 90 days: for a rate, and for a test against another group.
LEAST_FOR_RATE = 2
LEAST_FOR_TEST = 3


@dataclass(frozen=True, eq=False)
class Series:
    """The volumes of one side, structure and method, as a line for each person.

    `key` holds the hemi, structure and method. `people` names the entries of `groups` and `lines`.
    """

    key: dict[str, str]
    people: pd.Index
    groups: Array
    lines: Lines

    def of(self, chosen: Array) -> Series:
        """Select people by mask."""
        return Series(self.key, self.people[chosen], self.groups[chosen], self.lines.of(chosen))

    def followed_in(self, level: str) -> int:
        """Count a group's people whose visits span 90 days."""
        return int(self.lines.followed[self.groups == level].sum())

    def least_squares(self, levels: list[str], columns: Array) -> tuple[GroupMeans, pd.Index]:
        """Regress the own rates of those who were followed on their groups and on `columns`."""
        chosen = self.lines.followed & (self.lines.intercept > 0)
        lines = self.lines.of(chosen)
        numbers = pd.Index(levels, dtype=object).get_indexer(self.groups[chosen])
        return GroupMeans(100 * lines.slope / lines.intercept, numbers, columns[chosen]), self.people[chosen]

    def with_rates(self, levels: list[str]) -> tuple[Series, list[str], Array]:
        """Keep the groups that are large enough for a rate. Returns them, and each person's by number."""
        large = [level for level in levels if self.followed_in(level) >= LEAST_FOR_RATE]
        numbers = pd.Index(large, dtype=object).get_indexer(self.groups)
        return self.of(numbers >= 0), large, numbers[numbers >= 0]


def all_series(
    visits: pd.DataFrame,
    volumes: dict[tuple[str, ...], Array],
    gathered: Gathered,
    design: Design,
    notes: list[str],
) -> list[Series]:
    """Fit a line to each person of the design, in every series. `volumes` are those of the `visits`."""
    numbers, labels = pd.factorize(visits["participant_id"])
    years = (
        visits["years"].mask(visits["years"].isna() & (np.bincount(numbers)[numbers] == 1), 0.0).to_numpy()
    )
    if untimed := visits.loc[np.isnan(years), "participant_id"].unique().tolist():
        notes.append(f"The visits of {listed(untimed, 20)} have no times, and are not in the mixed models.")
    groups = design.groups.loc[labels].to_numpy(object)
    found = []
    for key, volumes_mm3 in volumes.items():
        known = np.isfinite(years) & np.isfinite(volumes_mm3)
        present, person = np.unique(numbers[known], return_inverse=True)
        lines = fit_lines(person, years[known], volumes_mm3[known])
        if key in gathered.changes:
            lines = lines.with_errors(gathered.changes[key]["error_pct"].reindex(labels[present]).to_numpy())
        found.append(Series(dict(zip(SERIES, key, strict=True)), labels[present], groups[present], lines))
    return found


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
    kept, fitted, numbers = series.with_rates(levels)
    if not fitted:
        return Rates(series, [], None)
    try:
        return Rates(series, fitted, fit_rates(kept.lines, numbers, covariates.of(kept.people)))
    except NoEstimateError as error:
        return Rates(series, fitted, None, str(error))
