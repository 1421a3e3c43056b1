"""Three-vectors as tuples, which the kernels keep in registers.

Indices are made unsigned, so that no test for a negative one is compiled in.
"""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import helper_kernel

Vector = tuple[float, float, float]
Triple = tuple[Vector, Vector, Vector]


@helper_kernel
def dot(a: Vector, b: Vector) -> float:
    """Return a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper_kernel
def scaled(factor: float, a: Vector) -> Vector:
    """Return factor × a."""
    return factor * a[0], factor * a[1], factor * a[2]


@helper_kernel
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """Return a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper_kernel
def combined(weights: Vector, vectors: Triple) -> Vector:
    """Return the weighted sum of three vectors."""
    return plus(plus(scaled(weights[0], vectors[0]), weights[1], vectors[1]), weights[2], vectors[2])


@helper_kernel
def dots(a: Vector, vectors: Triple) -> Vector:
    """Return the dot product of `a` with each of three vectors."""
    return dot(a, vectors[0]), dot(a, vectors[1]), dot(a, vectors[2])


@helper_kernel
def gram(vectors: Triple) -> Triple:
    """Return the dot products of three vectors with each other."""
    return dots(vectors[0], vectors), dots(vectors[1], vectors), dots(vectors[2], vectors)


@helper_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper_kernel
def vector_at(array: Array, row: int, column: int) -> Vector:
    """Read three neighbouring values of a row."""
    at = np.uint64(row)
    return array[at, column], array[at, column + 1], array[at, column + 2]


@helper_kernel
def add_at(array: Array, row: int, column: int, a: Vector) -> None:
    """Add to three neighbouring values of a row."""
    at = np.uint64(row)
    array[at, column] += a[0]
    array[at, column + 1] += a[1]
    array[at, column + 2] += a[2]


@helper_kernel
def edges_of(points: Array, tetrahedra: Array, t: int) -> tuple[Vector, Triple]:
    """Return a tetrahedron's first corner, and the edges from it."""
    row = np.uint64(t)
    corner = vector_at(points, tetrahedra[row, 0], 0)
    a = plus(vector_at(points, tetrahedra[row, 1], 0), -1.0, corner)
    b = plus(vector_at(points, tetrahedra[row, 2], 0), -1.0, corner)
    c = plus(vector_at(points, tetrahedra[row, 3], 0), -1.0, corner)
    return corner, (a, b, c)


@helper_kernel
def duals_of(edges: Triple) -> tuple[Triple, float]:
    """Return the gradients of the weights of the corners at the edges' ends, and the volume."""
    a, b, c = edges
    determinant = dot(a, _cross(b, c))
    inverse = 1 / determinant
    duals = scaled(inverse, _cross(b, c)), scaled(inverse, _cross(c, a)), scaled(inverse, _cross(a, b))
    return duals, determinant / 6


@helper_kernel
def shape_of(points: Array, tetrahedra: Array, t: int) -> tuple[Vector, Triple, Triple, float]:
    """Return a tetrahedron's first corner, its edges, their duals and its volume."""
    corner, edges = edges_of(points, tetrahedra, t)
    duals, volume = duals_of(edges)
    return corner, edges, duals, volume


@helper_kernel
def add_to(gradient: Array, tetrahedra: Array, t: int, corner: int, a: Vector) -> None:
    """Add to the gradient of one corner of a tetrahedron."""
    add_at(gradient, tetrahedra[np.uint64(t), corner], 0, a)
