"""A mesh position's cost and gradient (Iglesias 2016, eq 4 and 9), on either backend."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl
from longhippo.segmentation.mesh.data_term import DataTerm, Evidence
from longhippo.segmentation.mesh.penalty import add_penalty

__all__ = ["Cost", "Evidence", "mesh_cost"]

Cost = Callable[[Array], tuple[float, Array]]


def mesh_cost(tetrahedra: Array, anchors: Array, evidence: Evidence | None, backend: Backend = "cpu") -> Cost:
    """Return the function from a position to its cost and gradient. A fold costs infinity.

    It keeps working memory between calls, so each thread needs one of its own.
    """
    if backend == "gpu":
        return _device_cost(tetrahedra, anchors, evidence)
    data_term: DataTerm | None = None

    def cost(points: Array) -> tuple[float, Array]:
        nonlocal data_term
        gradient = np.zeros(points.shape)
        penalty = add_penalty(points, tetrahedra, anchors, gradient)
        if evidence is None or penalty == np.inf:
            return penalty, gradient
        data_term = data_term or DataTerm(tetrahedra, evidence, points)
        return penalty + data_term.add(points, gradient), gradient

    return cost


def _device_cost(tetrahedra: Array, anchors: Array, evidence: Evidence | None) -> Cost:
    """Keep all on the device but the nodes' positions and their gradient."""
    nothing = np.zeros((1, 1))
    alphas, likelihoods = (evidence.alphas, evidence.likelihoods) if evidence else (nothing, nothing)
    rows, shape = (evidence.voxels.rows, evidence.voxels.rows.shape) if evidence else (nothing, (0, 0, 0))
    program = opencl.Program(Path(__file__).with_suffix(".cl"), CLASSES=alphas.shape[1])
    starts = np.r_[0, np.cumsum(np.bincount(tetrahedra.ravel()))]
    places = [
        opencl.to_device(array, np.int32) for array in (starts, np.argsort(tetrahedra.ravel(), stable=True))
    ]
    by_tetrahedron = np.ascontiguousarray(anchors.transpose(0, 2, 1))
    mesh = opencl.to_device(tetrahedra, np.int32), opencl.to_device(by_tetrahedron), opencl.to_device(alphas)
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
