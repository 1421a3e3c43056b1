"""A mesh position's cost and gradient (Iglesias 2016, eq 4 and 9), on either backend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.backends import Backend, opencl
from longhippo.backends.cpu import parallel_map
from longhippo.image import Array
from longhippo.mesh.penalty import add_penalty
from longhippo.mesh.raster import Voxels, add_data_term

Cost = Callable[[Array], tuple[float, Array]]

# Fixed, so that the sums do not depend on the number of threads.
_CHUNKS = 4


@dataclass(frozen=True, eq=False)
class Evidence:
    """`alphas` is shaped (node, class) and `likelihoods` (voxel, class), both float32."""

    voxels: Voxels
    alphas: Array
    likelihoods: Array


def mesh_cost(tetrahedra: Array, anchors: Array, evidence: Evidence | None, backend: Backend = "cpu") -> Cost:
    """The cost is infinite for a position that folds the mesh."""
    if backend == "gpu":
        return _device_cost(tetrahedra, anchors, evidence)
    bounds = np.linspace(0, len(tetrahedra), _CHUNKS + 1).astype(int)

    def cost(points: Array) -> tuple[float, Array]:
        gradients = np.zeros((_CHUNKS, *points.shape))

        def chunk(n: int) -> float:
            mesh = bounds[n], bounds[n + 1], points, tetrahedra
            total = add_penalty(*mesh, anchors, gradients[n])
            if evidence is None or total == np.inf:
                return total
            voxels = evidence.voxels.rows, evidence.voxels.sums
            return total + add_data_term(*mesh, evidence.alphas, *voxels, evidence.likelihoods, gradients[n])

        return sum(parallel_map(chunk, range(_CHUNKS))), gradients.sum(axis=0)

    return cost


def _device_cost(tetrahedra: Array, anchors: Array, evidence: Evidence | None) -> Cost:
    """Only the nodes' positions and their gradient cross to and from the device."""
    nothing = np.zeros((1, 1))
    alphas, likelihoods = (evidence.alphas, evidence.likelihoods) if evidence else (nothing, nothing)
    rows, shape = (evidence.voxels.rows, evidence.voxels.rows.shape) if evidence else (nothing, (0, 0, 0))
    program = opencl.Program(Path(__file__).with_suffix(".cl"), CLASSES=alphas.shape[1])
    starts = np.r_[0, np.cumsum(np.bincount(tetrahedra.ravel()))]
    places = [
        opencl.to_device(array, np.int32) for array in (starts, np.argsort(tetrahedra.ravel(), stable=True))
    ]
    mesh = opencl.to_device(tetrahedra, np.int32), opencl.to_device(anchors), opencl.to_device(alphas)
    image = opencl.to_device(rows, np.int32), *shape, opencl.to_device(likelihoods)
    terms = opencl.device_zeros((len(tetrahedra),)), opencl.device_zeros((len(tetrahedra), 4, 3))
    out = opencl.device_zeros((len(starts) - 1, 4))

    def cost(points: Array) -> tuple[float, Array]:
        position = opencl.to_device(points)
        program.run("tetrahedron_terms", (len(tetrahedra),), position, *mesh, *image, *terms)
        program.run("gather_nodes", (len(points),), *places, *terms, out)
        result = out.get().astype(float)
        return float(result[:, 3].sum()), result[:, :3]

    return cost
