"""A mesh's finite-element matrices, which smooth its probabilities and guess the curvature of its cost."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import kernel
from longhippo.segmentation.mesh.vectors import add_at, plus, scaled, shape_of, vector_at

# The penalty's curvature over the Laplacian's, at small strain.
_PENALTY_CURVATURE = 11.0
# The fraction of the labels' Fisher information that an image supplies in a typical direction.
_DATA_CURVATURE = 0.05
_SMOOTHING_TOLERANCE = 1e-5


@kernel
def _fill_shapes(points: Array, tetrahedra: Array, gradients: Array, volumes: Array) -> None:
    for t in range(len(tetrahedra)):
        _, _, duals, volumes[t] = shape_of(points, tetrahedra, t)
        for axis in range(3):
            gradients[t, 0, axis] = -(duals[0][axis] + duals[1][axis] + duals[2][axis])
            for n in range(3):
                gradients[t, n + 1, axis] = duals[n][axis]


def basis_gradients(points: Array, tetrahedra: Array) -> tuple[Array, Array]:
    """Return each corner's gradient, shaped (tetrahedron, 4, 3), and each tetrahedron's signed volume."""
    gradients = np.empty((len(tetrahedra), 4, 3))
    volumes = np.empty(len(tetrahedra))
    mesh = np.ascontiguousarray(points, float), np.ascontiguousarray(tetrahedra, np.int32)
    _fill_shapes(*mesh, gradients, volumes)
    return gradients, volumes


@kernel
def _substitute(starts: Array, rows: Array, values: Array, pivots: Array, vectors: Array) -> None:
    """Solve L D Lᵀ x = b in place, for three right-hand sides at once. L is stored by column."""
    for column in range(len(pivots)):
        vector = vector_at(vectors, column, 0)
        for n in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            add_at(vectors, rows[n], 0, scaled(-values[n], vector))
    for column in range(len(pivots) - 1, -1, -1):
        vector = scaled(1 / pivots[column], vector_at(vectors, column, 0))
        for n in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
            vector = plus(vector, -values[n], vector_at(vectors, rows[n], 0))
        vectors[column, 0], vectors[column, 1], vectors[column, 2] = vector


class Curvature:
    """A factorised, positive definite matrix over the nodes.

    SuperLU's own solver would take as long as the cost does, since it treats the three axes one by one.
    """

    def __init__(self, matrix: sparse.csc_array) -> None:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        lower = factors.L
        columns = np.repeat(np.arange(lower.shape[1], dtype=np.int32), np.diff(lower.indptr))
        below = lower.indices != columns
        self._starts = lower.indptr - np.arange(len(lower.indptr))
        self._rows = lower.indices[below]
        self._values = lower.data[below].astype(np.float32)
        self._pivots = factors.U.diagonal()
        self._places = factors.perm_c

    def solve(self, vectors: Array) -> Array:
        """Apply the matrix's inverse to one vector at each node."""
        ordered = np.empty(vectors.shape)
        ordered[self._places] = vectors
        _substitute(self._starts, self._rows, self._values, self._pivots, ordered)
        return ordered.take(self._places, axis=0)


class Elements:
    """The finite-element matrices of a mesh position."""

    def __init__(self, points: Array, tetrahedra: Array) -> None:
        self._tetrahedra = tetrahedra
        self._gradients, self._volumes = basis_gradients(points, tetrahedra)
        local = self._volumes[:, None, None] * (self._gradients @ self._gradients.transpose(0, 2, 1))
        rows = np.repeat(tetrahedra, 4, axis=1).ravel()
        columns = np.tile(tetrahedra, 4).ravel()
        self._laplacian = sparse.csc_array((local.ravel(), (rows, columns)))
        self._mass = self._at_nodes(self._volumes)

    def _at_nodes(self, amounts: Array) -> Array:
        return np.bincount(self._tetrahedra.ravel(), np.repeat(amounts / 4, 4))

    def _matrix(self, diagonal: Array, stiffness: float) -> sparse.csc_array:
        return sparse.csc_array(stiffness * self._laplacian + sparse.diags_array(diagonal))

    def smoothed(self, alphas: Array, sigma_voxels: float) -> Array:
        """Blur the probabilities by one implicit step of diffusion."""
        if sigma_voxels == 0:
            return alphas
        matrix = self._matrix(self._mass, sigma_voxels**2 / 2)
        scale = sparse.diags_array(matrix.diagonal() ** -0.5)
        balanced = scale @ matrix @ scale
        solved = [cg(balanced, scale @ (self._mass * row), rtol=_SMOOTHING_TOLERANCE)[0] for row in alphas.T]
        spread = np.maximum(scale @ np.transpose(solved), 0)
        return np.ascontiguousarray(spread / spread.sum(axis=1, keepdims=True), np.float32)

    def curvature(self, alphas: Array, stiffness: float) -> Curvature:
        """Guess the cost's Hessian, with which L-BFGS moves whole regions in one step."""
        corners = alphas[self._tetrahedra]
        slopes_sq = np.square(corners.transpose(0, 2, 1) @ self._gradients).sum(axis=2)
        information = self._at_nodes(self._volumes * (slopes_sq / (corners.mean(axis=1) + 0.05)).sum(axis=1))
        diagonal = _DATA_CURVATURE * information + 1e-5 * self._mass
        return Curvature(self._matrix(diagonal, _PENALTY_CURVATURE * stiffness))
