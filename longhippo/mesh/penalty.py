"""The cost of deforming a mesh (Ashburner 2000), as GEMS has it.

For one tetrahedron, U = (V + V_ref) (‖J‖² + ‖J⁻¹‖² − 6), and infinity once it folds. U is linear in a few
figures of the reference, so any number of weighted references sum to one set of *anchors*, and eq 9 of
Iglesias 2016 costs no more than eq 1.
"""

import numpy as np

from longhippo.backends.cpu import helper_kernel, kernel
from longhippo.image import Array
from longhippo.mesh.vectors import Triple, Vector, add_to, combined, dot, gram, plus, scaled, shape_of

# Per tetrahedron: the Gram matrices of the duals and of the edges, and 1; then the same times V_ref.
_HALF = 13


def anchors_of(reference: Array, tetrahedra: Array, stiffness: float) -> Array:
    out = np.empty((len(tetrahedra), 2 * _HALF))
    _fill_anchors(reference, tetrahedra, stiffness, out)
    return out


@kernel
def _fill_anchors(points: Array, tetrahedra: Array, stiffness: float, out: Array) -> None:
    for t in range(len(tetrahedra)):
        _, edges, duals, volume = shape_of(points, tetrahedra, t)
        for start, m in ((0, gram(duals)), (6, gram(edges))):
            for n, value in enumerate((m[0][0], m[1][1], m[2][2], m[0][1], m[0][2], m[1][2])):
                out[t, start + n] = stiffness * value
        out[t, 12] = stiffness
        for n in range(_HALF):
            out[t, _HALF + n] = volume * out[t, n]


@helper_kernel
def _matrix(a: Array, t: int, n: int) -> Triple:
    xy, xz, yz = a[t, n + 3], a[t, n + 4], a[t, n + 5]
    return (a[t, n], xy, xz), (xy, a[t, n + 1], yz), (xz, yz, a[t, n + 2])


@helper_kernel
def _sum(a: Triple, factor: float, b: Triple) -> Triple:
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1]), plus(a[2], factor, b[2])


@helper_kernel
def _trace(a: Triple, b: Triple) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@kernel
def add_penalty(
    start: int, stop: int, points: Array, tetrahedra: Array, anchors: Array, gradient: Array
) -> float:
    """Return the cost of these tetrahedra, and add its gradient to `gradient`."""
    cost = 0.0
    for t in range(start, stop):
        _, edges, duals, volume = shape_of(points, tetrahedra, t)
        if not volume > 0:
            return np.inf
        own_edges, own_duals = gram(edges), gram(duals)
        by_edges, by_duals = _matrix(anchors, t, 0), _matrix(anchors, t, 6)
        strain = _trace(by_edges, own_edges) + _trace(by_duals, own_duals) - 6 * anchors[t, 12]
        by_edges = _sum(_matrix(anchors, t, _HALF), volume, by_edges)
        by_duals = _sum(_matrix(anchors, t, _HALF + 6), volume, by_duals)
        cost += _trace(by_edges, own_edges) + _trace(by_duals, own_duals)
        cost -= 6 * (volume * anchors[t, 12] + anchors[t, _HALF + 12])
        first: Vector = (0.0, 0.0, 0.0)
        for n in range(3):
            pull = plus(combined(by_edges[n], edges), -1.0, combined(combined(own_duals[n], by_duals), duals))
            slope = plus(scaled(2.0, pull), strain * volume, duals[n])
            add_to(gradient, tetrahedra[t, n + 1], slope)
            first = plus(first, -1.0, slope)
        add_to(gradient, tetrahedra[t, 0], first)
    return cost
