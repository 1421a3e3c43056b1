"""The volumes of one side, structure and method over time, and their mixed model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.group.covariates import Covariates
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.stats.lines import Lines, fit_lines
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError, RateFit, fit_rates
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

    def with_rates(self, levels: list[str]) -> tuple[Series, list[str], Array]:
        """Keep the groups that are large enough for a rate. Returns them, and each person's by number."""
        large = [level for level in levels if self.followed_in(level) >= LEAST_FOR_RATE]
        numbers = pd.Index(large, dtype=object).get_indexer(self.groups)
        return self.of(numbers >= 0), large, numbers[numbers >= 0]


def all_series(volumes: pd.DataFrame, design: Design, notes: list[str]) -> list[Series]:
    """Fit a line to each person of the design, in every series."""
    rows = volumes[volumes["participant_id"].isin(design.groups.index) & (volumes["structure"] != "icv")]
    visits = rows.groupby("participant_id")["session_id"].transform("nunique")
    rows = rows.assign(years=rows["years"].mask(rows["years"].isna() & (visits == 1), 0.0))
    if untimed := rows.loc[rows["years"].isna(), "participant_id"].unique().tolist():
        notes.append(f"The visits of {listed(untimed, 20)} have no times, and are not in the mixed models.")
    found = []
    for key, measured in rows.groupby(SERIES, sort=False):
        known = measured[np.isfinite(measured["years"]) & np.isfinite(measured["volume_mm3"])]
        person, people = pd.factorize(known["participant_id"])
        lines = fit_lines(person, known["years"].to_numpy(), known["volume_mm3"].to_numpy())
        groups = design.groups.loc[people].to_numpy(object)
        found.append(Series(dict(zip(SERIES, key, strict=True)), people, groups, lines))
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
