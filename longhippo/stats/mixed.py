"""A linear mixed model with a random intercept and slope for each person, by REML.

Every fixed effect acts on a person's intercept or slope. So each person reduces to two numbers, and a
fit costs microseconds a person. Tests use Satterthwaite's degrees of freedom, which small studies need.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from longhippo.image import Array

_FLAT_GRADIENT = 1e-3
# As a share of the SD between people. Without it, data with no noise would have no optimum.
_LEAST_NOISE = 1e-6
# The derivatives of the random effects' covariance by its three entries.
_ENTRIES = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float)


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    df: float

    @property
    def p_value(self) -> float:
        return float(2 * stats.t.sf(abs(self.value) / self.error, self.df))

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stats.t.ppf(0.975, self.df) * self.error)


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`slope_df` caps a test's degrees of freedom: people seen once would raise them, yet show no slope."""

    coefficients: Array
    covariance: Array
    converged: bool
    covariance_slopes: Array
    variance_covariance: Array
    slope_df: int

    def contrast(self, weights: Array) -> Estimate:
        variance, slopes = weights @ self.covariance @ weights, self.covariance_slopes @ weights @ weights
        df = 2 * variance**2 / max(slopes @ self.variance_covariance @ slopes, 1e-300)
        df = max(min(df, self.slope_df), 1)
        return Estimate(float(weights @ self.coefficients), float(np.sqrt(variance)), float(df))


class _Reduced:
    """Each person's visits, turned so that two coordinates hold all that their line explains."""

    def __init__(self, person: Array, years: Array, values: Array, design: Array) -> None:
        count = np.bincount(person).astype(float)
        mean_years, mean = (np.bincount(person, own) / count for own in (years, values))
        centred = years - mean_years[person]
        spread = np.sqrt(np.bincount(person, centred**2))
        has_slope = spread > 1e-9
        slope = np.where(has_slope, np.bincount(person, centred * values) / np.maximum(spread, 1e-9) ** 2, 0)
        self.loadings = np.zeros((len(count), 2, 2))
        self.loadings[:, 0, 0], self.loadings[:, 0, 1] = np.sqrt(count), np.sqrt(count) * mean_years
        self.loadings[:, 1, 1] = spread * has_slope
        self.observed = np.column_stack([np.sqrt(count) * mean, spread * slope])
        self.present = np.eye(2) * np.column_stack([np.ones(len(count)), has_slope])[:, None]
        self.design = self.loadings @ design
        self.scatter = float(np.sum((values - mean[person] - slope[person] * centred) ** 2))
        self.scatter_df = len(values) - len(count) - int(has_slope.sum())
        lines = np.column_stack([mean - slope * mean_years, slope])
        between = max(float(np.std(lines[:, 0] if has_slope.all() else mean)), 1e-9)
        rise = np.sqrt(np.mean(self.observed[has_slope, 1] ** 2)) if has_slope.any() else between
        noise = max(
            np.sqrt(self.scatter / self.scatter_df) if self.scatter_df else rise / 2,
            1e-3 * rise,
            1e-5 * between,
        )
        slopes = max(rise, noise) / np.sqrt(np.mean(spread[has_slope] ** 2)) / 2 if has_slope.any() else 1.0
        self.units, self.floor = np.array([between, slopes, slopes, noise]), (_LEAST_NOISE * between) ** 2

    def solve(self, parameters: Array) -> tuple[Array, float, Array, Array, Array]:
        a, b, c, noise = parameters * self.units
        root, variance = np.array([[a, 0], [b, c]]), noise**2 + self.floor
        spread = self.loadings @ root
        weights = np.linalg.inv(spread @ spread.mT + variance * self.present + (np.eye(2) - self.present))
        weighted, size = weights @ self.design, self.design.shape[2]
        covariance = np.linalg.inv(self.design.reshape(-1, size).T @ weighted.reshape(-1, size))
        return (
            root,
            variance,
            weights,
            covariance,
            covariance @ (self.observed.ravel() @ weighted.reshape(-1, size)),
        )

    def deviance(self, parameters: Array) -> tuple[float, Array]:
        root, variance, weights, covariance, coefficients = self.solve(parameters)
        residuals = self.observed - self.design @ coefficients
        pulled, weighted = weights @ residuals[..., None], weights @ self.design
        value = np.sum(pulled[..., 0] * residuals) - np.linalg.slogdet(weights)[1].sum()
        value += (
            self.scatter_df * np.log(variance) + self.scatter / variance - np.linalg.slogdet(covariance)[1]
        )
        by_total = weights - pulled @ pulled.mT - weighted @ covariance @ weighted.mT
        by_root = 2 * (self.loadings.mT @ by_total @ self.loadings).sum(axis=0) @ root
        by_variance = (
            np.sum(by_total * self.present) + self.scatter_df / variance - self.scatter / variance**2
        )
        gradient = np.array([*by_root[np.tril_indices(2)], 2 * by_variance * parameters[3] * self.units[3]])
        return value / len(weights), gradient * self.units / len(weights)


def fit_mixed(person: Array, years: Array, values: Array, design: Array) -> MixedFit:
    """`person` numbers each row's person from 0.

    `design[n]` maps the coefficients to their intercept and slope.
    """
    data = _Reduced(person, years, values, design)
    best = optimize.minimize(
        data.deviance, [1.0, 0.0, 1.0, 1.0], jac=True, method="BFGS", options={"gtol": 1e-7}
    )
    # The units were guesses. Starting again in those of the optimum makes its gradient a fair test.
    size = np.maximum(np.abs([best.x[0], np.hypot(*best.x[1:3]), np.hypot(*best.x[1:3]), best.x[3]]), 1e-3)
    data.units = data.units * size
    best = optimize.minimize(data.deviance, best.x / size, jac=True, method="BFGS", options={"gtol": 1e-7})
    _, variance, weights, covariance, coefficients = data.solve(best.x)
    changes = np.stack([*(data.loadings @ entry @ data.loadings.mT for entry in _ENTRIES), data.present])
    turned, weighted = weights @ changes, weights @ data.design
    moved = changes @ weighted
    slopes = covariance @ np.einsum("nip,kniq->kpq", weighted, moved, optimize=True)
    information = np.einsum("knij,lnji->kl", turned, turned) + np.einsum("kpq,lqp->kl", slopes, slopes)
    information -= 2 * np.einsum("knip,lnip->kl", moved @ covariance, weights @ moved)
    information[3, 3] += data.scatter_df / variance**2
    # With two visits at one interval, the variances cannot be told apart, though their sum is known.
    scale = np.outer(*[1 / np.sqrt(np.maximum(information.diagonal(), 1e-300))] * 2)
    uncertainty = 2 * np.linalg.pinv(information * scale, 1e-10, hermitian=True) * scale
    converged = bool(np.abs(best.jac).max() < _FLAT_GRADIENT and (covariance.diagonal() > 0).all())
    slope_df = int(data.present[:, 1, 1].sum() - np.linalg.matrix_rank(design[:, 1]))
    return MixedFit(coefficients, covariance, converged, slopes @ covariance, uncertainty, slope_df)
