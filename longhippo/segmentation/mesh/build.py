"""Learning a mesh atlas from label maps (after Van Leemput 2009).

The maps are aligned by affines. Then the mesh is made finer where their labels change, deformed onto each
map, and given the probabilities and the mean position that explain them best; and all that once more.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, sparse

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Grid, Image, resample, transform_points
from longhippo.segmentation.mesh.atlas import MeshAtlas, MeshLabel, checked, sliding, upright
from longhippo.segmentation.mesh.cost import Evidence, mesh_cost
from longhippo.segmentation.mesh.elements import Elements
from longhippo.segmentation.mesh.lattice import bisect, cube_mesh, longest_edges
from longhippo.segmentation.mesh.optimiser import Optimiser
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels, interpolation
from longhippo.segmentation.mesh.start import around, near, outline_from_reference, world_from_axis

UNKNOWN = -1
_SPACING_MM = 0.6
_CUBE_VOXELS = 16
_SHORTEST_SPLIT_MM = 1.8
_MARGIN_MM = 6.0
_BOX_MARGIN_MM = 12.0
_STIFFNESS = 0.05
_ROUNDS = 3
_EM_ITERATIONS = 8
# Every neighbouring tissue is a little likely outside, where a patient may have what no map showed.
_NEIGHBOUR_FLOOR = 0.005


def build_mesh(
    maps: Sequence[Image], labels: list[MeshLabel], nodes: int, progress: Callable[[str, int], None]
) -> MeshAtlas:
    """Learn an atlas of about `nodes` nodes from label maps.

    The maps hold indices into `labels`, or `UNKNOWN`. They are left hippocampi, oriented as in box space.
    """
    inner = np.array([bool(x.subfield and x.in_whole) or x.outline_only for x in labels] + [False])
    grid, aligned = _aligned(maps, inner)
    mean = Image(np.mean([inner[data] for data in aligned], axis=0).astype(np.float32), grid.affine)
    voxels = Voxels(near(mean, _MARGIN_MM))
    observed = [data[voxels.mask] for data in aligned]
    counts = np.zeros((voxels.count, len(labels)), np.float32)
    for label_map in observed:
        counts += np.eye(len(labels) + 1, len(labels), dtype=np.float32)[label_map]
    importance = np.where(near(mean, 1.5)[voxels.mask], 1.0, 0.15)
    points, tetrahedra = _refined_mesh(voxels, counts / len(maps), importance, nodes)
    free = sliding((points > points.min(axis=0)) & (points < points.max(axis=0)), np.eye(3))
    positions = [points] * len(maps)
    alphas = _spread(counts, voxels, points)
    for _ in range(_ROUNDS):
        optimiser = Optimiser(Elements(points, tetrahedra).curvature(alphas, _STIFFNESS), free)
        anchors = anchors_of(points, tetrahedra, _STIFFNESS)

        def deform(
            n: int, alphas: Array = alphas, anchors: Array = anchors, by: Optimiser = optimiser
        ) -> Array:
            cost = mesh_cost(tetrahedra, anchors, Evidence(voxels, alphas, _likelihoods(labels)[observed[n]]))
            progress("fitting the mesh to the maps", _ROUNDS * len(maps))
            return by.minimise(cost, positions[n], 15)

        positions[:] = parallel_map(deform, range(len(maps)))
        bases = [interpolation(position, tetrahedra, voxels) for position in positions]
        alphas = _fit_alphas(alphas, bases, observed)
        cost = mesh_cost(
            tetrahedra, np.sum([anchors_of(p, tetrahedra, _STIFFNESS) for p in positions], axis=0), None
        )
        points = optimiser.minimise(cost, points, 20)
    return checked(
        MeshAtlas(transform_points(grid.affine, points), tetrahedra, _floored(alphas, labels), free, labels)
    )


def _aligned(maps: Sequence[Image], inner: Array) -> tuple[Grid, list[Array]]:
    """Put each map under its affine to the mean shape, on a grid of whole cubes."""
    wholes = [image.with_data(inner[image.data].astype(np.float32)) for image in maps]
    affines = [world_from_axis(whole) for whole in wholes]
    wide = Grid.spanning((-35, -45, -30), (35, 45, 30), 1.0)

    def mean() -> Image:
        moved = [resample(w.moved(np.linalg.inv(a)), wide).data for w, a in zip(wholes, affines, strict=True)]
        return Image(np.mean(moved, axis=0), wide.affine)

    reference = mean()
    affines = parallel_map(lambda whole: outline_from_reference(reference, whole), wholes)
    box = around(mean(), _BOX_MARGIN_MM, _SPACING_MM)
    shape = np.ceil(np.array(box.shape) / _CUBE_VOXELS - 0.4).astype(int) * _CUBE_VOXELS
    low = box.corners_mm().mean(axis=0) - (shape - 1) * _SPACING_MM / 2
    grid = Grid.spanning(low, low + (shape - 1) * _SPACING_MM, _SPACING_MM)
    moved = [image.moved(np.linalg.inv(affine)) for image, affine in zip(maps, affines, strict=True)]
    return grid, [resample(image, grid, order=0, outside=UNKNOWN).data for image in moved]


def _refined_mesh(voxels: Voxels, frequencies: Array, importance: Array, nodes: int) -> tuple[Array, Array]:
    """Split the tetrahedra in which the labels' frequencies vary most, until there are `nodes` nodes."""
    lattice, tetrahedra = cube_mesh(tuple(n // _CUBE_VOXELS for n in voxels.mask.shape))
    points = lattice * _CUBE_VOXELS - 0.5
    slopes = np.zeros(voxels.mask.shape, np.float32)
    for frequency in frequencies.T:
        volume = np.zeros_like(slopes)
        volume[voxels.mask] = frequency
        slopes += np.square(np.gradient(ndimage.gaussian_filter(volume, 0.7))).sum(axis=0)
    slopes[voxels.mask] *= importance
    slopes[~ndimage.binary_erosion(voxels.mask, iterations=2)] = 0
    slopes = ndimage.gaussian_filter(slopes, 1.5)
    while len(points) < nodes:
        lengths = longest_edges(points, tetrahedra)[1]
        samples = (points[tetrahedra] + points[tetrahedra].mean(axis=1, keepdims=True)) / 2
        variation = ndimage.map_coordinates(slopes, samples.T, order=1).mean(axis=0) * lengths**5
        variation[lengths * _SPACING_MM < _SHORTEST_SPLIT_MM] = 0
        if not variation.any():
            break
        points, tetrahedra = bisect(points, tetrahedra, variation > np.quantile(variation, 0.95) * (1 - 1e-9))
    # In order of place, so that neighbours in space are neighbours in memory.
    order = np.lexsort(np.floor(points[tetrahedra].mean(axis=1) / 8).T[::-1])
    return np.ascontiguousarray(points), upright(points, tetrahedra[order])


def _spread(counts: Array, voxels: Voxels, points: Array) -> Array:
    """Give each node the labels' frequencies at the nearest voxel that any map shows."""
    seen = voxels.mask.copy()
    seen[voxels.mask] = counts.sum(axis=1) > 0
    nearest = ndimage.distance_transform_edt(~seen, return_distances=False, return_indices=True)
    index = tuple(np.clip(np.rint(points), 0, np.array(seen.shape) - 1).astype(int).T)
    alphas = counts[voxels.rows[tuple(axis[index] for axis in nearest)]] + np.float32(1e-3)
    return alphas / alphas.sum(axis=1, keepdims=True)


def _likelihoods(labels: list[MeshLabel]) -> Array:
    """Take labels as a little unsure. Row l is for a voxel labelled l, and the last for an unknown one."""
    return np.vstack([np.eye(len(labels)) + 0.003, np.ones(len(labels))]).astype(np.float32)


def _fit_alphas(alphas: Array, bases: list[sparse.csr_array], observed: list[Array]) -> Array:
    """Fit the probabilities by EM: each voxel's label was drawn from one of its four nodes."""
    known = [label_map != UNKNOWN for label_map in observed]
    weights = np.concatenate([basis.data.reshape(-1, 4)[k] for basis, k in zip(bases, known, strict=True)])
    cells = np.concatenate(
        [
            b.indices.reshape(-1, 4)[k] * alphas.shape[1] + o[k, None]
            for b, o, k in zip(bases, observed, known, strict=True)
        ]
    )
    before = alphas
    for _ in range(_EM_ITERATIONS):
        responsibilities = weights * alphas.ravel()[cells]
        responsibilities /= responsibilities.sum(axis=1, keepdims=True) + np.float32(1e-30)
        counts = (
            np.bincount(cells.ravel(), responsibilities.ravel(), alphas.size).reshape(alphas.shape)
            + 0.1 * before
        )
        alphas = (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)
    return alphas


def _floored(alphas: Array, labels: list[MeshLabel]) -> Array:
    neighbours = np.array([not (label.subfield or label.outline_only) for label in labels])
    alphas = np.where(alphas < 1e-3, 0, alphas)
    alphas = alphas + _NEIGHBOUR_FLOOR * neighbours * (0.1 + alphas[:, neighbours].sum(axis=1, keepdims=True))
    return (alphas / alphas.sum(axis=1, keepdims=True)).astype(np.float32)
