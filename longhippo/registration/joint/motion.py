"""Motion during a scan, measured in k-space against another scan of the same head.

The lines that were acquired after a move show the head in another place. So along the phase-encoding
direction, and no other, the two scans stop agreeing at frequencies where the anatomy is still strong.
Noise spoils all directions alike, and a blur has been evened out before.
"""

import itertools

import numpy as np
from scipy import fft

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.registration.joint.band import wavenumbers

# Wavelengths of 12 to 7 mm and of 7 to 4.5 mm.
_SHELLS_PER_MM = ((0.5, 0.9), (0.9, 1.4))
_CONE_COSINE = 0.92
_BIAS_FIELD_SIGMA_MM = 2.0
_TAPER_VOXELS = 1.5
# To the faces, edges and corners of a cube.
_STEPS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])
_DIRECTIONS = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)


def motion(first: Array, second: Array, view: Array, spacing_mm: Array) -> float:
    """Measure the disagreement in the worst direction beyond the usual, over the shared signal."""
    taper = gaussian(view, _TAPER_VOXELS) * view
    shape = [fft.next_fast_len(size, real=True) for size in view.shape]
    details = [scan - gaussian(scan, _BIAS_FIELD_SIGMA_MM / spacing_mm) for scan in (first, second)]
    one, other = (fft.rfftn(detail * taper, shape) for detail in details)
    numbers = np.stack(np.broadcast_arrays(*wavenumbers(shape, spacing_mm)), axis=-1)
    sizes = np.linalg.norm(numbers, axis=-1)
    fractions = []
    for low, high in _SHELLS_PER_MM:
        shell = (sizes > low) & (sizes < high)
        cones = np.abs(numbers[shell] @ _DIRECTIONS.T) > _CONE_COSINE * sizes[shell, None]
        cones = cones / np.maximum(cones.sum(axis=0), 1)
        disagreement = np.abs(one[shell] - other[shell]) ** 2 @ cones
        shared = (one[shell] * other[shell].conj()).real @ cones
        # Where little is shared, the fraction stays finite.
        least = disagreement / 4 + 1e-12
        fractions.append(np.max((disagreement - np.median(disagreement)) / np.maximum(shared, least)))
    return float(np.sqrt(max(fractions)))
