"""The brain-only symmetric MNI152 2009a template that nilearn ships."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np

from longhippo.core.arrays import Array, in_order
from longhippo.core.box import BOX_GRID, template_from_box
from longhippo.core.image import Grid, Image, antialiased, resample

Contrast = Literal["t1", "gm", "wm"]

BRAIN_CENTRE_MM = np.array([0.0, -21.0, 10.0])


@cache
def _stored(contrast: Contrast) -> Image:
    """Read the file directly, because nilearn is slow to import."""
    package = find_spec("nilearn")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("nilearn, which holds the template, is not installed")
    folder = Path(package.origin).parent / "datasets" / "data"
    nifti = nib.Nifti1Image.from_filename(
        folder / f"mni_icbm152_{contrast}_tal_nlin_sym_09a_converted.nii.gz"
    )
    voxels: Any = nifti.dataobj
    return Image(in_order(voxels.get_unscaled(), "C"), np.asarray(nifti.affine, float))


def template(contrast: Contrast = "t1") -> Image:
    """Return the 1 mm T1 or a tissue map, from 0 to 1."""
    stored = _stored(contrast)
    return stored.with_data(stored.data / np.float32(stored.data.max()))


def brain_grid(spacing_mm: float, margin_mm: float = 8.0) -> Grid:
    """Return a grid over the template's brain and a margin."""
    low_mm = np.array([-72, -107, -72]) - margin_mm
    high_mm = np.array([72, 73, 82]) + margin_mm
    return Grid.spanning(low_mm, high_mm, spacing_mm)


@cache
def coarse_template(contrast: Contrast = "t1") -> Image:
    """Return the template at 2 mm, which is all that whole-brain registration needs."""
    return resample(antialiased(template(contrast), 2.0), brain_grid(2.0))


@cache
def brain_mask() -> Image:
    """Mark the brain with the CSF in and just around it, on the grid of `coarse_template`."""
    fine = _stored("t1")
    coarse = resample(fine.with_data(fine.data > 0), brain_grid(2.0))
    return coarse.with_data(coarse.data > 0.5)


@cache
def ventricle_zone() -> Array:
    """Mark where a patient's lateral ventricles may reach, on the grid of `coarse_template`."""
    x, y, z = brain_grid(2.0).axes_mm()
    return (np.abs(x) / 42) ** 3 + (np.abs(y + 18) / 62) ** 3 + (np.abs(z - 16) / 28) ** 3 < 1


@cache
def hindbrain_zone() -> Array:
    """Mark roughly the cerebellum and the brainstem, on the grid of `coarse_template`."""
    x, y, z = brain_grid(2.0).axes_mm()
    cerebellum = (y < -34) & (z < -4 - 0.4 * np.abs(x) - 0.3 * np.maximum(-y - 60, 0))
    brainstem = (np.abs(x) < 18) & (y < -10) & (z < -12)
    return cerebellum | brainstem


@cache
def template_box(contrast: Contrast = "t1") -> Image:
    """Return the template around its hippocampus, in box space."""
    return resample(template(contrast).moved(np.linalg.inv(template_from_box("L"))), BOX_GRID, order=3)
