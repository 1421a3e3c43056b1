"""The mixed model for repeated measures (MMRM): a covariance between visits and no random effects, by REML.

The derivatives are those of `stats.reml`, taken by the parameters of the visits' covariance matrix.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import toeplitz

from longhippo.core.arrays import Array
from longhippo.group.stats.lines import independent_columns
from longhippo.group.stats.mixed import MixedFit
from longhippo.group.stats.rates import NoEstimateError

_MOST_STEPS = 60
_MOST_HALVINGS = 20
# Fisher's scoring finds the way from afar, and Newton's method ends it quickly.
_SCORING_STEPS = 2
_SETTLED = 1e-7
# An eigenvalue under this fraction of the largest marks a matrix as singular.
_SINGULAR = 1e-8
_NUDGE = 1e-4

# From the visits' SDs: the parameters of independent visits, and what makes a covariance of parameters.
Form = tuple[Array, Callable[[Array], Array]]


def _unstructured(sds: Array) -> Form:
    rows, columns = np.tril_indices(len(sds))
    places = np.zeros((len(sds), len(sds)), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return (rows == columns).astype(float), lambda entries: entries[places] * np.outer(sds, sds)


def _banded(sds: Array, correlations: int, scales: int) -> Form:
    """Take as parameters the logarithms of `scales` SDs, then the `correlations` at growing lags."""
    count = len(sds)
    start = sds if scales > 1 else np.full(count, sds.mean())

    def covariance(parameters: Array) -> Array:
        scaled = start * np.exp(parameters[:scales])
        return toeplitz([1, *np.resize(parameters[scales:], count - 1)]) * np.outer(scaled, scaled)

    return np.zeros(scales + correlations), covariance


# In the order in which they are tried.
COVARIANCES: dict[str, Callable[[Array], Form]] = {
    "unstructured": _unstructured,
    "heterogeneous Toeplitz": lambda sds: _banded(sds, len(sds) - 1, len(sds)),
    "heterogeneous compound symmetry": lambda sds: _banded(sds, 1, len(sds)),
    "compound symmetry": partial(_banded, correlations=1, scales=1),
    "independent": partial(_banded, correlations=0, scales=1),
}


class _Data:
    """Values as (person, visit) and their design, both 0 where a visit was missed."""

    def __init__(self, values: Array, design: Array) -> None:
        self.seen = np.isfinite(values)
        self.values = np.where(self.seen, values, 0)
        self.design = design * self.seen[..., None]
        codes = self.seen @ 2 ** np.arange(values.shape[1])
        _, firsts, self.pattern = np.unique(codes, return_index=True, return_inverse=True)
        self.pairs = self.seen[firsts, :, None] & self.seen[firsts, None, :]


class _Solution:
    """Generalised least squares at one covariance. The deviance is −2 log L."""

    def __init__(self, data: _Data, between_visits: Array) -> None:
        blocks = np.where(data.pairs, between_visits, np.eye(len(between_visits)))
        self.between_visits = between_visits
        self.weights = (np.linalg.inv(blocks) * data.pairs)[data.pattern]
        self.weighted = self.weights @ data.design
        information = np.tensordot(data.design, self.weighted, ((0, 1), (0, 1)))
        self.covariance = np.linalg.inv(information)
        self.coefficients = self.covariance @ np.tensordot(data.values, self.weighted, 2)
        residuals = data.values - data.design @ self.coefficients
        self.pulls = np.einsum("nab,nb->na", self.weights, residuals)
        determinants = np.linalg.slogdet(blocks)[1][data.pattern].sum() + np.linalg.slogdet(information)[1]
        self.deviance = determinants + np.sum(self.pulls * residuals)

    def derivatives(self, bases: Array) -> tuple[Array, Array, Array, Array]:
        """Differentiate along `bases`, the derivatives of the covariance by its parameters.

        Returns the gradient by the covariance's entries, the expected and the observed Hessian, and the
        `covariance_factors` of `MixedFit`.
        """
        people, visits, columns = self.weighted.shape
        flat = self.weighted.reshape(people, -1)
        fitted = (self.weighted.reshape(-1, columns) @ self.covariance).reshape(
            self.weighted.shape
        ) @ self.weighted.mT
        squares = self.pulls[:, :, None] * self.pulls[:, None, :]
        products = (flat.T @ flat).reshape(visits, columns, visits, columns)
        factors = self.covariance @ np.tensordot(bases, products, ((1, 2), (0, 2)))
        scores = np.tensordot(bases, (self.pulls.T @ flat).reshape(visits, visits, columns), 2)

        def traces(matrices: Array) -> Array:
            """Sum tr(W B M B') over people, for every two bases."""
            summed = np.tensordot(self.weights, matrices, (0, 0))
            return np.tensordot(np.tensordot(bases, summed, ((1, 2), (1, 2))), bases, ((1, 2), (1, 2)))

        expected = traces(self.weights - 2 * fitted) + np.tensordot(factors, factors, ((1, 2), (2, 1)))
        average = traces(squares) - scores @ self.covariance @ scores.T
        return (self.weights - fitted - squares).sum(axis=0), expected, 2 * average - expected, factors


def _fit_repeated(values: Array, design: Array, covariances: Sequence[str]) -> tuple[MixedFit, str]:
    """Fit the first of the `covariances` that the data allow, and name it. Raises NoEstimateError.

    `values` is (person, visit), with NaN for a missed visit, and `design` is (person, visit, coefficient).
    """
    data = _Data(values, design)
    ordinary = _Solution(data, np.eye(values.shape[1]))
    sds = np.sqrt((ordinary.pulls**2).sum(axis=0) / data.seen.sum(axis=0))
    if not sds.min() > _SINGULAR * np.abs(data.values).max():
        raise NoEstimateError("the changes at a visit do not vary")
    for name in covariances:
        try:
            with np.errstate(all="ignore"):
                return _minimise(data, *COVARIANCES[name](sds)), name
        except np.linalg.LinAlgError:
            continue
    raise NoEstimateError("the fit did not converge")


def _minimise(data: _Data, parameters: Array, covariance_of: Callable[[Array], Array]) -> MixedFit:
    """Fit, or raise LinAlgError if the data do not determine the parameters or drive them to a boundary."""
    nudges = _NUDGE * np.eye(len(parameters))
    is_linear = not covariance_of(0 * parameters).any()

    def bases_at(point: Array) -> Array:
        return np.array([covariance_of(point + nudge) - covariance_of(point - nudge) for nudge in nudges]) / (
            2 * _NUDGE
        )

    solution = _Solution(data, covariance_of(parameters))
    for steps in range(_MOST_STEPS):
        bases = bases_at(parameters)
        by_entry, expected, observed, factors = solution.derivatives(bases)
        if not _is_positive(expected):
            break
        gradient = np.tensordot(bases, by_entry, 2)
        if not is_linear:
            bending = [np.tensordot(bases_at(parameters + nudge) - bases, by_entry, 2) for nudge in nudges]
            observed = observed + np.array(bending) / _NUDGE
        newton = steps >= _SCORING_STEPS and _is_positive(observed)
        step = -np.linalg.solve(observed if newton else expected, gradient)
        if -gradient @ step < _SETTLED:
            uncertainty = 2 * np.linalg.inv(observed)
            most_df = int(data.seen.sum() - len(solution.coefficients))
            estimates = solution.coefficients, solution.covariance
            return MixedFit(
                *estimates, True, factors, solution.between_visits, uncertainty, expected, most_df
            )
        for _ in range(_MOST_HALVINGS):
            between_visits = covariance_of(parameters + step)
            if (
                _is_positive(between_visits)
                and (moved := _Solution(data, between_visits)).deviance < solution.deviance
            ):
                break
            step = step / 2
        else:
            break
        parameters = parameters + step
        solution = moved
    raise np.linalg.LinAlgError


def _is_positive(matrix: Array) -> bool:
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return False
    eigenvalues = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))
    return bool(eigenvalues[0] > _SINGULAR * eigenvalues[-1])


