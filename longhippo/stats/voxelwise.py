"""Voxel-wise t-tests, corrected by permutation and by the false discovery rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from longhippo.image import Array

_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class VoxelTests:
    t: Array
    p_fwe: Array
    p_fdr: Array


def voxel_tests(maps: Array, members: Array | None, permutations: int) -> VoxelTests:
    """Two-sided: Welch's test of `members` against the rest, or all against 0. `maps` is (person, voxel)."""
    random, count = np.random.default_rng(0), len(maps)
    values = maps if members is None else maps - maps.mean(axis=0)
    squares = np.square(values)

    def moments(weights: Array, square_weights: Array, n: int) -> tuple[Array, Array]:
        """The mean, and its squared error."""
        mean = weights.astype(np.float32) @ values / n
        return mean, np.maximum(square_weights.astype(np.float32) @ squares / n - mean**2, 1e-20) / (n - 1)

    def t_and_df(labels: Array) -> tuple[Array, Array]:
        if members is None:
            mean, error = moments(labels, np.ones((1, count)), count)
            return mean / np.sqrt(error), np.array(count - 1)
        sizes = int(members.sum()), int((~members).sum())
        (a, a_error), (b, b_error) = moments(labels, labels, sizes[0]), moments(~labels, ~labels, sizes[1])
        share = a_error / (a_error + b_error)
        return (a - b) / np.sqrt(a_error + b_error), 1 / (
            share**2 / (sizes[0] - 1) + (1 - share) ** 2 / (sizes[1] - 1)
        )

    def shuffled() -> Array:
        if members is None:
            return random.choice([-1, 1], (_AT_ONCE, count))
        return random.permuted(np.tile(members, (_AT_ONCE, 1)), axis=1)

    t, df = t_and_df(np.ones((1, count)) if members is None else members[None])
    peaks = np.sort(
        [np.abs(t_and_df(shuffled())[0]).max(axis=1) for _ in range(-(-permutations // _AT_ONCE))], axis=None
    )
    exceeding = len(peaks) - np.searchsorted(peaks, np.abs(t[0]) * (1 - 1e-4))
    p_fdr = stats.false_discovery_control(2 * stats.t.sf(np.abs(t), df)[0])
    return VoxelTests(t[0], (1 + exceeding) / (1 + len(peaks)), p_fdr)
