"""Voxel-wise t-tests with covariates, corrected by permutation and by the false discovery rate.

The scheme is Freedman and Lane's: what the covariates explain is taken out, the signs of the rest are
flipped at random, and the whole model is fitted again. Unlike an exchange of people, a flip keeps each
group's own spread. It assumes that the errors are symmetric.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from longhippo.core.arrays import Array

# Flips are fitted in batches of about this many rows: flips times the design's columns.
_ROWS_AT_ONCE = 400


@dataclass(frozen=True, eq=False)
class VoxelTests:
    """Each voxel's t, and its p corrected by permutation and by the false discovery rate."""

    t: Array
    p_fwe: Array
    p_fdr: Array


class _Model:
    """Least squares with a variance for each group. With no covariates, its t is Welch's or Student's."""

    def __init__(self, maps: Array, members: Array | None, covariates: Array) -> None:
        centred = covariates - covariates.mean(axis=0)
        ones = np.ones(len(maps))
        design = np.column_stack([centred, ones] if members is None else [ones, centred, members])
        basis, triangle = np.linalg.qr(design)
        # The last column is now what the others leave of the tested one.
        basis[:, -1] *= np.sign(triangle[-1, -1])
        basis = basis.astype(np.float32)
        residuals = maps - basis[:, :-1] @ (basis[:, :-1].T @ maps)
        self.groups = [ones > 0] if members is None else [members, ~members]
        self.bases = [basis[rows] for rows in self.groups]
        self.residuals = [residuals[rows] for rows in self.groups]
        self.squares = [np.square(part).sum(axis=0) for part in self.residuals]
        self.dfs = np.array([max(len(part) - np.square(part).sum(), 1e-3) for part in self.bases])
        self.columns = design.shape[1]

    def fit(self, signs: Array) -> tuple[Array, Array]:
        """For `signs` of (flip, person): t as (flip, voxel), and each group's part of its variance."""
        scores = []
        for rows, basis, residuals in zip(self.groups, self.bases, self.residuals, strict=True):
            flipped = (signs[:, None, rows] * basis.T).reshape(-1, len(basis))
            scores.append((flipped @ residuals).reshape(len(signs), self.columns, -1))
        coefficients = np.sum(scores, axis=0)
        parts = []
        for basis, score, squares, df in zip(self.bases, scores, self.squares, self.dfs, strict=True):
            left_over = squares + np.sum(coefficients * (basis.T @ basis @ coefficients - 2 * score), axis=1)
            parts.append(np.maximum(left_over, 1e-20) * float(np.square(basis[:, -1]).sum() / df))
        return coefficients[:, -1] / np.sqrt(np.sum(parts, axis=0)), np.array(parts)


def voxel_tests(
    maps: Array, members: Array | None, permutations: int, covariates: Array | None = None
) -> VoxelTests:
    """Test `members` against the rest, or all against 0 at their mean covariates. Tests are two-sided.

    `maps` is (person, voxel), and `covariates` (person, column) with independent columns.
    """
    count = len(maps)
    model = _Model(maps, members, np.empty((count, 0)) if covariates is None else covariates)
    t, parts = model.fit(np.ones((1, count), np.float32))
    fractions = parts[:, 0] / parts[:, 0].sum(axis=0)
    df = 1 / ((1 / model.dfs) @ fractions**2)
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (permutations, count))
    batches = np.array_split(signs, min(1 + permutations * model.columns // _ROWS_AT_ONCE, permutations))
    peaks = np.sort(np.concatenate([np.abs(model.fit(batch)[0]).max(axis=1) for batch in batches]))
    exceeding = len(peaks) - np.searchsorted(peaks, np.abs(t[0]) * (1 - 1e-4))
    p_fdr = stats.false_discovery_control(2 * stats.t.sf(np.abs(t[0]), df))
    return VoxelTests(t[0], (1 + exceeding) / (1 + len(peaks)), p_fdr)
