"""The temporal filter on whole brains, written back onto the raw scans."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from longhippo.configs.temporal import FilterSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Grid, Image, resample
from longhippo.io.images.nifti import load_scan, stored_grid, write_like
from longhippo.models.template import brain_mask
from longhippo.preprocess.temporal.filtering import centred_times, filter_series, working_spacing_mm
from longhippo.tools.loose_scans import Aligned

# Each of three float32 volumes per visit is held at once.
_MOST_VOXEL_VISITS = 2e8


def filter_brains(
    paths: Sequence[Path],
    scans: Aligned,
    years: Sequence[float],
    settings: FilterSettings,
    backend: Backend,
    stems: Sequence[Path],
) -> float:
    """Filter the brains over time, write each scan and its weights under its stem, and return the noise f.

    Only the correction is interpolated, so what the filter leaves is untouched.
    """
    dilated = ndimage.binary_dilation(brain_mask().data, iterations=2)
    brain = brain_mask().with_data(dilated).moved(scans.subject_from_template)
    inside_mm = brain.grid.points_mm()[brain.data]
    low = inside_mm.min(axis=0)
    high = inside_mm.max(axis=0)
    affordable_mm = np.cbrt(np.prod(high - low) * len(paths) / _MOST_VOXEL_VISITS)
    grid = Grid.spanning(
        low, high, max(working_spacing_mm([stored_grid(path) for path in paths]), affordable_mm)
    )
    images = map(scans.image, range(len(paths)))
    tau = centred_times(years, len(paths))
    result = filter_series(images, resample(brain, grid, order=0, outside=False), tau, settings, backend)

    def write(visit: int) -> None:
        scan = load_scan(paths[visit])
        prepared = scans.image(visit)
        raw = scan.image
        weights = np.zeros_like(scan.image.data)
        raw_from_prepared = np.linalg.solve(scans.subject_from_scan[visit] @ raw.affine, prepared.affine)
        corner = np.rint(raw_from_prepared[:3, 3]).astype(int)
        block = tuple(
            slice(start, start + size) for start, size in zip(corner, prepared.data.shape, strict=True)
        )
        # The scan over its prepared form is the bias field times the white-matter level.
        gain = np.divide(
            raw.data[block], prepared.data, out=np.zeros_like(prepared.data), where=prepared.data > 1e-3
        )
        raw.data[block] += gain * np.maximum(result.change_on(visit, prepared.grid), -prepared.data)
        weights[block] = result.weight_on(visit, prepared.grid)
        for ending, data in (("filtered", raw.data), ("weight", np.round(weights, 2))):
            target = Path(f"{stems[visit]}_{ending}.nii.gz")
            write_like(target, _as_stored(raw.with_data(data), scan.stored), paths[visit])

    parallel_map(write, range(len(paths)))
    return result.noise_level


def _as_stored(image: Image, stored: Grid) -> Array:
    axes = nib.orientations
    return axes.apply_orientation(
        image.data, axes.ornt_transform(axes.axcodes2ornt("RAS"), axes.io_orientation(stored.affine))
    )
