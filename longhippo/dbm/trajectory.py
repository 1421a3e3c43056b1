"""From changes between pairs of visits to one volume for each visit, and its standard error."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map

_ALL_PAIRS_UP_TO = 4


@dataclass(frozen=True, eq=False)
class PairChange:
    """Each structure's change from one visit to a later one."""

    log_ratios: Array
    errors_pct: Array | None
    """The standard error of each change. A registration has none."""
    local: Array
    """Any map that adds up from pair to pair, such as a small displacement or a log Jacobian."""
    measured_fractions: Array | float = 1.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The structures over a person's visits. Tables are shaped (visit, structure)."""

    log_volumes: Array
    """Against the mean of the visits."""
    errors_pct: Array | None
    closure_error_pct: float
    """Of the first structure."""
    changes: list[PairChange]
    visits_from_pairs: Array


def follow_visits(measure: Callable[[int, int], PairChange], order: Sequence[int]) -> Trajectory:
    """Measure pairs of visits, and solve for one trajectory. `order` lists the visits by time."""
    pairs = visit_pairs(len(order))
    changes = parallel_map(lambda ranks: measure(order[ranks[0]], order[ranks[1]]), pairs)
    ranks = np.argsort(order)
    log_ratios = np.array([change.log_ratios for change in changes])
    errors = [change.errors_pct for change in changes if change.errors_pct is not None]
    visits_from_pairs = solver(pairs, len(order))[ranks]
    return Trajectory(
        log_volumes=visits_from_pairs @ log_ratios,
        errors_pct=visit_errors_pct(pairs, log_ratios, np.array(errors))[ranks] if errors else None,
        closure_error_pct=100 * closure_error(pairs, log_ratios[:, 0]),
        changes=changes,
        visits_from_pairs=visits_from_pairs,
    )


def visit_pairs(count: int) -> list[tuple[int, int]]:
    """Choose the pairs to measure: all of a few visits; of many, neighbours and those half apart."""
    pairs = itertools.combinations(range(count), 2)
    return [(a, b) for a, b in pairs if count <= _ALL_PAIRS_UP_TO or b - a in (1, count // 2)]


def solver(pairs: list[tuple[int, int]], count: int) -> Array:
    """Build the matrix from the pairs' log ratios to the least-squares log volumes, whose mean is 0."""
    differences = np.array([np.eye(count)[b] - np.eye(count)[a] for a, b in pairs])
    return np.linalg.pinv(differences, 1e-8)


def closure_error(pairs: list[tuple[int, int]], log_ratios: Array) -> float:
    """Find the largest gap between going directly (A→C) and by way of the visits between (A→B→C)."""
    measured = dict(zip(pairs, log_ratios, strict=True))
    return max(float(abs(measured[a, b] - sum(measured[n, n + 1] for n in range(a, b)))) for a, b in pairs)


# Errors that follow the anatomy's edges are taken up by the deformation, and the misfit shows only a part.
MISFIT_FACTOR = 1.7
# Of a pair. No misfit shows a change in hydration, or a slight distortion of the whole temporal lobe.
FLOOR_PCT = 0.45
# Of a visit, for each unit of `ghosting`.
GHOSTS_PCT = 8.0
# The fraction of a change that is recovered varies with the person and the mechanism.
_FRACTION_OF_CHANGE = 0.05


def pair_errors_pct(log_ratios: Array, misfit_errors: Array) -> Array:
    """Combine a floor, the misfit and a fraction of the change into each pair's standard error, in %."""
    parts = [100 * MISFIT_FACTOR * misfit_errors, 100 * _FRACTION_OF_CHANGE * log_ratios]
    return np.sqrt(FLOOR_PCT**2 + np.sum(np.square(parts), axis=0))


def visit_errors_pct(pairs: Sequence[tuple[int, int]], log_ratios: Array, errors_pct: Array) -> Array:
    """Share each pair's variance among its visits. Rows run over pairs or visits, columns over structures."""
    count = 1 + max(second for _, second in pairs)
    in_pair = np.array([np.isin(np.arange(count), pair) for pair in pairs], float)
    variances = errors_pct**2
    shared = np.linalg.pinv(in_pair) @ variances
    # However good a visit, it bears a part of its best pair's error.
    least = np.array([variances[uses > 0].min(axis=0) for uses in in_pair.T]) / 4
    logs = solver(list(pairs), count) @ log_ratios
    gaps_pct = 100 * (log_ratios - np.array([logs[second] - logs[first] for first, second in pairs]))
    closure = in_pair.T @ gaps_pct**2 / in_pair.sum(axis=0)[:, None]
    return np.sqrt(np.maximum(shared, least) + closure)
