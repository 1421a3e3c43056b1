"""What else happens in a patient's T1w scan: tissue darkens, and cavities open."""

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.image import Image

# As fractions of the region's intensity.
CSF_LEVEL = 0.35
_WHITE_RAMP = (1.15, 1.4)
_WHITE_REACH_MM = 8.0


def darker_region(scan: Image, region: Array, fraction: float) -> Image:
    """Darken a region by a fraction of its intensity, as gliosis does."""
    inside = gaussian(region.astype(np.float32), 0.5 / scan.grid.spacing_mm)
    return scan.with_data(scan.data * (1 - np.float32(fraction) * inside))


def darker_white_matter(scan: Image, region: Array, fraction: float) -> Image:
    """Darken the white matter near a region, as when its fibres degenerate."""
    spacing_mm = scan.grid.spacing_mm
    relative = gaussian(scan.data, 0.5 / spacing_mm) / np.median(scan.data[region])
    white = np.clip((relative - _WHITE_RAMP[0]) / np.ptp(_WHITE_RAMP), 0, 1)
    near = gaussian(region.astype(np.float32), _WHITE_REACH_MM / spacing_mm)
    near = np.minimum(near / np.median(near[region]), 1)
    return scan.with_data((scan.data * (1 - fraction * white * near * ~region)).astype(np.float32))


def with_cavity(scan: Image, region: Array, diameter_mm: float) -> Image:
    """Open a ball of CSF at the region's deepest point."""
    spacing_mm = scan.grid.spacing_mm
    (block,) = ndimage.find_objects(region.astype(np.uint8))
    depth_mm = ndimage.distance_transform_edt(np.pad(region[block], 1), spacing_mm)
    deepest = np.add(np.unravel_index(depth_mm.argmax(), depth_mm.shape), [axis.start - 1 for axis in block])
    offsets = zip(np.indices(region.shape, np.float32, sparse=True), deepest, spacing_mm, strict=True)
    distance_mm = np.sqrt(sum(((index - centre) * mm) ** 2 for index, centre, mm in offsets))
    inside = np.clip(diameter_mm / 2 + 0.5 - distance_mm, 0, 1)
    csf = np.minimum(scan.data, CSF_LEVEL * np.median(scan.data[region]))
    return scan.with_data((scan.data + inside * (csf - scan.data)).astype(np.float32))
