"""The restricted likelihood of a random intercept and slope, with its exact first and second derivatives.

Every fixed effect acts on a person's intercept or slope, so each person reduces to two numbers and all
algebra is on 2 × 2 matrices. People fall into strata. Each stratum has four variances of its own: those
of the intercept, of intercept with slope, of the slope, and of the noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import Lines

# The derivatives of the random effects' covariance by its three entries.
_ENTRIES = np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]], float)


class Stratum:
    """People who share their variances, with their visits rotated so that two coordinates hold their line."""

    def __init__(self, lines: Lines, by_intercept: Array, by_slope: Array) -> None:
        root_count = np.sqrt(lines.count)
        self.by_intercept = by_intercept
        self.by_slope = by_slope
        self.loadings = np.zeros((len(root_count), 2, 2))
        self.loadings[:, 0, 0] = root_count
        self.loadings[:, 0, 1] = root_count * lines.mean_years
        self.loadings[:, 1, 1] = lines.spread
        self.observed = np.column_stack([root_count * lines.mean, lines.spread * lines.slope])
        present = np.eye(2) * np.column_stack([np.ones(len(root_count)), lines.spread > 0])[:, None]
        self.absent = np.eye(2) - present
        # The covariance of `observed` is linear in the four variances, with these factors.
        self.factors = np.stack([*(self.loadings @ entry @ self.loadings.mT for entry in _ENTRIES), present])
        self.scatter, self.scatter_df = lines.noise_evidence()

    def summed_vectors(self, vectors: Array) -> Array:
        """Sum Xᵀ v over people, where X maps the coefficients to a person's intercept and slope."""
        return np.concatenate([vectors[..., 0] @ self.by_intercept, vectors[..., 1] @ self.by_slope], axis=-1)

    def summed_matrices(self, matrices: Array) -> Array:
        """Sum Xᵀ M X over people, for symmetric M."""
        top = (self.by_intercept.T * matrices[..., None, :, 0, 0]) @ self.by_intercept
        corner = (self.by_intercept.T * matrices[..., None, :, 0, 1]) @ self.by_slope
        bottom = (self.by_slope.T * matrices[..., None, :, 1, 1]) @ self.by_slope
        return np.block([[top, corner], [corner.mT, bottom]])

    def residuals(self, coefficients: Array) -> Array:
        """Subtract the fixed effects from `observed`."""
        split = self.by_intercept.shape[1]
        lines = np.column_stack(
            [self.by_intercept @ coefficients[:split], self.by_slope @ coefficients[split:]]
        )
        return self.observed - _applied(self.loadings, lines)

    def line_covariances(self, covariance: Array) -> Array:
        """Carry the coefficients' covariance C to each person's intercept and slope, as X C Xᵀ."""
        split = self.by_intercept.shape[1]
        top = np.sum(self.by_intercept @ covariance[:split, :split] * self.by_intercept, axis=1)
        corner = np.sum(self.by_intercept @ covariance[:split, split:] * self.by_slope, axis=1)
        bottom = np.sum(self.by_slope @ covariance[split:, split:] * self.by_slope, axis=1)
        return np.column_stack([top, corner, corner, bottom]).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Of the deviance, by the variances of all strata in a row.

    `average_hessian` is the mean of the Hessian and its expectation, which costs far less than either.
    """

    gradient: Array
    average_hessian: Array


class Solution:
    """Generalised least squares at given `variances`, shaped (stratum, 4). The deviance is −2 log L."""

    def __init__(self, strata: list[Stratum], variances: Array) -> None:
        self.strata = strata
        self.variances = variances
        self.weights = []
        information: Array = np.zeros(())
        score: Array = np.zeros(())
        deviance = 0.0
        for stratum, four in zip(strata, variances, strict=True):
            weights, determinants = _inverted(np.tensordot(four, stratum.factors, 1) + stratum.absent)
            weighted = stratum.loadings.mT @ weights
            information = information + stratum.summed_matrices(weighted @ stratum.loadings)
            score = score + stratum.summed_vectors(_applied(weighted, stratum.observed))
            deviance += np.log(determinants).sum()
            deviance += stratum.scatter_df * np.log(four[3]) + stratum.scatter / four[3]
            self.weights.append(weights)
        self.covariance = np.linalg.inv(information)
        self.coefficients = self.covariance @ score
        self.pulls = []
        for stratum, weights in zip(strata, self.weights, strict=True):
            residuals = stratum.residuals(self.coefficients)
            self.pulls.append(_applied(weights, residuals))
            deviance += np.sum(self.pulls[-1] * residuals)
        self.deviance = float(deviance + np.linalg.slogdet(information)[1])

    @cached_property
    def derivatives(self) -> Derivatives:
        """Differentiate the deviance.

        With P the REML projection and V' a derivative of the data's covariance, the gradient is
        tr(P V') − yᵀ P V' P y, and the average Hessian yᵀ P V' P V' P y.
        """
        gradients = []
        squares = []
        moved_scores = []
        for index, stratum in enumerate(self.strata):
            weights = self.weights[index]
            noise = self.variances[index, 3]
            pushed = _applied(stratum.factors, self.pulls[index])
            gradient = _rows(stratum.factors) @ (weights - self._fitted[index]).ravel()
            gradient -= _rows(pushed) @ self.pulls[index].ravel()
            gradient[3] += stratum.scatter_df / noise - stratum.scatter / noise**2
            square = _rows(pushed) @ _rows(_applied(weights, pushed)).T
            square[3, 3] += stratum.scatter / noise**3
            gradients.append(gradient)
            squares.append(square)
            moved_scores.append(stratum.summed_vectors(_applied(self._weighted[index].mT, pushed)))
        scores = np.concatenate(moved_scores)
        average = block_diag(*squares) - scores @ self.covariance @ scores.T
        return Derivatives(np.concatenate(gradients), average)

    @cached_property
    def expected_hessian(self) -> Array:
        """tr(P V' P V'): twice the expected information."""
        traces = []
        for index, stratum in enumerate(self.strata):
            weights = self.weights[index]
            rotated = weights @ stratum.factors
            trace = _rows(rotated) @ _rows(stratum.factors @ (weights - 2 * self._fitted[index])).T
            trace[3, 3] += stratum.scatter_df / self.variances[index, 3] ** 2
            traces.append(trace)
        return block_diag(*traces) + _rows(self.covariance_factors) @ _rows(self.covariance_factors.mT).T

    @property
    def hessian(self) -> Array:
        """Twice the observed information."""
        return 2 * self.derivatives.average_hessian - self.expected_hessian

    @cached_property
    def covariance_factors(self) -> Array:
        """For each variance, the matrix that turns the coefficients' covariance into its derivative."""
        moved = [
            stratum.summed_matrices(weighted.mT @ stratum.factors @ weighted)
            for stratum, weighted in zip(self.strata, self._weighted, strict=True)
        ]
        return self.covariance @ np.concatenate(moved)

    @cached_property
    def _weighted(self) -> list[Array]:
        return [weights @ part.loadings for part, weights in zip(self.strata, self.weights, strict=True)]

    @cached_property
    def _fitted(self) -> list[Array]:
        """What the fixed effects take from each person's weights."""
        return [
            weighted @ part.line_covariances(self.covariance) @ weighted.mT
            for part, weighted in zip(self.strata, self._weighted, strict=True)
        ]


def _rows(stack: Array) -> Array:
    return stack.reshape(len(stack), -1)


def _applied(matrices: Array, vectors: Array) -> Array:
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """Compute the inverses and determinants of symmetric 2 × 2 matrices."""
    determinants = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] ** 2
    adjugates = matrices[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    return adjugates / determinants[:, None, None], determinants
