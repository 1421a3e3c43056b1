"""Putting the atlas onto a segmentation: by its long axis, by an affine, and by deforming it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.errors import InputError
from longhippo.core.image import Grid, Image, resample, smooth, transform_points, translation
from longhippo.registration import linear
from longhippo.registration.rigid import linear_about
from longhippo.segmentation.mesh.atlas import MeshAtlas
from longhippo.segmentation.mesh.cost import Evidence, mesh_cost
from longhippo.segmentation.mesh.elements import Elements
from longhippo.segmentation.mesh.optimiser import Optimiser
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels, interpolation, locate

_LEAST_MM3 = 200.0
_OUTLINE_SPACING_MM = 0.9
_OUTLINE_MARGIN_MM = 6.0
_OUTLINE_STIFFNESS = 0.05
_DOUBT = 0.02
_FARTHEST_BEYOND_MM = 12.0
# A thin label is nowhere certain, so it counts as expected from a lower probability.
_EXPECTED = 0.25
_DISTANCE_SPACING_MM = 2 / 3


def around(segmentation: Image, margin_mm: float, spacing_mm: float) -> Grid:
    """Return a grid on box space's own lattice that holds a segmentation and a margin."""
    points = transform_points(segmentation.affine, np.argwhere(segmentation.data >= 0.5))
    if len(points) * segmentation.grid.voxel_mm3 < _LEAST_MM3:
        raise InputError(
            "No hippocampus was found to fit the mesh to.\nCheck that the scans show both of them."
        )
    low = np.floor(points.min(axis=0) - margin_mm)
    high = np.ceil(points.max(axis=0) + margin_mm)
    shape = np.ceil((high - low) / spacing_mm - 1e-6).astype(int) + 1
    return Grid(tuple(map(int, shape)), translation(low) @ np.diag([spacing_mm] * 3 + [1]))


def near(segmentation: Image, margin_mm: float) -> Array:
    """Mark the voxels within a distance of a segmentation."""
    return ndimage.distance_transform_edt(segmentation.data < 0.5, segmentation.grid.spacing_mm) <= margin_mm


def within(segmentation: Image, margin_mm: float, grid: Grid) -> Array:
    """Mark the same on a fine grid from `around`, by interpolating the distances of a coarser one."""
    coarse = resample(segmentation, around(segmentation, margin_mm + 1, _DISTANCE_SPACING_MM))
    distance_mm = ndimage.distance_transform_edt(coarse.data < 0.5, _DISTANCE_SPACING_MM).astype(np.float32)
    coarse_from_fine = np.linalg.inv(coarse.affine) @ grid.affine
    for axis, size in enumerate(grid.shape):
        places = coarse_from_fine[axis, axis] * np.arange(size) + coarse_from_fine[axis, 3]
        known = np.arange(len(distance_mm))
        weights = np.maximum(1 - np.abs(known[:, None] - places.clip(0, known[-1])), 0).astype(np.float32)
        distance_mm = np.tensordot(distance_mm, weights, (0, 0))
    return distance_mm <= margin_mm


def in_voxels(points_mm: Array, grid: Grid) -> Array:
    """Convert points to a grid's voxel coordinates."""
    return np.ascontiguousarray(transform_points(np.linalg.inv(grid.affine), points_mm))


def rasterised_whole(atlas: MeshAtlas) -> Image:
    """Map the atlas's probability of the part of the hippocampus that `olm-acm` segments."""
    inside = atlas.whole_alphas()[:, 1]
    nodes = atlas.points[inside >= 0.5]
    return _rasterised(atlas, inside, Grid.spanning(nodes.min(axis=0) - 10, nodes.max(axis=0) + 10, 1.0))


def _rasterised(atlas: MeshAtlas, at_nodes: Array, grid: Grid) -> Image:
    basis = interpolation(in_voxels(atlas.points, grid), atlas.tetrahedra, Voxels(np.ones(grid.shape, bool)))
    return Image((basis @ at_nodes).reshape(grid.shape), grid.affine)


