"""An oblique coronal T2w slab with the layers of the hippocampus, as in Das 2012, painted from a T1w scan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.box import template_from_box
from longhippo.core.image import Grid, Image, resample, resample_cubic, smooth, transform_points, translation
from longhippo.models.template import brain_mask
from longhippo.registration.rigid import rigid_part, rotation
from longhippo.simulate.change import Changed

# From left to right, upwards, and along the hippocampus.
SHAPE = (360, 280, 24)
SPACING_MM = (0.4, 0.4, 2.0)
_SAMPLES_PER_SLICE = 4
# CSF, grey and white matter in each contrast, with white matter at 1.
_T1_LEVELS = (0.25, 0.62, 1.0)
_T2_LEVELS = (2.4, 1.5, 1.0)
# The dark band of the strata radiatum, lacunosum and moleculare parts the cornu ammonis from the dentate.
_LAYER_LEVELS = {"SRLM": 1.05, "CA4/DG": 1.65}
_BORDER_SIGMA_MM = 0.25
_LAYER_MARGIN_MM = 3.0
_CSF_RIM_MM = 10.0


@dataclass(frozen=True)
class Prescription:
    """The SDs by which a slab misses its ideal place at a visit, and its noise."""

    tilt_degrees: float = 3.0
    shift_mm: float = 1.0
    head_move: float = 0.5
    """The head's rotation and shift since the T1w, in degrees and mm, which no header shows."""
    noise: float = 0.08
    """Rician, as a fraction of white matter."""


@dataclass(frozen=True, eq=False)
class T2Anatomy:
    """A brain in T2w contrast. Each of `layers` is the fine detail that one hippocampus adds to `brain`."""

    brain: Image
    layers: Sequence[Image]
    scan_from_slab: Array
    """The ideal slab: centred on the hippocampi, with y along them."""

    def after(self, change: Changed) -> T2Anatomy:
        """Deform the anatomy as the T1w scan was deformed."""
        layers = [change.carried(layer, order=3) for layer in self.layers]
        return replace(self, brain=change.carried(self.brain, order=5), layers=layers)

    def moved(self, new_from_old: Array) -> T2Anatomy:
        """Move the head. The ideal slab follows it, but keeps its size."""
        return T2Anatomy(
            self.brain.moved(new_from_old),
            [layer.moved(new_from_old) for layer in self.layers],
            rigid_part(new_from_old @ self.scan_from_slab),
        )


def layer_levels(regions: Image, codes_of: Mapping[str, Sequence[int]]) -> Image:
    """Give each subfield of a fine label map its T2w intensity, and 0 to what lies outside."""
    levels = np.where(regions.data > 0, np.float32(_T2_LEVELS[1]), np.float32(0))
    for name, level in _LAYER_LEVELS.items():
        levels[np.isin(regions.data, codes_of[name])] = level
    return regions.with_data(levels)


def t2_anatomy(t1: Image, scan_from_template: Array, hippocampi: Sequence[Image]) -> T2Anatomy:
    """Paint a prepared T1w scan in T2w contrast, and lay the `layer_levels` of its hippocampi over it."""
    mask = brain_mask()
    # A real slab is not skull-stripped, so no mask's edge may come near the hippocampus.
    wide = ndimage.distance_transform_edt(~mask.data, mask.grid.spacing_mm) <= _CSF_RIM_MM
    inside = resample(mask.with_data(wide).moved(scan_from_template), t1.grid, order=0, outside=False).data
    painted = np.interp(t1.data, _T1_LEVELS, _T2_LEVELS) * inside
    brain = t1.with_data(painted.astype(np.float32))
    pose = rigid_part(scan_from_template @ template_from_box("L"))
    points_mm = np.concatenate([transform_points(side.affine, np.argwhere(side.data)) for side in hippocampi])
    along_mm = transform_points(np.linalg.inv(pose), points_mm)
    centre_mm = (along_mm.min(axis=0) + along_mm.max(axis=0)) / 2
    return T2Anatomy(brain, [_detail(side, brain) for side in hippocampi], pose @ translation(centre_mm))


def _detail(levels: Image, brain: Image) -> Image:
    index = np.argwhere(levels.data)
    tight = Grid(tuple(np.ptp(index, axis=0) + 1), levels.affine @ translation(index.min(axis=0)))
    margin_voxels = int(np.ceil(_LAYER_MARGIN_MM / levels.grid.spacing_mm.min()))
    grid = Grid(
        tuple(int(n) + 2 * margin_voxels for n in tight.shape),
        tight.affine @ translation([-margin_voxels] * 3),
    )
    fine = resample(levels, grid, order=0).data
    detail = (fine > 0) * (fine - resample_cubic(brain, grid).data)
    return smooth(Image(detail, grid.affine), _BORDER_SIGMA_MM)


def acquire_slab(
    anatomy: T2Anatomy, prescription: Prescription, random: np.random.Generator, pitch_degrees: float = 0.0
) -> Image:
    """Scan the anatomy in a slab placed anew. `pitch_degrees` adds a known tilt in the sagittal plane."""
    tilt_degrees = random.normal(0, prescription.tilt_degrees, 3) + np.array([pitch_degrees, 0, 0])
    shift_mm = random.normal(0, prescription.shift_mm, 3)
    slab_from_index = np.diag([*SPACING_MM, 1.0])[[0, 2, 1, 3]] @ translation((1 - np.array(SHAPE)) / 2)
    grid = Grid(
        SHAPE, anatomy.scan_from_slab @ translation(shift_mm) @ rotation(tilt_degrees) @ slab_from_index
    )
    head_degrees, head_mm = random.normal(0, prescription.head_move, (2, 3))
    moved = anatomy.moved(translation(head_mm) @ rotation(head_degrees, anatomy.scan_from_slab[:3, 3]))
    signal = _slice_means(moved, grid)
    real, imaginary = np.float32(prescription.noise) * random.standard_normal((2, *SHAPE), np.float32)
    return Image(np.hypot(signal + real, imaginary), grid.affine)


def _slice_means(anatomy: T2Anatomy, grid: Grid) -> Array:
    """Average over each slice's thickness, which gives a thick slice its partial volume."""
    count = _SAMPLES_PER_SLICE
    index_from_thin = np.diag([1, 1, 1 / count, 1]) @ translation((0, 0, (1 - count) / 2))
    thin = Grid((*grid.shape[:2], grid.shape[2] * count), grid.affine @ index_from_thin)
    signal = sum(resample_cubic(part, thin).data for part in (anatomy.brain, *anatomy.layers))
    return np.reshape(signal, (*grid.shape, count)).mean(axis=-1)
