"""Moving a mesh downhill by L-BFGS. A step that would fold it costs infinity, and is shortened."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from longhippo.image import Array
from longhippo.mesh.cost import Cost

_PAIRS = 12
_LONGEST_STEP_VOXELS = 1.0
_SUFFICIENT_FALL = 1e-4
_HALVINGS = 12
# The penalty's curvature over the Laplacian's, at small strain, and the share of the labels' Fisher
# information that an image supplies in a typical direction.
_PENALTY_CURVATURE, _DATA_CURVATURE = 11.0, 0.05


def basis_gradients(points: Array, tetrahedra: Array) -> tuple[Array, Array]:
    """Each corner's gradient, shaped (tetrahedron, 4, 3), and each tetrahedron's volume."""
    edges = points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]]
    normals = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    determinants = (edges[:, 0] * normals[:, 0]).sum(axis=1)
    duals = normals / determinants[:, None, None]
    return np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1), determinants / 6


class Elements:
    """The finite-element matrices of a mesh position."""

    def __init__(self, points: Array, tetrahedra: Array) -> None:
        self._tetrahedra = tetrahedra
        self._gradients, self._volumes = basis_gradients(points, tetrahedra)
        local = self._volumes[:, None, None] * (self._gradients @ self._gradients.transpose(0, 2, 1))
        where = np.repeat(tetrahedra, 4, axis=1).ravel(), np.tile(tetrahedra, 4).ravel()
        self._laplacian = sparse.csc_array((local.ravel(), where))
        self._mass = self._at_nodes(self._volumes)

    def _at_nodes(self, amounts: Array) -> Array:
        return np.bincount(self._tetrahedra.ravel(), np.repeat(amounts / 4, 4))

    def _solver(self, diagonal: Array, stiffness: float) -> sparse.linalg.SuperLU:
        matrix = sparse.csc_array(stiffness * self._laplacian + sparse.diags_array(diagonal))
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def smoothed(self, alphas: Array, sigma_voxels: float) -> Array:
        """By one implicit step of diffusion."""
        if sigma_voxels == 0:
            return alphas
        spread = np.maximum(
            self._solver(self._mass, sigma_voxels**2 / 2).solve(self._mass[:, None] * alphas), 0
        )
        return np.ascontiguousarray(spread / spread.sum(axis=1, keepdims=True), np.float32)

    def curvature(self, alphas: Array, stiffness: float) -> sparse.linalg.SuperLU:
        """A guess at the cost's Hessian, with which L-BFGS moves whole regions in one step."""
        corners = alphas[self._tetrahedra]
        slopes_sq = np.square(corners.transpose(0, 2, 1) @ self._gradients).sum(axis=2)
        information = self._at_nodes(self._volumes * (slopes_sq / (corners.mean(axis=1) + 0.05)).sum(axis=1))
        return self._solver(_DATA_CURVATURE * information + 1e-5 * self._mass, _PENALTY_CURVATURE * stiffness)


class Optimiser:
    """`free` holds a 3 x 3 projection for each node: those on the box's faces slide along them."""

    def __init__(self, curvature: sparse.linalg.SuperLU, free: Array) -> None:
        self._curvature = curvature
        self._held = np.flatnonzero(np.trace(free, axis1=1, axis2=2) < 2.5)
        self._projections = free[self._held]

    def _allowed(self, vectors: Array) -> Array:
        vectors[self._held] = (self._projections @ vectors[self._held, :, None])[..., 0]
        return vectors

    def _solve(self, gradient: Array) -> Array:
        return self._allowed(np.ascontiguousarray(self._curvature.solve(gradient)))

    def minimise(self, cost: Cost, points: Array, iterations: int, tolerance_voxels: float = 1e-3) -> Array:
        """Stops early once no node moves by more than the tolerance."""
        value, gradient = cost(points)
        if not np.isfinite(value):
            raise ValueError("the mesh is folded before it has moved")
        gradient, scale = self._allowed(gradient), 1.0
        solved, pairs = self._solve(gradient), deque[tuple[Array, Array, Array, float]](maxlen=_PAIRS)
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
            change, solved_change = new_gradient - gradient, new_solved - solved
            if (bend := float(np.vdot(step, change))) > 1e-12:
                pairs.append((step, change, solved_change, bend))
                scale = bend / float(np.vdot(change, solved_change))
            points, value, gradient, solved = points + step, new_value, new_gradient, new_solved
            if np.abs(step).max() < tolerance_voxels:
                break
        return points


def _two_loops(
    gradient: Array, solved: Array, pairs: deque[tuple[Array, Array, Array, float]], scale: float
) -> Array:
    """Nocedal's recursion. `solved` is the gradient through the guessed Hessian, as is each pair's third."""
    rest, direction, shares = gradient.copy(), solved.copy(), []
    for step, change, solved_change, bend in reversed(pairs):
        shares.append(np.vdot(step, rest) / bend)
        rest -= shares[-1] * change
        direction -= shares[-1] * solved_change
    direction *= scale
    for (step, change, _, bend), share in zip(pairs, reversed(shares), strict=True):
        direction += (share - np.vdot(change, direction) / bend) * step
    return direction
