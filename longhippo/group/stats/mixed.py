"""A linear mixed model with a random intercept and slope for each person, by REML.

Groups of people may have variances of their own. Tests use Satterthwaite's degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import Lines
from longhippo.group.stats.reml import Solution, Stratum

MOST_STEPS = 100
# The first steps take the average Hessian, which settles a large study at a fraction of the cost.
_CHEAP_STEPS = 6
_MOST_HALVINGS = 30
# The fall in deviance that Newton's step still promises: at which to stop, and which counts as converged.
_SETTLED = 1e-6
_CONVERGED = 1e-3
# As a fraction of the mean value. Without it, data with no noise would have no optimum.
_LEAST_NOISE = 3e-5
# A curvature under this fraction of the largest marks a direction that the visits cannot tell.
_UNKNOWN = 1e-10
# Each variance is a quadratic form in (a, b, c, s): [[a, 0], [b, c]] is the Cholesky factor of the random
# effects' covariance, and s the noise's SD. These are the forms' Hessians.
_FORMS = np.zeros((4, 4, 4))
_FORMS[0, 0, 0] = _FORMS[2, 1, 1] = _FORMS[2, 2, 2] = _FORMS[3, 3, 3] = 2
_FORMS[1, 0, 1] = _FORMS[1, 1, 0] = 1


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and degrees of freedom."""

    value: float
    error: float
    df: float

    @property
    def p_value(self) -> float:
        """Two-sided, against 0."""
        return float(2 * special.stdtr(self.df, -abs(self.value) / self.error))

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(special.stdtrit(self.df, 0.975) * self.error)

    @property
    def low(self) -> float:
        """The lower end of the 95% interval."""
        return self.value - self.margin

    @property
    def high(self) -> float:
        """The upper end of the 95% interval."""
        return self.value + self.margin


@dataclass(frozen=True, eq=False)
class MixedFit:
    """The coefficients of the intercept come first, then those of the slope.

    `variances` is (stratum, 4): of the intercept, of intercept with slope, of the slope, and of the noise.
    `slope_df` caps a test's degrees of freedom: people seen once would raise them, yet show no slope.
    """

    coefficients: Array
    covariance: Array
    converged: bool
    covariance_factors: Array
    variances: Array
    variance_covariance: Array
    expected_hessian: Array
    slope_df: int

    def contrast(self, weights: Array) -> Estimate:
        """Estimate a weighted sum of the coefficients."""
        variance = weights @ self.covariance @ weights
        gradient = self.covariance_factors @ (self.covariance @ weights) @ weights
        df = 2 * variance**2 / max(gradient @ self.variance_covariance @ gradient, 1e-300)
        df = max(min(df, self.slope_df), 1)
        return Estimate(float(weights @ self.coefficients), float(np.sqrt(variance)), float(df))

    def variance_errors(self, gradients: Array) -> Array:
        """Compute the standard errors of functions of the flattened `variances`, from rows of gradients.

        An error is vast where the visits say nothing of that function.
        """
        units, curvatures, axes = _principal_axes(self.expected_hessian)
        along = (gradients * units) @ axes
        return np.sqrt(2 * along**2 @ (1 / np.maximum(curvatures, _UNKNOWN * curvatures[-1])))


def fit_mixed(
    lines: Lines, by_intercept: Array, by_slope: Array, strata: Array | None = None, expected: bool = False
) -> MixedFit:
    """Fit the model to people's lines.

    `by_intercept` and `by_slope` are (person, coefficient). `strata` numbers, from 0, the people who share
    variances. The degrees of freedom come from the observed information, as lmerTest's do. Where a variance
    is estimated as nil, or with `expected`, they come from the expected information.
    """
    labels = np.zeros(len(by_slope), int) if strata is None else strata
    members = [labels == label for label in range(labels.max() + 1)]
    parts = [Stratum(lines.of(rows), by_intercept[rows], by_slope[rows]) for rows in members]
    least_noise = _LEAST_NOISE * np.abs(lines.mean).mean()
    start = np.array([_rough_roots(lines.of(rows), least_noise) for rows in members])
    solution, promised = _minimise(parts, start, least_noise)
    gradient = solution.derivatives.gradient
    information = solution.expected_hessian
    uncertainty = _inverse_information(information, information)
    at_boundary = gradient @ uncertainty @ gradient > _CONVERGED
    if not (expected or at_boundary):
        uncertainty = _inverse_information(solution.hessian, information)
    return MixedFit(
        coefficients=solution.coefficients,
        covariance=solution.covariance,
        converged=bool(promised < _CONVERGED and (solution.covariance.diagonal() > 0).all()),
        covariance_factors=solution.covariance_factors,
        variances=solution.variances,
        variance_covariance=uncertainty,
        expected_hessian=information,
        slope_df=int(np.count_nonzero(lines.spread) - by_slope.shape[1]),
    )


