"""A simulated wide temporal horn: a gap of known volume, opened beside and above the hippocampus."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.registration.fields import pull
from longhippo.segmentation.neighbours.placement import GRID

# In box space: lateral, a little forwards, and up.
_TOWARDS_HORN = np.array([-0.85, 0.2, 0.5])
_ALVEUS_MM = 0.7
_FADES_OVER_MM = 14.0
# The gap closes towards the atrium, so that all of it is the horn's.
_CLOSED_BEHIND_Y_MM = -15.0
_OPEN_BEFORE_Y_MM = -7.0
_CSF_LEVEL = 0.24


@dataclass(frozen=True, eq=False)
class WideHorn:
    """The gap's partial volume on `GRID`, and the displacement that pushes the tissue out of it."""

    gap: Array
    displacement: Array

    def carry(self, partial_volume: Array) -> Array:
        """Move a region of the unchanged scan with its tissue."""
        return pull(partial_volume, self.displacement) * (1 - self.gap)

    def scan(self, image: Array, noise: float, seed: int = 0) -> Array:
        """Open the gap in an image whose white matter is at 1, and add Rician noise to the brain."""
        clean = self.carry(image) + self.gap * _CSF_LEVEL
        real, imaginary = noise * np.random.default_rng(seed).standard_normal((2, *GRID.shape), np.float32)
        return (np.hypot(clean + real, imaginary) * (clean > 0.02)).astype(np.float32)


def wide_horn(hippocampus: Array, width_mm: float) -> WideHorn:
    """Plan a gap of up to `width_mm` around a hippocampus on `GRID`."""
    distance_mm = ndimage.gaussian_filter(ndimage.distance_transform_edt(hippocampus < 0.5), 0.7) - 0.5
    outwards = np.stack(np.gradient(ndimage.gaussian_filter(distance_mm, 1.5)))
    outwards /= np.maximum(np.linalg.norm(outwards, axis=0), 0.3)
    facing = np.clip(1.6 * np.tensordot(_TOWARDS_HORN, outwards, 1) - 0.3, 0, 1)
    along = np.interp(GRID.points_mm()[..., 1], [_CLOSED_BEHIND_Y_MM, _OPEN_BEFORE_Y_MM], [0, 1])
    width = width_mm * facing * along
    beyond = distance_mm - _ALVEUS_MM
    push = np.clip(beyond, 0, width) * np.exp(-np.maximum(beyond - width, 0) / _FADES_OVER_MM)
    gap = np.clip(np.minimum(beyond, width - beyond) + 0.5, 0, 1) * np.clip(width, 0, 1)
    return WideHorn(gap.astype(np.float32), (-outwards * push).astype(np.float32))
