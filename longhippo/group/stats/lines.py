"""Least squares: a line through each person's visits, and the columns of a design that count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.results.trend import is_rescan

# Of a column's SD. A copy of a column in other units, rounded in a table, leaves less than this.
_LEAST_LEFT_OVER = 0.02
_SAME_TIME_YEARS = 1e-9


@dataclass(frozen=True, eq=False)
class Lines:
    """One entry for each person. Someone seen at one time only has a slope and a `spread` of 0.

    `spread` is the root of the summed squares of the centred times, and `scatter` the summed squares of
    the residuals.
    """

    count: Array
    mean_years: Array
    mean: Array
    spread: Array
    slope: Array
    scatter: Array
    span_years: Array

    @property
    def intercept(self) -> Array:
        """The fitted value at time 0."""
        return self.mean - self.slope * self.mean_years

    @property
    def followed(self) -> Array:
        """Whose visits span enough time for a rate."""
        return np.logical_not(is_rescan(self.span_years))  # type: ignore[arg-type]

    @property
    def scatter_df(self) -> Array:
        """The visits that the line leaves over to show noise."""
        return self.count - 1 - (self.spread > 0)

    def of(self, people: Array) -> Lines:
        """Select people by index or by mask."""
        return Lines(*(column[people] for column in vars(self).values()))

    def divided(self, divisor: Array | float) -> Lines:
        """Rescale the lines as if the values were divided by `divisor`, which may differ between people."""
        return Lines(
            count=self.count,
            mean_years=self.mean_years,
            mean=self.mean / divisor,
            spread=self.spread,
            slope=self.slope / divisor,
            scatter=self.scatter / divisor**2,
            span_years=self.span_years,
        )


def fit_lines(person: Array, years: Array, values: Array) -> Lines:
    """Fit every person's line. `person` numbers each row's person from 0."""
    count = np.bincount(person).astype(float)
    mean_years = np.bincount(person, years) / count
    mean = np.bincount(person, values) / count
    centred = years - mean_years[person]
    spread = np.sqrt(np.bincount(person, centred**2))
    spread[spread < _SAME_TIME_YEARS] = 0
    slope = np.bincount(person, centred * values) / np.where(spread > 0, spread**2, np.inf)
    residuals = values - mean[person] - slope[person] * centred
    first_years = np.full(len(count), np.inf)
    last_years = np.full(len(count), -np.inf)
    np.minimum.at(first_years, person, years)
    np.maximum.at(last_years, person, years)
    scatter = np.bincount(person, residuals**2)
    return Lines(count, mean_years, mean, spread, slope, scatter, last_years - first_years)


def independent_columns(columns: Array, given: Array | None = None) -> Array:
    """Mark the columns that a constant, `given` and the marked columns before them do not determine."""
    candidates = (columns if given is None else np.column_stack([given, columns])).astype(float)
    kept = np.zeros(candidates.shape[1], bool)
    if len(candidates):
        centred = candidates - candidates[0]
        centred -= centred.mean(axis=0)
        products = centred.T @ centred
        least = _LEAST_LEFT_OVER**2 * products.diagonal()
        # Gaussian elimination leaves on the diagonal what the earlier columns do not explain.
        for index in range(len(kept)):
            kept[index] = products[index, index] > least[index]
            if kept[index]:
                products -= np.outer(products[index], products[index] / products[index, index])
    return kept[len(kept) - columns.shape[1] :]
