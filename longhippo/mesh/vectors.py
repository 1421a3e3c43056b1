"""Three-vectors as tuples, which the kernels keep in registers."""

from longhippo.backends.cpu import helper_kernel
from longhippo.image import Array

Vector = tuple[float, float, float]
Triple = tuple[Vector, Vector, Vector]


@helper_kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper_kernel
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@helper_kernel
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper_kernel
def combined(weights: Vector, vectors: Triple) -> Vector:
    return plus(plus(scaled(weights[0], vectors[0]), weights[1], vectors[1]), weights[2], vectors[2])


@helper_kernel
def dots(a: Vector, vectors: Triple) -> Vector:
    return dot(a, vectors[0]), dot(a, vectors[1]), dot(a, vectors[2])


@helper_kernel
def gram(vectors: Triple) -> Triple:
    return dots(vectors[0], vectors), dots(vectors[1], vectors), dots(vectors[2], vectors)


@helper_kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper_kernel
def _point(points: Array, node: int) -> Vector:
    return points[node, 0], points[node, 1], points[node, 2]


@helper_kernel
def shape_of(points: Array, tetrahedra: Array, t: int) -> tuple[Vector, Triple, Triple, float]:
    """The first corner, the edges from it, the gradients of the other corners' weights, and the volume."""
    corner = _point(points, tetrahedra[t, 0])
    a = plus(_point(points, tetrahedra[t, 1]), -1.0, corner)
    b = plus(_point(points, tetrahedra[t, 2]), -1.0, corner)
    c = plus(_point(points, tetrahedra[t, 3]), -1.0, corner)
    determinant = dot(a, _cross(b, c))
    inverse = 1 / determinant
    duals = scaled(inverse, _cross(b, c)), scaled(inverse, _cross(c, a)), scaled(inverse, _cross(a, b))
    return corner, (a, b, c), duals, determinant / 6


@helper_kernel
def add_to(gradient: Array, node: int, a: Vector) -> None:
    gradient[node, 0] += a[0]
    gradient[node, 1] += a[1]
    gradient[node, 2] += a[2]