def adjusted_means(
    changes: Array, arm: Array, covariates: Array, covariances: Sequence[str] = tuple(COVARIANCES)
) -> tuple[MixedFit, str, Array]:
    """Fit a mean for each arm at each visit, at the people's mean covariates.

    `changes` is (person, visit), and `arm` numbers the arms from 0. The last result is, for each
    (arm, visit), the place of its mean among the coefficients, or -1 where nobody was seen.
    """
    visits = changes.shape[1]
    seen = np.isfinite(changes)
    cells = arm[:, None] * visits + np.arange(visits)
    filled = np.bincount(cells[seen], minlength=(arm.max() + 1) * visits) > 0
    means = np.eye(len(filled))[:, filled][cells]
    kept = covariates[:, independent_columns(covariates, np.eye(arm.max() + 1)[arm])]
    if kept.shape[1] < independent_columns(covariates).sum():
        raise NoEstimateError("the covariates determine the groups")
    if len(arm) <= arm.max() + 1 + kept.shape[1]:
        raise NoEstimateError("there are too few people for so many covariates")
    standard = (kept - kept.mean(axis=0)) / kept.std(axis=0)
    design = np.concatenate([means, np.repeat(standard[:, None], visits, axis=1)], axis=2)
    places = np.where(filled, filled.cumsum() - 1, -1).reshape(-1, visits)
    return *_fit_repeated(changes, design, covariances), places
