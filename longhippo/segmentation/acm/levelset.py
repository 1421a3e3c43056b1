"""The active contour of Zarpalas 2014: edge, region and prior forces, blended by local maps (eq 3 to 5).

φ is negative inside, so a positive force shrinks the contour. Eq 11 and 16 are printed for the opposite
convention; their data terms have the other sign here.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend, opencl
from longhippo.core.backends.cpu import kernel

# With S up to 6, a longer step makes the curvature terms unstable.
TIME_STEP = 0.025
MU = 0.05
BAND_VOXELS = 2.5
# The paper gives no unit of intensity. Here grey and white matter differ by about 1, as L does.
_INTENSITY_SCALE = 2.5
_EDGE_SCALE = 4.0
_EDGE_SIGMA = 0.5
_SUM_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class LocalMaps:
    """The optimal local maps of one image, and its λ1 and λ2."""

    w1: Array
    """The weight of the image against the prior."""
    w2: Array
    """The weight of the edge against the region."""
    step: Array
    """S, the size of the time step."""
    lambdas: Array


class Contour:
    """A level set that moves in the band around where it started."""

    def __init__(self, phi: Array, image: Array, prior: Array) -> None:
        self.phi = np.array(phi, np.float32, order="C")
        band = np.zeros(phi.shape, bool)
        band[1:-1, 1:-1, 1:-1] = np.abs(phi[1:-1, 1:-1, 1:-1]) < BAND_VOXELS
        self.voxels = np.flatnonzero(band).astype(np.int32)
        self.strides = np.array([phi.shape[1] * phi.shape[2], phi.shape[2], 1], np.int32)
        scaled = _INTENSITY_SCALE * image.astype(np.float32)
        slope = np.gradient(ndimage.gaussian_filter(_EDGE_SCALE * scaled, _EDGE_SIGMA, radius=1))
        self.stopping = np.ascontiguousarray(1 / (1 + np.linalg.norm(slope, axis=0)), np.float32)  # Eq 13.
        self.values = np.stack([self.in_band(scaled), self.in_band(prior)]).astype(np.float32)

    def in_band(self, volume: Array) -> Array:
        """Pick the voxels of the band out of a volume."""
        return volume.ravel()[self.voxels]

    def forces(self) -> Array:
        """Compute five rows: the edge force, the region's three terms and the prior's force."""
        inside = np.clip(0.5 - self.in_band(self.phi), 0, 1)
        means = np.stack([self.values @ w / max(w.sum(), 1e-6) for w in (inside, 1 - inside)], axis=1)
        out = np.empty((5, len(self.voxels)), np.float32)
        _forces(self.phi.ravel(), self.stopping.ravel(), self.voxels, self.strides, self.values, means, out)
        return out

    def evolve(self, maps: LocalMaps, iterations: int, backend: Backend = "cpu") -> None:
        """Move the level set by eq 5."""
        weights = np.stack([self.in_band(volume) for volume in (maps.w1, maps.w2, maps.step)])
        if backend == "gpu" and len(self.voxels):
            self._evolve_on_device(weights, maps.lambdas, iterations)
            return
        w1, w2, step = weights
        for _ in range(iterations):
            self.phi.ravel()[self.voxels] += TIME_STEP * step * blend(self.forces(), w1, w2, maps.lambdas)

    def _evolve_on_device(self, weights: Array, lambdas: Array, iterations: int) -> None:
        program = opencl.Program(Path(__file__).with_suffix(".cl"), CHUNKS=_SUM_CHUNKS)
        voxels = opencl.to_device(self.voxels, np.int32)
        count = len(self.voxels)
        phi, other, stopping = (opencl.to_device(a) for a in (self.phi, self.phi, self.stopping))
        values = opencl.to_device(self.values)
        local = opencl.to_device(weights)
        sums = opencl.device_zeros((_SUM_CHUNKS, 6))
        constants = (*self.strides[:2], *map(float, lambdas), MU, TIME_STEP)
        for _ in range(iterations):
            program.run("region_sums", (_SUM_CHUNKS,), phi, voxels, count, values, sums)
            program.run("advance", (count,), phi, stopping, voxels, values, local, sums, *constants, other)
            phi, other = other, phi
        self.phi = phi.get()


def region_force(forces: Array, lambda_inside: Array, lambda_outside: Array) -> Array:
    """Sum the terms of the region force (eq 11)."""
    return forces[1] + lambda_inside * forces[2] - lambda_outside * forces[3]


def blend(forces: Array, w1: Array, w2: Array, lambdas: Array) -> Array:
    """Blend the edge, region and prior forces (eq 3 and 4)."""
    return w1 * (w2 * forces[0] + (1 - w2) * region_force(forces, *lambdas)) + (1 - w1) * forces[4]


@kernel
def _forces(
    phi: Array, g: Array, voxels: Array, strides: Array, values: Array, means: Array, out: Array
) -> None:
    a, b, c = strides
    for n in range(len(voxels)):
        v = voxels[n]
        x = (phi[v + a] - phi[v - a]) / 2
        y = (phi[v + b] - phi[v - b]) / 2
        z = (phi[v + c] - phi[v - c]) / 2
        xx = phi[v + a] + phi[v - a] - 2 * phi[v]
        yy = phi[v + b] + phi[v - b] - 2 * phi[v]
        zz = phi[v + c] + phi[v - c] - 2 * phi[v]
        xy = (phi[v + a + b] + phi[v - a - b] - phi[v + a - b] - phi[v - a + b]) / 4
        xz = (phi[v + a + c] + phi[v - a - c] - phi[v + a - c] - phi[v - a + c]) / 4
        yz = (phi[v + b + c] + phi[v - b - c] - phi[v + b - c] - phi[v - b + c]) / 4
        slope = np.sqrt(x * x + y * y + z * z + 1e-4)
        bend = xx * (y * y + z * z) + yy * (x * x + z * z) + zz * (x * x + y * y)
        curvature = (bend - 2 * (x * y * xy + x * z * xz + y * z * yz)) / slope**3
        curvature = min(max(curvature, -2.0), 2.0)  # No voxel grid shows a sharper one.
        towards_edge = ((g[v + a] - g[v - a]) * x + (g[v + b] - g[v - b]) * y + (g[v + c] - g[v - c]) * z) / 2
        delta = 1 / (np.pi * (1 + phi[v] * phi[v]))
        image = values[0, n]
        prior = values[1, n]
        out[0, n] = g[v] * slope * curvature + towards_edge  # Eq 14.
        out[1, n] = delta * MU * curvature
        out[2, n] = delta * (image - means[0, 0]) ** 2
        out[3, n] = delta * (image - means[0, 1]) ** 2
        out[4, n] = out[1, n] + delta * ((prior - means[1, 0]) ** 2 - (prior - means[1, 1]) ** 2)  # Eq 16.
