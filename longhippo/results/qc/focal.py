"""Tissue that changed in one place between two visits: a cavity, a lesion or a resection.

DBM and the segmentations follow borders that move. What opens inside a structure, or replaces it, they miss.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.filters import gaussian
from longhippo.core.findings import Findings, Measure
from longhippo.core.image import Grid, Image, resample
from longhippo.registration.deformable import register
from longhippo.registration.fields import pull

_NEARBY_MM = 10.0
# Of white matter. Below the first, CSF and what was stripped away are alike.
_INTENSITIES = (0.25, 1.6)
_STRIPPED_BELOW = 0.02
_SMOOTHING_MM = 0.8
# A change must exceed this fraction of white matter, and this many SDs of the difference.
_LEAST_DIFFERENCE = 0.11
_LEAST_SDS = 3.5
_LEAST_INSIDE_MM3 = 20.0
# Supple enough for the widening of a temporal horn, and too coarse to close a cavity.
_REGISTRATION = RegistrationSettings(iterations=(20, 25, 0), update_sigma_mm=1.5)


@dataclass(frozen=True)
class _Patch:
    """One connected change. `inside_mm3` of it lies in the structure."""

    mm3: float
    inside_mm3: float
    darker: bool


def focal_measures(
    earlier: Image,
    later: Image,
    structure: Array,
    name: str = "the hippocampus",
    since: str = "the first scan",
) -> list[Measure]:
    """Measure the focal change in a structure, and beside it. `name` and `since` are for the reasons.

    The scans are aligned on one grid of about 1 mm, with white matter at 1 and NaN out of view. `structure`
    is a mask on that grid.
    """
    patches = _patches(earlier, later, structure)
    within = [patch for patch in patches if patch.inside_mm3 >= _LEAST_INSIDE_MM3]
    beside = [patch for patch in patches if patch not in within]

    def described(found: list[_Patch], where: str) -> str:
        if not found:
            return ""
        largest = max(found, key=lambda patch: patch.mm3)
        size = f"{largest.mm3:.0f} mm³ (as a ball, {np.cbrt(6 / np.pi * largest.mm3):.0f} mm across)"
        return f"A patch of {size} is {'darker' if largest.darker else 'brighter'} than in {since}, {where}."

    inside_mm3 = sum(patch.inside_mm3 for patch in within)
    inside_pct = 100 * inside_mm3 / (max(structure.sum(), 1) * later.grid.voxel_mm3)
    return [
        Measure(
            None, "focal_change_mm3", inside_mm3, described(within, f"and takes {inside_pct:.0f}% of {name}")
        ),
        Measure(
            None,
            "focal_change_nearby_mm3",
            sum(patch.mm3 for patch in beside),
            described(beside, f"beside {name}"),
        ),
    ]


def focal_findings(scans: Sequence[Image], labels: Image) -> Findings:
    """Measure the second of two prepared scans' focal change around all labels. All lie in one space."""
    corners_mm = labels.grid.corners_mm()
    grid = Grid.spanning(corners_mm.min(axis=0) - _NEARBY_MM, corners_mm.max(axis=0) + _NEARBY_MM, 1.0)
    earlier, later = (resample(scan, grid, order=3, outside=np.nan) for scan in scans)
    structure = resample(labels, grid, order=0).data > 0
    return Findings(measures=focal_measures(earlier, later, structure, "the labelled region")).of_visit(1)


def _patches(earlier: Image, later: Image, structure: Array) -> list[_Patch]:
    spacing_mm = later.grid.spacing_mm
    darkest = np.minimum(earlier.data, later.data)
    # Two brain masks differ at their edges. Within the structure, a blank is lost tissue.
    shown = _eroded(darkest > _STRIPPED_BELOW) | (structure & np.isfinite(darkest))
    if shown.sum() < 1000:
        return []
    first, second = (np.clip(np.nan_to_num(scan.data), *_INTENSITIES) for scan in (earlier, later))
    difference, least = _difference(first, second, shown, spacing_mm)
    cores = _cores(difference, least, shown)
    if cores.any():
        cores &= ndimage.distance_transform_edt(~structure, spacing_mm) <= _NEARBY_MM
    if not cores.any():
        return []
    # Years of atrophy move a border by millimetres, and a registration explains that.
    warp = register(first, second, spacing_mm, _REGISTRATION)
    halfway = pull(first[None], warp.first_from_half)[0], pull(second[None], warp.second_from_half)[0]
    cores &= _cores(*_difference(*halfway, shown, spacing_mm), shown)
    patches = []
    for sign in (-1, 1):
        signed = sign * difference * shown
        if not (seeds := cores & (signed > least)).any():
            continue
        # Smoothing leaves an edge where half of the change remains. Thin trails along borders are cut off.
        changed = signed > max(np.percentile(signed[seeds], 75) / 2, 0.8 * least)
        labels = ndimage.label(changed & ndimage.maximum_filter(_eroded(signed > 0.8 * least), 3))[0]
        for label in np.unique(labels[seeds & (labels > 0)]):
            patch = labels == label
            mm3, inside_mm3 = later.grid.voxel_mm3 * np.array([patch.sum(), patch[structure].sum()])
            patches.append(_Patch(float(mm3), float(inside_mm3), darker=sign < 0))
    return patches


def _eroded(mask: Array) -> Array:
    """Keep the voxels whose 26 neighbours are all marked."""
    for axis in range(3):
        mask = mask & np.roll(mask, 1, axis) & np.roll(mask, -1, axis)
    return mask


def _cores(difference: Array, least: float, shown: Array) -> Array:
    """Mark the middles of changes that are thicker than a shifted border or a vessel."""
    return _eroded(shown & (difference > least)) | _eroded(shown & (difference < -least))


def _difference(first: Array, second: Array, shown: Array, spacing_mm: Array) -> tuple[Array, float]:
    """Subtract, less what contrast, bias field and sharpness explain. Give also the least that counts."""
    first, second = (gaussian(scan, _SMOOTHING_MM / spacing_mm) for scan in (first, second))
    mean = (first + second) / 2
    positions = np.meshgrid(
        *(np.linspace(-1, 1, n, dtype=np.float32) for n in mean.shape), indexing="ij", sparse=True
    )
    softening = gaussian(mean, 1 / spacing_mm) - mean
    terms = np.array([np.ones_like(mean), mean, mean**2, softening, *(mean * axis for axis in positions)])
    chosen = np.flatnonzero(shown)[:: shown.sum() // 8000 + 1]
    design = terms.reshape(len(terms), -1)[:, chosen].astype(float)
    values = (second - first).ravel()[chosen]
    residual = values - np.median(values)
    for _ in range(4):
        sd = 1.4826 * float(np.median(np.abs(residual))) + 1e-6
        # Tukey's weights give a large lesion no say in the contrast.
        weighted = design * np.maximum(1 - (residual / (4.7 * sd)) ** 2, 0) ** 2
        coefficients = np.linalg.lstsq(weighted @ design.T, weighted @ values)[0]
        residual = values - coefficients @ design
    explained = np.tensordot(coefficients.astype(np.float32), terms, 1)
    return second - first - explained, max(_LEAST_DIFFERENCE, _LEAST_SDS * sd)