def _rough_roots(lines: Lines, least_noise: float) -> Array:
    """Start (a, b, c, s) from the scatter of the people's own lines."""
    followed = lines.of(lines.spread > 0)
    typical_spread = np.sqrt(np.mean(followed.spread**2))
    deviations = (followed.slope - np.average(followed.slope, weights=followed.spread**2)) * followed.spread
    rise = max(np.sqrt(np.mean(deviations**2)), least_noise)
    scatter, scatter_df = lines.noise_evidence()
    noise = max(np.sqrt(scatter / scatter_df) if scatter_df else rise / 2, least_noise)
    slopes = np.sqrt(max(rise**2 - noise**2, rise**2 / 4)) / typical_spread
    return np.array([max(lines.mean.std(), noise), 0, slopes, noise])


def _minimise(parts: list[Stratum], roots: Array, least_noise: float) -> tuple[Solution, float]:
    """Newton's method with step halving. Also returns the fall in deviance that is still promised."""

    def solved(at: Array) -> Solution:
        variances = np.einsum("kij,si,sj->sk", _FORMS, at, at) / 2
        variances[:, 3] += least_noise**2
        return Solution(parts, variances)

    solution = solved(roots)
    for steps in range(MOST_STEPS + 1):
        step, promised = _newton_step(roots, solution, exact=steps >= _CHEAP_STEPS)
        if promised < _SETTLED or steps == MOST_STEPS:
            break
        for _ in range(_MOST_HALVINGS):
            trial = solved(roots + step)
            if trial.deviance < solution.deviance:
                break
            step = step / 2
        else:
            if steps >= _CHEAP_STEPS:
                break
            continue
        roots = roots + step
        solution = trial
    return solution, promised


def _newton_step(roots: Array, solution: Solution, exact: bool) -> tuple[Array, float]:
    derivatives = solution.derivatives
    jacobian = block_diag(*np.einsum("kij,sj->ski", _FORMS, roots))
    bending = block_diag(*np.tensordot(derivatives.gradient.reshape(-1, 4), _FORMS, 1))
    gradient = derivatives.gradient @ jacobian
    average = jacobian.T @ derivatives.average_hessian @ jacobian
    hessian = (jacobian.T @ solution.hessian @ jacobian if exact else average) + bending
    units = 1 / np.sqrt(np.abs(average.diagonal()) + np.abs(bending.diagonal()) + 1e-300)
    curvatures, axes = np.linalg.eigh(hessian * np.outer(units, units))
    # Far from the optimum the Hessian may curve down, where the average one never does.
    if curvatures[0] < -1e-3:
        curvatures, axes = np.linalg.eigh((average + bending) * np.outer(units, units))
    along = (gradient * units) @ axes
    lengths = along / np.maximum(np.abs(curvatures), 1e-6 + 1e-3 * np.abs(along).max())
    return -(units * (axes @ lengths)).reshape(roots.shape), float(along @ lengths / 2)


def _inverse_information(hessian: Array, expected_hessian: Array) -> Array:
    """Compute the covariance of the variances, within the directions that the visits can tell apart.

    With two visits at one interval, noise and the spread of slopes are known only as a sum.
    """
    units, curvatures, axes = _principal_axes(expected_hessian)
    known = units[:, None] * axes[:, curvatures > _UNKNOWN * curvatures[-1]]
    return 2 * known @ np.linalg.pinv(known.T @ hessian @ known, hermitian=True) @ known.T


def _principal_axes(hessian: Array) -> tuple[Array, Array, Array]:
    """Find the units that make the diagonal 1, and the eigenvalues and eigenvectors in those units."""
    units = 1 / np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
    curvatures, axes = np.linalg.eigh(hessian * np.outer(units, units))
    return units, curvatures, axes