@lru_cache(maxsize=1)
def extent(atlas: MeshAtlas, outline: Image) -> Image:
    """Join a segmentation with where the atlas expects the subfields that lie beyond it."""
    if not (beyond := atlas.beyond_outline()):
        return outline
    grid = around(outline, _FARTHEST_BEYOND_MM, 1.0)
    expected = _rasterised(placed(atlas, outline), atlas.alphas[:, beyond].sum(axis=1), grid)
    return expected.with_data(np.maximum(resample(outline, grid).data, expected.data * 0.5 / _EXPECTED))


def world_from_axis(segmentation: Image) -> Array:
    """Find the least rotation that lays y along a segmentation's long axis, with the origin at its centre."""
    points = transform_points(segmentation.affine, np.argwhere(segmentation.data >= 0.5))
    long_axis = np.linalg.eigh(np.cov(points.T))[1][:, -1]
    turn = Rotation.align_vectors([long_axis * np.copysign(1, long_axis[1])], [[0, 1, 0]])[0]
    return translation(points.mean(axis=0)) @ linear_about(turn.as_matrix(), (0, 0, 0))


def outline_from_reference(reference: Image, outline: Image) -> Array:
    """Find the affine between two segmentations, each oriented roughly as in box space."""
    fixed, moving = (smooth(resample(s, around(s, 10.0, 1.0)), 1.0) for s in (reference, outline))
    size = np.cbrt(moving.data.sum() / fixed.data.sum())
    start = world_from_axis(outline) @ np.diag([size] * 3 + [1]) @ np.linalg.inv(world_from_axis(reference))
    # Raised off zero, where a gain could explain everything.
    fixed, moving = (image.with_data(image.data + 1) for image in (fixed, moving))
    mask = fixed.data > 1.03
    start = linear.register(fixed, moving, mask, start, levels_mm=(4.0,))
    return linear.register(fixed, moving, mask, start, rigid=False, levels_mm=(3.0,))


# The fit and the segmenter both start here, with the same two objects.
@lru_cache(maxsize=1)
def placed(atlas: MeshAtlas, outline: Image) -> MeshAtlas:
    """Move the atlas by the affine that best matches a segmentation: the paper's x_ref."""
    affine = outline_from_reference(rasterised_whole(atlas), outline)
    axes = affine[:3, :3] @ atlas.free
    held = np.trace(atlas.free, axis1=1, axis2=2) < 2.5
    free = atlas.free.copy()
    free[held] = axes[held] @ np.linalg.pinv(axes[held], 1e-6)
    return replace(atlas, points=transform_points(affine, atlas.points), free=free)


def fitted_to_outline(atlas: MeshAtlas, outline: Image, backend: Backend = "cpu") -> Array:
    """Deform a placed atlas onto a segmentation, and return its nodes in mm."""
    grid = around(outline, _OUTLINE_MARGIN_MM, _OUTLINE_SPACING_MM)
    segmentation = resample(outline, grid)
    points = in_voxels(atlas.points, grid)
    voxels = covered(near(segmentation, _OUTLINE_MARGIN_MM), points, atlas.tetrahedra)
    inside = segmentation.data[voxels.mask].clip(_DOUBT, 1 - _DOUBT)
    likelihoods = np.column_stack([1 - inside, inside])
    elements = Elements(points, atlas.tetrahedra)
    anchors = anchors_of(points, atlas.tetrahedra, _OUTLINE_STIFFNESS)
    optimiser = Optimiser(elements.curvature(atlas.whole_alphas(), _OUTLINE_STIFFNESS), atlas.free)
    for sigma_mm, iterations in ((1.5, 15), (0.0, 30)):
        alphas = elements.smoothed(atlas.whole_alphas(), sigma_mm / _OUTLINE_SPACING_MM)
        cost = mesh_cost(atlas.tetrahedra, anchors, Evidence(voxels, alphas, likelihoods), backend)
        points = optimiser.minimise(cost, points, iterations)
    return transform_points(grid.affine, points)


def covered(mask: Array, points: Array, tetrahedra: Array) -> Voxels:
    """Keep the part of `mask` inside the mesh. Its outer nodes only slide, so this holds as it deforms."""
    inside = mask.copy()
    inside[mask] = locate(points, tetrahedra, Voxels(mask))[0] >= 0
    return Voxels(inside)
