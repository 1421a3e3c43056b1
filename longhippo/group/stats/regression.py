"""Ordinary least squares on one value for each person."""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import independent_columns
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import LEAST_FOR_OWN_VARIANCES, NoEstimateError


class GroupMeans:
    """Groups' means at the mean covariates, with a variance for each group of five or more.

    With no covariates, its test of two groups is Welch's. Groups are numbered from 0. Raises NoEstimateError.
    """

    def __init__(self, values: Array, group: Array, covariates: Array) -> None:
        member = np.eye(group.max() + 1)[group]
        kept = covariates[:, independent_columns(covariates)]
        if not independent_columns(kept, member).all():
            raise NoEstimateError("the covariates determine the groups")
        design = np.hstack([member, (kept - kept.mean(axis=0)) / kept.std(axis=0)])
        if len(values) <= design.shape[1]:
            raise NoEstimateError("there are too few people for so many covariates")
        self.values = values
        self.pulls = np.linalg.solve(design.T @ design, design.T)
        self.residuals = values - design @ (self.pulls @ values)
        self.freedom = 1 - np.sum(design * self.pulls.T, axis=1)
        sizes = np.bincount(group)
        self.strata = np.where(sizes[group] >= LEAST_FOR_OWN_VARIANCES, group, sizes.argmax())

    def contrast(self, group: int, against: int | None = None) -> Estimate:
        """Estimate a group's mean, or its difference from another's."""
        weights = self._weights(group, against)
        dfs = np.maximum(np.bincount(self.strata, self.freedom), 1e-9)
        parts = np.bincount(self.strata, weights**2) * np.bincount(self.strata, self.residuals**2) / dfs
        if not np.sqrt(parts.sum()) > 1e-9 * np.abs(self.values).max():
            raise NoEstimateError("the values do not vary")
        df = parts.sum() ** 2 / np.sum(parts**2 / dfs)
        return Estimate(float(weights @ self.values), float(np.sqrt(parts.sum())), max(float(df), 1.0))

    def influence(self, group: int, against: int | None = None) -> Array:
        """Compute how far each person moves that estimate. Numbers past the groups' name the covariates."""
        return self._weights(group, against) * self.residuals / np.maximum(self.freedom, 1e-6)

    def _weights(self, group: int, against: int | None) -> Array:
        return self.pulls[group] - (0 if against is None else self.pulls[against])
