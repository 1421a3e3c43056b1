"""From changes between pairs of visits to one volume for each visit."""

import itertools

import numpy as np

from longhippo.image import Array

_ALL_PAIRS_UP_TO = 4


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
