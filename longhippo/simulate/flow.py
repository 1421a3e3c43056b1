"""A potential flow with a given divergence: the simulator's own deformation model.

No registration or mesh of this package uses it, but DBM's joint fit expects flows of this kind.
Positions and velocities are in voxels of one block, with the component on the first axis.
"""

import itertools

import numpy as np
from scipy import fft, ndimage

from longhippo.core.arrays import Array
from longhippo.registration.joint.band import wavenumbers

TAPER_MM = 8.0
_MAX_STRAIN_PER_STEP = 0.15


def potential_flow(divergence: Array, spacing_mm: Array) -> Array:
    """Solve for the curl-free velocity with this divergence, faded out over the block's outer `TAPER_MM`."""
    shape = [fft.next_fast_len(n + 8, real=True) for n in divergence.shape]
    waves = wavenumbers(shape, spacing_mm)
    # The seven-point Laplacian and central differences: unlike their spectral forms, they do not ring.
    laplacian = -sum((2 * np.sin(k * h / 2) / h) ** 2 for k, h in zip(waves, spacing_mm, strict=True))
    laplacian = np.where(laplacian == 0, np.inf, laplacian)
    potential = fft.irfftn(fft.rfftn(divergence, shape) / laplacian, shape)
    block = tuple(slice(n) for n in divergence.shape)
    velocity = np.stack([np.gradient(potential, axis=a)[block] / spacing_mm[a] ** 2 for a in range(3)])
    return (velocity * _taper(divergence.shape, spacing_mm)).astype(np.float32)


def _taper(shape: tuple[int, ...], spacing_mm: Array) -> Array:
    ramps = []
    for size, step_mm in zip(shape, spacing_mm, strict=True):
        depth_mm = np.minimum(np.arange(size), np.arange(size)[::-1]) * step_mm
        ramps.append(np.sin(np.pi / 2 * np.minimum(depth_mm / TAPER_MM, 1.0)) ** 2)
    return np.einsum("i,j,k->ijk", *ramps)


def carry(points: Array, velocity: Array) -> Array:
    """Find where the flow takes `points` in unit time (midpoint rule). The negated velocity undoes it."""
    strain = max(np.abs(np.diff(velocity, axis=axis)).max() for axis in (1, 2, 3))
    steps = int(np.ceil(strain / _MAX_STRAIN_PER_STEP))

    def step_at(where: Array) -> Array:
        return np.stack([ndimage.map_coordinates(c, where, order=1) for c in velocity]) / steps

    for _ in range(steps):
        points = points + step_at(points + step_at(points) / 2)
    return points


def volume_ratio(velocity: Array, within: tuple[slice, ...]) -> Array:
    """Measure each voxel of a sub-block after the flow, from where its eight corners go."""
    corners = np.mgrid[tuple(slice(s.start, s.stop + 1) for s in within)] - 0.5
    moved = carry(corners, velocity).astype(np.float32)
    edges = [np.diff(moved, axis=axis) for axis in (1, 2, 3)]
    total = np.zeros([s.stop - s.start for s in within], np.float32)
    # Two Gauss points an axis integrate a trilinear cell's Jacobian determinant exactly.
    for at in itertools.product((0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5), repeat=3):
        a, b, c = (_across(edge, axis, at) for axis, edge in enumerate(edges))
        total += sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))
    return total / 8


def _across(edge: Array, axis: int, at: tuple[float, ...]) -> Array:
    """Blend the four parallel edges of each cell."""
    for other in {0, 1, 2} - {axis}:
        front = np.moveaxis(edge, other + 1, 0)
        edge = np.moveaxis(front[:-1] * (1 - at[other]) + front[1:] * at[other], 0, other + 1)
    return edge
