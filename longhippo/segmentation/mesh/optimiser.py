"""Moving a mesh downhill by L-BFGS. A step that would fold it costs infinity, and is shortened."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from longhippo.core.arrays import Array
from longhippo.segmentation.mesh.cost import Cost
from longhippo.segmentation.mesh.elements import Curvature

_PAIRS = 12
_LONGEST_STEP_VOXELS = 1.0
_SUFFICIENT_FALL = 1e-4
_HALVINGS = 12


class _Pair(NamedTuple):
    """A step, the gradient's change over it, that change through the guessed Hessian, and step · change."""

    step: Array
    change: Array
    solved_change: Array
    bend: float


class Optimiser:
    """L-BFGS from a guessed Hessian. `free` projects each node's moves: the box's faces only slide."""

    def __init__(self, curvature: Curvature, free: Array) -> None:
        self._curvature = curvature
        self._held = np.flatnonzero(np.trace(free, axis1=1, axis2=2) < 2.5)
        self._projections = free[self._held]

    def _allowed(self, vectors: Array) -> Array:
        vectors[self._held] = (self._projections @ vectors[self._held, :, None])[..., 0]
        return vectors

    def _solve(self, gradient: Array) -> Array:
        return self._allowed(self._curvature.solve(gradient))

    def minimise(self, cost: Cost, points: Array, iterations: int, tolerance_voxels: float = 1e-3) -> Array:
        """Move the nodes downhill. Stop early once none moves by more than the tolerance."""
        value, gradient = cost(points)
        if not np.isfinite(value):
            raise ValueError("the mesh is folded before it has moved")
        gradient = self._allowed(gradient)
        solved = self._solve(gradient)
        scale = 1.0
        pairs = deque[_Pair](maxlen=_PAIRS)
        for _ in range(iterations):
            step = -_two_loops(gradient, solved, pairs, scale)
            step *= min(1.0, _LONGEST_STEP_VOXELS / max(np.abs(step).max(), 1e-30))
            for _ in range(_HALVINGS):
                new_value, new_gradient = cost(points + step)
                if new_value <= value + _SUFFICIENT_FALL * np.vdot(gradient, step):
                    break
                step /= 2
            else:
                break
            new_solved = self._solve(self._allowed(new_gradient))
            change = new_gradient - gradient
            pair = _Pair(step, change, new_solved - solved, float(np.vdot(step, change)))
            if pair.bend > 1e-12:
                pairs.append(pair)
                scale = pair.bend / float(np.vdot(change, pair.solved_change))
            points = points + step
            value = new_value
            gradient = new_gradient
            solved = new_solved
            if np.abs(step).max() < tolerance_voxels:
                break
        return points


def _two_loops(gradient: Array, solved: Array, pairs: deque[_Pair], scale: float) -> Array:
    """Run Nocedal's recursion. `solved` is the gradient through the guessed Hessian."""
    rest = gradient.copy()
    direction = solved.copy()
    coefficients = []
    for pair in reversed(pairs):
        coefficients.append(np.vdot(pair.step, rest) / pair.bend)
        rest -= coefficients[-1] * pair.change
        direction -= coefficients[-1] * pair.solved_change
    direction *= scale
    for pair, coefficient in zip(pairs, reversed(coefficients), strict=True):
        direction += (coefficient - np.vdot(pair.change, direction) / pair.bend) * pair.step
    return direction
