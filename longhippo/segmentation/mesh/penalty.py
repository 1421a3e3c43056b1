"""The cost of deforming a mesh (Ashburner 2000), as GEMS has it.

For one tetrahedron, U = (V + V_ref) (‖J‖² + ‖J⁻¹‖² − 6), and infinity once it folds. U is linear in a few
figures of the reference, so any number of weighted references sum to one set of *anchors*, and eq 9 of
Iglesias 2016 costs no more than eq 1.

Tetrahedra are taken in blocks, with each figure in a row of its own. The arithmetic then runs along the rows
in vector instructions, which the compiler uses only because the rows' length is a constant.
"""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import helper_kernel, inline_kernel, kernel
from longhippo.segmentation.mesh.vectors import (
    Triple,
    Vector,
    add_to,
    combined,
    dot,
    duals_of,
    edges_of,
    gram,
    plus,
    scaled,
    shape_of,
)

_BLOCK = 64
# The anchors' rows: the Gram matrices of the duals and of the edges, and 1; then the same times V_ref.
_HALF = 13
# The rows of a block's working space.
_EDGES = 0
_SLOPES = 9
_COST = 18
_VOLUME = 19
_ROWS = 20


def anchors_of(reference: Array, tetrahedra: Array, stiffness: float) -> Array:
    """Describe a reference position for the penalty. The result is shaped (block, figure, tetrahedron)."""
    out = np.zeros((-(-len(tetrahedra) // _BLOCK), 2 * _HALF, _BLOCK), np.float32)
    _fill_anchors(reference, tetrahedra, float(stiffness), out)
    return out


@kernel
def _fill_anchors(points: Array, tetrahedra: Array, stiffness: float, out: Array) -> None:
    for t in range(len(tetrahedra)):
        _, edges, duals, volume = shape_of(points, tetrahedra, t)
        block, lane = divmod(t, _BLOCK)
        for row, figure in enumerate(_upper(gram(duals)) + _upper(gram(edges)) + (1.0,)):
            out[block, row, lane] = stiffness * figure
            out[block, _HALF + row, lane] = stiffness * volume * figure


@helper_kernel
def _upper(m: Triple) -> tuple[float, ...]:
    return m[0][0], m[1][1], m[2][2], m[0][1], m[0][2], m[1][2]


@helper_kernel
def _read(rows: Array, row: int, lane: int) -> Vector:
    at = row * _BLOCK + lane
    return np.float64(rows[at]), np.float64(rows[at + _BLOCK]), np.float64(rows[at + 2 * _BLOCK])


@helper_kernel
def _write(rows: Array, row: int, lane: int, a: Vector) -> None:
    at = row * _BLOCK + lane
    rows[at] = a[0]
    rows[at + _BLOCK] = a[1]
    rows[at + 2 * _BLOCK] = a[2]


@helper_kernel
def _matrix(rows: Array, row: int, lane: int) -> Triple:
    xx, yy, zz = _read(rows, row, lane)
    xy, xz, yz = _read(rows, row + 3, lane)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@helper_kernel
def _sum(a: Triple, factor: float, b: Triple) -> Triple:
    return plus(a[0], factor, b[0]), plus(a[1], factor, b[1]), plus(a[2], factor, b[2])


@helper_kernel
def _trace(a: Triple, b: Triple) -> float:
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])


@inline_kernel
def _pull(by_edge: Vector, edges: Triple, dual_products: Vector, by_duals: Triple, duals: Triple) -> Vector:
    """Differentiate the two traces by one edge."""
    return scaled(
        2.0, plus(combined(by_edge, edges), -1.0, combined(combined(dual_products, by_duals), duals))
    )


@helper_kernel
def _block_terms(anchors: Array, work: Array) -> None:
    """Fill in the cost, the volume and the slopes of each tetrahedron in a block, from its edges."""
    for lane in range(_BLOCK):
        edges = _read(work, _EDGES, lane), _read(work, _EDGES + 3, lane), _read(work, _EDGES + 6, lane)
        duals, volume = duals_of(edges)
        edge_gram = gram(edges)
        dual_gram = gram(duals)
        by_edges = _matrix(anchors, 0, lane)
        by_duals = _matrix(anchors, 6, lane)
        stiffness = anchors[12 * _BLOCK + lane]
        strain = _trace(by_edges, edge_gram) + _trace(by_duals, dual_gram) - 6.0 * stiffness
        by_edges = _sum(_matrix(anchors, _HALF, lane), volume, by_edges)
        by_duals = _sum(_matrix(anchors, _HALF + 6, lane), volume, by_duals)
        at_rest = 6.0 * (volume * stiffness + anchors[(_HALF + 12) * _BLOCK + lane])
        work[_COST * _BLOCK + lane] = _trace(by_edges, edge_gram) + _trace(by_duals, dual_gram) - at_rest
        work[_VOLUME * _BLOCK + lane] = volume
        pulls = (
            _pull(by_edges[0], edges, dual_gram[0], by_duals, duals),
            _pull(by_edges[1], edges, dual_gram[1], by_duals, duals),
            _pull(by_edges[2], edges, dual_gram[2], by_duals, duals),
        )
        slopes = _sum(pulls, strain * volume, duals)
        _write(work, _SLOPES, lane, slopes[0])
        _write(work, _SLOPES + 3, lane, slopes[1])
        _write(work, _SLOPES + 6, lane, slopes[2])


@kernel
def add_penalty(points: Array, tetrahedra: Array, anchors: Array, gradient: Array) -> float:
    """Return the penalty, and add its gradient to `gradient`."""
    work = np.ones(_ROWS * _BLOCK)
    blocks = anchors.reshape(len(anchors), -1)
    cost = 0.0
    for block in range(len(blocks)):
        first = block * _BLOCK
        lanes = min(_BLOCK, len(tetrahedra) - first)
        for lane in range(lanes):
            _, edges = edges_of(points, tetrahedra, first + lane)
            for n in range(3):
                _write(work, _EDGES + 3 * n, lane, edges[n])
        _block_terms(blocks[block], work)
        for lane in range(lanes):
            if not work[_VOLUME * _BLOCK + lane] > 0:
                return np.inf
            cost += work[_COST * _BLOCK + lane]
            opposed: Vector = (0.0, 0.0, 0.0)
            for n in range(3):
                slope = _read(work, _SLOPES + 3 * n, lane)
                add_to(gradient, tetrahedra, first + lane, n + 1, slope)
                opposed = plus(opposed, -1.0, slope)
            add_to(gradient, tetrahedra, first + lane, 0, opposed)
    return cost
