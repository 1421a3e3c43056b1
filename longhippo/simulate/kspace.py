"""What the acquisition and the reconstruction do to a scan, simulated in k-space."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample_cubic, translation
from longhippo.registration.rigid import rotation

# The neck, about which a head nods, lies about this far below the middle of the view.
_NECK_BELOW_MM = 60.0
# A nod begins this far from the centre of k-space, as a fraction of the way to its edge.
_NOD_BEGINS = (0.1, 0.4)


def blurred(scan: Image, sigma_mm: ArrayLike) -> Image:
    """Apply a Gaussian reconstruction filter, of one width or of one for each voxel axis."""
    sigma_voxels = np.asarray(sigma_mm) / scan.grid.spacing_mm
    spectrum = fft.rfftn(scan.data.astype(np.float32))
    for sigma, frequency in zip(sigma_voxels, _frequencies(scan), strict=True):
        spectrum *= np.exp(-2 * (np.pi * sigma * frequency) ** 2)
    return _magnitude(scan, fft.irfftn(spectrum, scan.data.shape))


def truncated(scan: Image, kept_fraction: float) -> Image:
    """Keep only the middle of k-space along each axis, which leaves Gibbs ringing."""
    spectrum = fft.rfftn(scan.data.astype(np.float32))
    for frequency in _frequencies(scan):
        spectrum *= np.abs(frequency) <= kept_fraction / 2
    return _magnitude(scan, fft.irfftn(spectrum, scan.data.shape))


def nodded(scan: Image, degrees: float, random: np.random.Generator) -> Image:
    """Let the head nod part-way through the scan, so that k-space holds two positions."""
    neck_mm = scan.grid.corners_mm().mean(axis=0) - (0, 0, _NECK_BELOW_MM)
    turn = degrees * random.choice([-1, 1]) * np.array([1, *random.normal(0, 0.3, 2)])
    shift_mm = random.normal(0, 0.3 * degrees, 3)
    moved = resample_cubic(scan.moved(translation(shift_mm) @ rotation(turn, neck_mm)), scan.grid)
    phase_axis = random.integers(3)
    frequency = fft.fftfreq(scan.data.shape[phase_axis])
    later = frequency > random.uniform(*_NOD_BEGINS) / 2
    difference = np.moveaxis(moved.data - scan.data.astype(np.float32), phase_axis, -1)
    artefact = np.moveaxis(fft.ifft(fft.fft(difference) * later), -1, phase_axis)
    return _magnitude(scan, scan.data + artefact)


def _frequencies(scan: Image) -> list[Array]:
    """Cycles per voxel along each axis of the real transform."""
    rows, columns, depth = scan.data.shape
    axes = [fft.fftfreq(rows), fft.fftfreq(columns), fft.rfftfreq(depth)]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def _magnitude(scan: Image, signal: Array) -> Image:
    """Keep empty what was stripped away, as it would be if the new scan were stripped."""
    return scan.with_data((np.abs(signal) * (scan.data > 0)).astype(np.float32))
