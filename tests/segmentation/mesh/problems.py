import numpy as np

from longhippo.segmentation.mesh.atlas import upright
from longhippo.segmentation.mesh.cost import Evidence
from longhippo.segmentation.mesh.lattice import bisect, cube_mesh
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels


def random_mesh(random):
    """It covers a grid of 12³ voxels."""
    points, tetrahedra = cube_mesh((2, 2, 2))
    for _ in range(3):
        points, tetrahedra = bisect(points, tetrahedra, random.random(len(tetrahedra)) < 0.2)
    return np.ascontiguousarray(points * 7 - 1.5), upright(points, tetrahedra)


def random_problem(seed):
    random = np.random.default_rng(seed)
    reference, tetrahedra = random_mesh(random)
    voxels = Voxels(random.random((12,) * 3) < 0.7)
    alphas = random.dirichlet(np.ones(3), len(reference)).astype(np.float32)
    evidence = Evidence(voxels, alphas, random.uniform(0.05, 1, (voxels.count, 3)).astype(np.float32))
    return (
        reference + random.uniform(-0.3, 0.3, reference.shape),
        tetrahedra,
        anchors_of(reference, tetrahedra, 0.1),
        evidence,
    )
