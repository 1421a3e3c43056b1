"""Putting the atlas onto an outline: by its long axis, by an affine, and by deforming it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from longhippo.backends import Backend
from longhippo.errors import InputError
from longhippo.image import Array, Grid, Image, resample, smooth, transform_points, translation
from longhippo.mesh.atlas import MeshAtlas
from longhippo.mesh.cost import Evidence, mesh_cost
from longhippo.mesh.optimiser import Elements, Optimiser
from longhippo.mesh.penalty import anchors_of
from longhippo.mesh.raster import Voxels, interpolation
from longhippo.registration import linear
from longhippo.registration.rigid import linear_about

_LEAST_MM3 = 200.0
_OUTLINE_SPACING_MM = 0.8
_OUTLINE_MARGIN_MM = 6.0
_OUTLINE_STIFFNESS = 0.05
_DOUBT = 0.02


def around(share: Image, margin_mm: float, spacing_mm: float) -> Grid:
    """A grid on box space's own lattice that holds an outline and a margin."""
    points = transform_points(share.affine, np.argwhere(share.data >= 0.5))
    if len(points) * share.grid.voxel_mm3 < _LEAST_MM3:
        raise InputError(
            "No hippocampus was found to fit the mesh to.\nCheck that the scans show both of them."
        )
    low, high = np.floor(points.min(axis=0) - margin_mm), np.ceil(points.max(axis=0) + margin_mm)
    shape = np.ceil((high - low) / spacing_mm - 1e-6).astype(int) + 1
    return Grid(tuple(map(int, shape)), translation(low) @ np.diag([spacing_mm] * 3 + [1]))


def near(share: Image, margin_mm: float) -> Array:
    """The voxels within a distance of the outline."""
    return ndimage.distance_transform_edt(share.data < 0.5, share.grid.spacing_mm) <= margin_mm


def in_voxels(points_mm: Array, grid: Grid) -> Array:
    return np.ascontiguousarray(transform_points(np.linalg.inv(grid.affine), points_mm))


def rasterised_whole(atlas: MeshAtlas) -> Image:
    inside = atlas.whole_alphas()[:, 1]
    nodes = atlas.points[inside >= 0.5]
    grid = Grid.spanning(nodes.min(axis=0) - 10, nodes.max(axis=0) + 10, 1.0)
    basis = interpolation(in_voxels(atlas.points, grid), atlas.tetrahedra, Voxels(np.ones(grid.shape, bool)))
    return Image((basis @ inside).reshape(grid.shape), grid.affine)


def world_from_axis(share: Image) -> Array:
    """The least turn that lays y along the outline's long axis, with the origin at its centre."""
    points = transform_points(share.affine, np.argwhere(share.data >= 0.5))
    long_axis = np.linalg.eigh(np.cov(points.T))[1][:, -1]
    turn = Rotation.align_vectors([long_axis * np.copysign(1, long_axis[1])], [[0, 1, 0]])[0]
    return translation(points.mean(axis=0)) @ linear_about(turn.as_matrix(), (0, 0, 0))


def outline_from_reference(reference: Image, outline: Image) -> Array:
    """The affine between two outlines, each turned roughly as in box space."""
    fixed, moving = (smooth(resample(s, around(s, 10.0, 1.0)), 1.0) for s in (reference, outline))
    size = np.cbrt(moving.data.sum() / fixed.data.sum())
    start = world_from_axis(outline) @ np.diag([size] * 3 + [1]) @ np.linalg.inv(world_from_axis(reference))
    # Raised off zero, where a gain could explain everything.
    fixed, moving = (image.with_data(image.data + 1) for image in (fixed, moving))
    mask = fixed.data > 1.03
    start = linear.register(fixed, moving, mask, start, levels_mm=(4.0,))
    return linear.register(fixed, moving, mask, start, rigid=False, levels_mm=(3.0, 2.0))


def placed(atlas: MeshAtlas, outline: Image) -> MeshAtlas:
    """x_ref: the atlas under the affine that best matches the outline."""
    affine = outline_from_reference(rasterised_whole(atlas), outline)
    axes = affine[:3, :3] @ atlas.free
    held = np.trace(atlas.free, axis1=1, axis2=2) < 2.5
    free = atlas.free.copy()
    free[held] = axes[held] @ np.linalg.pinv(axes[held], 1e-6)
    return MeshAtlas(
        transform_points(affine, atlas.points), atlas.tetrahedra, atlas.alphas, free, atlas.labels
    )


def fitted_to_outline(atlas: MeshAtlas, outline: Image, backend: Backend = "cpu") -> Array:
    """The nodes of a placed atlas once deformed onto the outline, in mm."""
    grid = around(outline, _OUTLINE_MARGIN_MM, _OUTLINE_SPACING_MM)
    share, reference = resample(outline, grid), in_voxels(atlas.points, grid)
    voxels = covered(near(share, _OUTLINE_MARGIN_MM), reference, atlas.tetrahedra)
    inside = share.data[voxels.mask].clip(_DOUBT, 1 - _DOUBT)
    elements, points = Elements(reference, atlas.tetrahedra), reference
    anchors = anchors_of(reference, atlas.tetrahedra, _OUTLINE_STIFFNESS)
    for sigma_mm, iterations in ((1.5, 15), (0.0, 30)):
        alphas = elements.smoothed(atlas.whole_alphas(), sigma_mm / _OUTLINE_SPACING_MM)
        cost = mesh_cost(
            atlas.tetrahedra,
            anchors,
            Evidence(voxels, alphas, np.column_stack([1 - inside, inside])),
            backend,
        )
        points = Optimiser(elements.curvature(alphas, _OUTLINE_STIFFNESS), atlas.free).minimise(
            cost, points, iterations
        )
    return transform_points(grid.affine, points)


def covered(mask: Array, points: Array, tetrahedra: Array) -> Voxels:
    """The part of `mask` inside the mesh. Its outer nodes only slide, so this stays true as it deforms."""
    inside = mask.copy()
    inside[mask] = interpolation(points, tetrahedra, Voxels(mask)).sum(axis=1) > 0.5
    return Voxels(inside)
