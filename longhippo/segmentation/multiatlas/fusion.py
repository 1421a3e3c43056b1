"""Label fusion: by global correlation (Zarpalas 2014, eq 1) and joint, by patches (eq 2; Wang 2013)."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl
from longhippo.core.backends.cpu import kernel, parallel_range

PATCH_RADIUS = 2
SEARCH_RADIUS = 1
VOTE_RADIUS = 1
_RIDGE = 0.1
_MARGIN = PATCH_RADIUS + SEARCH_RADIUS
# In standard contrast. A patch flatter than this is noise, and is not blown up to full variance.
_FLAT_SD = 0.02


def weighted_fusion(channels: Array, correlations: Array) -> Array:
    """Average the atlases along the first axis, weighted by their correlations (eq 1 and 6)."""
    weights = np.maximum(correlations, 1e-6)
    return np.tensordot((weights / weights.sum()).astype(np.float32), channels, 1)


def joint_fusion(
    target: Array, images: Array, channels: Array, band: Array, backend: Backend = "cpu"
) -> Array:
    """Fuse `channels` (atlas, channel, *grid) at the voxels of `band`; returns (channel, voxel).

    Each atlas offers its best patch nearby. Weights allow for errors that atlases share, and each
    voxel's weights also vote on its neighbours.
    """
    padding = [(0, 0)] + [(_MARGIN, _MARGIN)] * 3
    volumes = np.pad(np.concatenate([target[None], images]), padding, "edge")
    votes = np.ascontiguousarray(np.pad(channels, [(0, 0), *padding], "edge"))
    width = (1, *[2 * PATCH_RADIUS + 1] * 3)
    means = ndimage.uniform_filter(volumes, width)
    scales = 1 / np.sqrt(np.maximum(ndimage.uniform_filter(volumes**2, width) - means**2, 0) + _FLAT_SD**2)
    voxels = np.flatnonzero(np.pad(band, _MARGIN)).astype(np.int32)
    rows = np.full(volumes[0].size, -1, np.int32)
    rows[voxels] = np.arange(len(voxels))
    cubes = [cube_offsets(volumes.shape[1:], radius) for radius in (PATCH_RADIUS, SEARCH_RADIUS, VOTE_RADIUS)]
    flat = [array.reshape(len(volumes), -1) for array in (volumes, means, scales)]
    fuse = _fuse_on_device if backend == "gpu" else _fuse_on_cpu
    return fuse(flat, votes.reshape(*votes.shape[:2], -1), voxels, rows, cubes)


def cube_offsets(shape: tuple[int, ...], radius: int, stride: int = 1) -> Array:
    """List the steps in a flattened volume from the centre of a cube to each of its voxels."""
    steps = np.indices([2 * radius + 1] * 3).reshape(3, -1).T - radius
    return (stride * steps @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)


def _fuse_on_cpu(flat: list[Array], votes: Array, voxels: Array, rows: Array, cubes: list[Array]) -> Array:
    weights = np.empty((len(voxels), len(votes)), np.float32)
    shifts = np.empty(weights.shape, np.int32)
    fused = np.zeros((votes.shape[1], len(voxels)), np.float32)
    parallel_range(_weigh, len(voxels), *flat, voxels, cubes[0], cubes[1], weights, shifts)
    parallel_range(_vote, len(voxels), votes, voxels, rows, cubes[2], weights, shifts, fused)
    return fused


def _fuse_on_device(flat: list[Array], votes: Array, voxels: Array, rows: Array, cubes: list[Array]) -> Array:
    atlases, channels, size = votes.shape
    sizes = {"PATCH": len(cubes[0]), "SEARCH": len(cubes[1]), "VOTERS": len(cubes[2])}
    program = opencl.Program(Path(__file__).with_suffix(".cl"), ATLASES=atlases, **sizes)
    where, row_of, patch, search, voters = (opencl.to_device(a, np.int32) for a in (voxels, rows, *cubes))
    weights = opencl.device_zeros((len(voxels), atlases))
    shifts = opencl.device_zeros((len(voxels), atlases), np.int32)
    fused = opencl.device_zeros((channels, len(voxels)))
    volumes = [opencl.to_device(array) for array in flat]
    labels = opencl.to_device(votes)
    program.run("weigh", (len(voxels),), *volumes, size, where, patch, search, _RIDGE, weights, shifts)
    program.run("vote", (len(voxels), channels), labels, size, where, row_of, voters, weights, shifts, fused)
    return fused.get()


@kernel
def _weigh(
    start: int,
    stop: int,
    volumes: Array,
    means: Array,
    scales: Array,
    voxels: Array,
    patch: Array,
    search: Array,
    weights: Array,
    shifts: Array,
) -> None:
    """Row 0 of `volumes` is the target. Solves M w = 1, with M the squared products of patch errors."""
    atlases = len(volumes) - 1
    size = len(patch)
    target = np.empty(size, np.float32)
    errors = np.empty((atlases, size), np.float32)
    system = np.empty((atlases, atlases + 1), np.float32)
    for n in range(start, stop):
        at = voxels[n]
        for p in range(size):
            target[p] = (volumes[0, at + patch[p]] - means[0, at]) * scales[0, at]
        for a in range(atlases):
            image = volumes[a + 1]
            best = at
            best_match = np.float32(-1e30)
            for shift in search:
                match = np.float32(0)
                for p in range(size):
                    match += target[p] * image[np.uint32(at + shift + patch[p])]
                match *= scales[a + 1, at + shift]
                if match > best_match:
                    best = at + shift
                    best_match = match
            shifts[n, a] = best - at
            for p in range(size):
                errors[a, p] = abs(
                    (image[best + patch[p]] - means[a + 1, best]) * scales[a + 1, best] - target[p]
                )
            for b in range(a + 1):
                product = np.float32(0)
                for p in range(size):
                    product += errors[a, p] * errors[b, p]
                system[a, b] = system[b, a] = (product / size) ** 2
            system[a, a] += _RIDGE
            system[a, atlases] = 1
        for a in range(atlases):
            for b in range(atlases):
                factor = system[b, a] / system[a, a] if b != a else np.float32(0)
                for c in range(a, atlases + 1):
                    system[b, c] -= factor * system[a, c]
        total = np.float32(0)
        for a in range(atlases):
            weights[n, a] = system[a, atlases] / system[a, a]
            total += weights[n, a]
        for a in range(atlases):
            weights[n, a] /= total


@kernel
def _vote(
    start: int,
    stop: int,
    votes: Array,
    voxels: Array,
    rows: Array,
    voters: Array,
    weights: Array,
    shifts: Array,
    fused: Array,
) -> None:
    for n in range(start, stop):
        at = voxels[n]
        for channel in range(votes.shape[1]):
            total = np.float32(0)
            count = 0
            for offset in voters:
                row = rows[at + offset]
                if row >= 0:
                    count += 1
                    for a in range(len(votes)):
                        total += weights[row, a] * votes[a, channel, at + shifts[row, a]]
            fused[channel, n] = total / count
