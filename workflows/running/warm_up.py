"""Compiling the kernels in two halves.

On the first run after an install, both workers would otherwise compile each kernel at the same moment, one
for each hippocampus. Later, this loads from the cache what they would load anyway.
`python -m longhippo.workflows.running.warm_up` compiles both halves ahead of a run.
"""

import numpy as np

_BLOCK = np.random.default_rng(0).random((8, 8, 8), np.float32)


def _registration() -> None:
    from longhippo.configs.registration import RegistrationSettings
    from longhippo.core.image import Image, resample
    from longhippo.registration import deformable, linear

    image = Image(_BLOCK, np.eye(4))
    linear.Level(image, image, _BLOCK > 0, 1.0).fit(np.eye(4), True, 1)
    for order in (1, 3):
        resample(image, image.grid, order)
    deformable.register(_BLOCK, _BLOCK.T, 1.0, RegistrationSettings(iterations=(1,), cubic=True))


def _segmentation() -> None:
    from longhippo.segmentation.acm.distance import signed_distance
    from longhippo.segmentation.acm.levelset import Contour
    from longhippo.segmentation.mesh.atlas import upright
    from longhippo.segmentation.mesh.cost import Evidence, mesh_cost
    from longhippo.segmentation.mesh.lattice import cube_mesh
    from longhippo.segmentation.mesh.penalty import anchors_of
    from longhippo.segmentation.mesh.raster import Voxels, interpolation
    from longhippo.segmentation.multiatlas.fusion import joint_fusion

    joint_fusion(_BLOCK, _BLOCK[None], _BLOCK[None, None], _BLOCK > 0.9)
    Contour(signed_distance(0.5 - _BLOCK), _BLOCK, _BLOCK).forces()
    corners, cells = cube_mesh((1, 1, 1))
    points = np.ascontiguousarray(corners)
    tetrahedra = upright(corners, cells)
    voxels = Voxels(_BLOCK > 0)
    evidence = Evidence(voxels, np.ones((8, 2), np.float32), np.ones((voxels.count, 2), np.float32))
    mesh_cost(tetrahedra, anchors_of(points, tetrahedra, 1.0), evidence)(points)
    interpolation(points, tetrahedra, voxels)


HALVES = (_registration, _segmentation)

if __name__ == "__main__":
    for half in HALVES:
        half()
