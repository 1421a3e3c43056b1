"""The ways in which a region may lose volume. Nobody knows which a real hippocampus takes.

Each maps what a growth of the region does, at a strength of about one log volume ratio. Velocities are in
voxels, with the component on the first axis.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError

CSF_REACH_MM = 4.0
# In a recession nothing deeper moves, and tissue further out is not drawn in.
_RECESSION_DEPTH_MM = 2.0
_DRAWN_IN_MM = 7.0
_LEAST_CSF_CONTACT_MM2 = 10.0


@dataclass(frozen=True, eq=False)
class Anatomy:
    """One region in a block of a T1w scan."""

    region: Array
    reach: Array
    """The region and the tissue that changes with it."""
    csf: Array
    """The partial volume of CSF outside all regions."""
    spacing_mm: Array

    def depth_mm(self) -> Array:
        """Map the signed distance from the region's surface, which is positive inside."""
        inside = ndimage.distance_transform_edt(self.region, self.spacing_mm)
        outside = ndimage.distance_transform_edt(~self.region, self.spacing_mm)
        half_voxel_mm = self.spacing_mm.min() / 2
        signed = np.where(self.region, inside - half_voxel_mm, half_voxel_mm - outside)
        return ndimage.gaussian_filter(signed, 0.8 / self.spacing_mm)

    def beside_csf(self) -> Array:
        """Weigh each voxel by whether CSF lies within a millimetre or two, if only as a thin line."""
        return np.clip(12 * ndimage.gaussian_filter(self.csf, 1.2 / self.spacing_mm), 0, 1)

    def offsets_mm(self) -> Array:
        """Map each voxel's offset from the region's centre."""
        centre = np.reshape(ndimage.center_of_mass(self.region), (3, 1, 1, 1))
        return (np.indices(self.region.shape) - centre) * self.spacing_mm[:, None, None, None]


@dataclass(frozen=True, eq=False)
class Growth:
    """What a growth does: any of these, each of which scales with its strength."""

    tissue: Array | float = 0.0
    """The divergence of tissue that grows evenly."""
    csf: Array | float = 0.0
    """The convergence of the CSF that makes room for it."""
    velocity: Array | float = 0.0
    filled: Array | float = 0.0
    """The fraction of each voxel that turns from CSF to tissue, with nothing moving."""


def csf_nearby(anatomy: Anatomy) -> Array:
    """Weigh the CSF by how near it lies to the tissue that changes."""
    distance_mm = ndimage.distance_transform_edt(~anatomy.reach, anatomy.spacing_mm)
    return anatomy.csf * np.exp(-0.5 * (distance_mm / CSF_REACH_MM) ** 2)


def even(anatomy: Anatomy) -> Growth:
    """Shrink all tissue alike, while the CSF nearby makes up the difference."""
    tissue = anatomy.reach * (1 - anatomy.csf)
    csf = csf_nearby(anatomy)
    csf *= tissue.sum() / max(csf.sum(), 1.0)
    return Growth(tissue=tissue.astype(np.float32), csf=csf.astype(np.float32))


def one_strip(anatomy: Anatomy) -> Growth:
    """Shrink only a third of the region, along one flank from end to end, as a subfield lies."""
    offsets_mm = anatomy.offsets_mm()
    across = np.linalg.eigh(np.cov(offsets_mm[:, anatomy.region]))[1][:, 1]
    position_mm = np.tensordot(across * np.sign(across[np.abs(across).argmax()]), offsets_mm, 1)
    strip = anatomy.reach & (position_mm < np.quantile(position_mm[anatomy.region], 1 / 3))
    growth = even(Anatomy(strip, strip, anatomy.csf, anatomy.spacing_mm))
    return Growth(tissue=3 * growth.tissue, csf=3 * growth.csf)


def scaling(anatomy: Anatomy) -> Growth:
    """Scale the region about its centre, and stretch the tissue around it."""
    fade = _falling(-anatomy.depth_mm() - _RECESSION_DEPTH_MM, _DRAWN_IN_MM)
    return Growth(velocity=anatomy.offsets_mm() / 3 * fade / anatomy.spacing_mm[:, None, None, None])


def recession(anatomy: Anatomy) -> Growth:
    """Let the surface recede on all sides, and draw the neighbours in. The core stands still."""
    depth_mm = anatomy.depth_mm()
    return _along_normals(anatomy, depth_mm, _falling(depth_mm, 3.0) * _falling(-depth_mm, _DRAWN_IN_MM))


def csf_recession(anatomy: Anatomy) -> Growth:
    """Let the surface recede only where it meets CSF. Nothing moves that lies over 2 mm from it."""
    depth_mm = anatomy.depth_mm()
    speed = _falling(np.abs(depth_mm), _RECESSION_DEPTH_MM) * anatomy.beside_csf()
    return _along_normals(anatomy, depth_mm, speed)


def partial_volume(anatomy: Anatomy) -> Growth:
    """Turn a part of each surface voxel that meets CSF into CSF, with no warp at all."""
    rim = (anatomy.region & ~ndimage.binary_erosion(anatomy.region)) * anatomy.beside_csf()
    _require_surface(rim.sum() * np.prod(anatomy.spacing_mm) / anatomy.spacing_mm.min())
    return Growth(filled=rim * anatomy.region.sum() / rim.sum())


MECHANISMS: dict[str, Callable[[Anatomy], Growth]] = {
    "even": even,
    "one-strip": one_strip,
    "scaling": scaling,
    "recession": recession,
    "csf-recession": csf_recession,
    "partial-volume": partial_volume,
}


def _falling(distance_mm: Array, reach_mm: float) -> Array:
    """Fall smoothly from 1 at no distance to 0 at `reach_mm`."""
    return np.cos(np.pi / 2 * np.clip(distance_mm / reach_mm, 0, 1)) ** 2


def _along_normals(anatomy: Anatomy, depth_mm: Array, speed: Array) -> Growth:
    spacing_mm = anatomy.spacing_mm
    outwards = -np.stack(np.gradient(depth_mm, *spacing_mm))
    velocity = outwards * speed / spacing_mm[:, None, None, None]
    divergence = np.sum([np.gradient(velocity[axis], axis=axis) for axis in range(3)], axis=0)
    outflow_voxels = divergence[anatomy.region].sum()
    _require_surface(outflow_voxels * np.prod(spacing_mm))
    return Growth(velocity=velocity * anatomy.region.sum() / outflow_voxels)


def _require_surface(area_mm2: float) -> None:
    if area_mm2 < _LEAST_CSF_CONTACT_MM2:
        raise InputError(
            "A region has too little surface that meets CSF to recede.\nChoose another mechanism."
        )
