"""The ghosts of head motion, fitted in k-space between two aligned scans.

The lines that were acquired after a move show the head in another place. Within a small ROI that is a filter,
which changes in steps along the phase-encoding axis and smoothly across it. So in each slab of k-space, the
scans' difference is regressed on shifted and rotated copies of their mean. Swapping the scans negates it.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.registration.joint.band import wavenumbers

# In radians per mm. Below the band lies the bias field, and above it mostly noise.
_BAND = (0.25, 2.2)
_SLAB = 0.1
_SHIFTS_MM = np.array(list(itertools.product((-1, 0, 1), repeat=2)), np.float32)
# A rotation is measured by how far it moves a point at this distance.
_LEVER_MM = 20.0
_AMPLITUDE_VARIANCE = 0.02
_BIAS_FIELD_SIGMA_MM = 3.0
_TAPER_VOXELS = 1.5


@dataclass(frozen=True, eq=False)
class Ghosts:
    """What motion adds to the second scan beyond the first."""

    image: Array
    phase_axis: Array
    strength: float
    """The fraction of the scans' difference that steps along this axis explain, and along another do not."""


def find_ghosts(first: Array, second: Array, view: Array, spacing_mm: Array, axes: Array) -> Ghosts:
    """Fit the ghosts along each of the three unit `axes` of the acquisition, and keep the best fit."""
    shape = [fft.next_fast_len(size + 4, real=True) for size in view.shape]
    numbers = np.stack(np.broadcast_arrays(*wavenumbers(shape, spacing_mm)), axis=-1)
    sizes = np.linalg.norm(numbers, axis=-1)
    in_band = (sizes > _BAND[0]) & (sizes < _BAND[1])
    sigma = _BIAS_FIELD_SIGMA_MM / spacing_mm
    seen = gaussian(view, sigma) + 1e-3

    def detail(image: Array) -> Array:
        return image - gaussian(image * view, sigma) / seen

    def spectra(images: list[Array], window: Array) -> Array:
        return np.stack(
            [fft.rfftn((image * window).astype(np.float32), shape)[in_band] for image in images], 1
        )

    mean = detail((first + second) / 2)
    copies = [mean, *_rotations(mean, spacing_mm)]
    # The weakest frequencies' differences are the largest, and would rule the fit.
    weights = np.minimum(sizes[in_band], 1)[:, None]
    tapered = spectra([detail(second - first), *copies], gaussian(view, _TAPER_VOXELS) * view) * weights
    fits = [_Slabs(numbers[in_band], axis, tapered[:, 0], tapered[:, 1:]) for axis in axes]
    explained = [fit.explained for fit in fits]
    best = int(np.argmax(explained))
    spectrum = np.zeros(in_band.shape, np.complex64)
    spectrum[in_band] = fits[best].predict(spectra(copies, view))
    image = fft.irfftn(spectrum, shape)[tuple(slice(size) for size in view.shape)] * view
    return Ghosts(image.astype(np.float32), axes[best], float(explained[best] - np.median(explained)))


def _rotations(image: Array, spacing_mm: Array) -> list[Array]:
    """Differentiate the image by a rotation about each axis."""
    indices = np.indices(image.shape, np.float32, sparse=True)
    offsets = [
        (index - index.mean()) * (mm / _LEVER_MM) for index, mm in zip(indices, spacing_mm, strict=True)
    ]
    slopes = np.gradient(image, *spacing_mm)
    return [offsets[a] * slopes[b] - offsets[b] * slopes[a] for a, b in itertools.combinations(range(3), 2)]


class _Slabs:
    """A ridge regression in each slab of k-space across one axis."""

    def __init__(self, numbers: Array, axis: Array, difference: Array, copies: Array) -> None:
        along = numbers @ axis
        # A real image's spectrum at −k is the conjugate of that at k, so all are taken to one side.
        self._mirrored = along < 0
        across = np.linalg.svd(axis[None])[2][1:]
        phases = np.where(self._mirrored[:, None], -numbers, numbers) @ across.T @ _SHIFTS_MM.T
        self._shifts = np.exp(1j * phases.astype(np.float32))
        self._slabs = (np.abs(along) / _SLAB).astype(int)
        design = self._design(copies)
        target = np.where(self._mirrored, difference.conj(), difference)
        self._amplitudes = np.zeros((self._slabs.max() + 1, design.shape[1]), complex)
        explained = 0.0
        for slab in np.unique(self._slabs):
            rows = self._slabs == slab
            adjoint = design[rows].conj().T
            ridge = np.mean(np.abs(target[rows]) ** 2) / _AMPLITUDE_VARIANCE + 1e-12
            products = adjoint @ target[rows]
            normal = (adjoint @ design[rows]).astype(complex) + ridge * np.eye(len(products))
            self._amplitudes[slab] = np.linalg.solve(normal, products)
            explained += np.vdot(self._amplitudes[slab], products).real
        self.explained = explained / (np.sum(np.abs(target) ** 2) + 1e-12)

    def predict(self, copies: Array) -> Array:
        """Filter the spectra of the mean and of its rotations into that of the ghosts."""
        ghosts = np.einsum("kc,kc->k", self._design(copies), self._amplitudes[self._slabs])
        return np.where(self._mirrored, ghosts.conj(), ghosts)

    def _design(self, copies: Array) -> Array:
        copies = np.where(self._mirrored[:, None], copies.conj(), copies)
        return np.hstack([copies[:, :1] * self._shifts, copies[:, 1:]])
