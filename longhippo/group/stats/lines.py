"""Least squares: a line through each person's visits, and the columns of a design that count."""

from __future__ import annotations

from dataclasses import dataclass, replace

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
    the residuals. `reach_years` is the slope that a line gives to t², which for even visits is their span.
    What that line leaves of t² has the summed squares `bend_squares`, and the product `bend` with the values.
    `noise` is the variance of one visit by the person's own interval, or NaN.
    """

    count: Array
    mean_years: Array
    mean: Array
    spread: Array
    slope: Array
    scatter: Array
    span_years: Array
    reach_years: Array
    bend_squares: Array
    bend: Array
    noise: Array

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
        linear = {name: getattr(self, name) / divisor for name in ("mean", "slope", "bend")}
        return replace(self, scatter=self.scatter / divisor**2, noise=self.noise / divisor**2, **linear)

    def with_errors(self, change_error_pct: Array) -> Lines:
        """Add the noise that the standard errors of people's whole changes imply."""
        with np.errstate(all="ignore"):
            return replace(
                self, noise=(change_error_pct / 100 * self.mean * self.spread / self.span_years) ** 2
            )

    def noise_evidence(self) -> tuple[float, float]:
        """Sum the squares that show noise, and their degrees of freedom.

        Two visits leave no residual. There, the person's interval counts as one.
        """
        stated = (self.scatter_df == 0) & (self.noise > 0)
        return float(self.scatter.sum() + self.noise[stated].sum()), float(
            self.scatter_df.sum() + stated.sum()
        )


def fit_lines(person: Array, years: Array, values: Array) -> Lines:
    """Fit every person's line. `person` numbers each row's person from 0."""
    count = np.bincount(person).astype(float)
    mean_years = np.bincount(person, years) / count
    mean = np.bincount(person, values) / count
    centred = years - mean_years[person]
    spread = np.sqrt(np.bincount(person, centred**2))
    spread[spread < _SAME_TIME_YEARS] = 0
    squares = np.where(spread > 0, spread**2, np.inf)
    slope = np.bincount(person, centred * values) / squares
    residuals = values - mean[person] - slope[person] * centred
    first_years = np.full(len(count), np.inf)
    last_years = np.full(len(count), -np.inf)
    np.minimum.at(first_years, person, years)
    np.maximum.at(last_years, person, years)
    scatter = np.bincount(person, residuals**2)
    skew = np.bincount(person, centred**3) / squares
    bent = centred**2 - (spread**2 / count)[person] - skew[person] * centred
    bent[count[person] < 3] = 0
    curvature = 2 * mean_years + skew, np.bincount(person, bent**2), np.bincount(person, bent * residuals)
    unknown = np.full(len(count), np.nan)
    return Lines(
        count, mean_years, mean, spread, slope, scatter, last_years - first_years, *curvature, unknown
    )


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
