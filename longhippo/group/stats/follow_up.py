"""What unequal follow-up would do to a mean rate, and its repair. Slopes are fractions of the volume.

A mixed model weights people by how long they were followed, and the sickest leave first. So within each
group, the imprecision of a person's slope is a term of the model. At its mean, a short
follow-up counts as much as a long one. And where loss is not linear, a line's slope depends on its length.
So a group that was followed for longer is carried, by its own curvature, to the years that all groups cover.
"""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import Lines

# People of a group who were followed, for either repair.
LEAST_PEOPLE = 10
# Under this fraction of the group's median follow-up, a slope is mostly noise, and counts for less.
_SHORT = 1 / 3
# Smaller differences, in weights within a group and in years between groups, do no harm.
_LEAST_VARIATION = 0.2
_LEAST_LONGER = 1.25
_LEAST_YEARS = 1.0
# The curvature is not used where it would more than double the slope's error.
_MOST_ADDED_VARIANCE = 3.0


def imprecision_terms(lines: Lines, group: Array, by_slope: Array) -> Array:
    """Make a column for each group whose follow-up varies, holding what `by_slope` leaves of 1 / Σ(t − t̄)².

    As the columns are orthogonal to `by_slope`, they change the meaning of none of its coefficients.
    """
    followed = lines.followed
    columns = [np.empty((len(group), 0))]
    for members in _large_groups(lines, group).values():
        spread = lines.spread[members]
        imprecision = np.maximum(spread, _SHORT * np.median(spread)) ** -2.0
        column = np.zeros(len(group))
        column[members] = imprecision / imprecision.mean()
        explained = by_slope @ np.linalg.lstsq(by_slope[followed], column[followed])[0]
        column = np.where(followed, column - explained, 0)
        if column[members].std() > _LEAST_VARIATION and followed.sum() > by_slope.shape[1] + LEAST_PEOPLE / 2:
            columns.append(column[:, None])
    return np.hstack(columns)


def explained_slopes(terms: Array, coefficients: Array, covariance: Array) -> Array:
    """Compute the part of each person's slope that the terms explain, less what chance would give them."""
    sizes = np.sqrt(np.maximum(coefficients**2 - covariance.diagonal(), 0))
    return terms @ (np.sign(coefficients) * sizes)


def common_years(
    lines: Lines, group: Array, noise: Array, slope_variances: Array
) -> tuple[Array, Array, Array]:
    """Give the years that each group's slope is to describe, its shift to them, and the shift's variance.

    `noise` is each person's variance of one visit, and `slope_variances` are those of the groups' slopes.
    """
    years = np.bincount(group, lines.reach_years * lines.followed) / np.bincount(group, lines.followed)
    shifts = np.zeros(len(years))
    variances = np.zeros(len(years))
    large = _large_groups(lines, group)
    shortest = max(min(years[list(large)], default=np.inf), _LEAST_YEARS)
    for number, members in large.items():
        excess = years[number] - shortest
        information = lines.bend_squares[members].sum()
        if years[number] < _LEAST_LONGER * shortest or not information > 0:
            continue
        variance = excess**2 * noise[members].mean() / information
        if variance < _MOST_ADDED_VARIANCE * slope_variances[number]:
            shifts[number] = -excess * lines.bend[members].sum() / information
            variances[number] = variance
            years[number] = shortest
    return years, shifts, variances


def _large_groups(lines: Lines, group: Array) -> dict[int, Array]:
    members = {number: lines.followed & (group == number) for number in range(group.max() + 1)}
    return {number: chosen for number, chosen in members.items() if chosen.sum() >= LEAST_PEOPLE}
