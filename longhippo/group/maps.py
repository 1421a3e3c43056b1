"""Where the groups' atrophy differs: t-maps of the yearly log Jacobian, in template space (Das 2012)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, HEMIS, template_from_box
from longhippo.core.errors import InputError
from longhippo.core.image import Image, smooth
from longhippo.core.structures import WHOLE
from longhippo.group.covariates import Covariates
from longhippo.group.design import Design
from longhippo.group.stats.columns import independent_columns
from longhippo.group.stats.voxelwise import voxel_tests
from longhippo.io.images.nifti import load_values
from longhippo.preprocess.locate import core_mask
from longhippo.results.derivatives.maps import TEMPLATE_SPACE

_LEAST_PEOPLE = 2
_REGION = core_mask(3.0)


@dataclass(frozen=True, eq=False)
class GroupMap:
    """On `BOX_GRID`. A negative t is a faster loss than in `against`, which is None for no change."""

    hemi: str
    group: str
    against: str | None
    people: int
    mask: Array
    t: Array
    p_fwe: Array
    p_fdr: Array

    def images(self) -> dict[str, Image]:
        """Give the t map and its corrected p values, by the names of their files."""
        affine = template_from_box(self.hemi) @ BOX_GRID.affine
        return {
            name: Image(data, affine)
            for name, data in (("t", self.t), ("pfwe", self.p_fwe), ("pfdr", self.p_fdr))
        }


def group_maps(
    output: Path,
    change: pd.DataFrame,
    design: Design,
    covariates: Covariates,
    settings: GroupSettings,
    notes: list[str],
) -> Iterator[GroupMap]:
    """Test each group against the reference on each side, or a single group against no change."""
    rated = change[
        (change["structure"] == WHOLE) & (change["method"] == "dbm") & change["rate_pct_per_year"].notna()
    ]
    for hemi in HEMIS:
        spans = rated[rated["hemi"] == hemi].set_index("participant_id")["span_years"]
        rates, mask = _yearly_maps(output, hemi, spans, settings, notes)
        if not mask.any():
            continue
        groups = design.groups.loc[list(rates)]
        for level in design.levels[1:] or design.levels:
            against = None if level == design.reference else design.reference
            chosen = groups[groups.isin([level, design.reference])]
            members = (chosen == level).to_numpy() if against else None
            columns = covariates.of(chosen.index)
            columns = columns[:, independent_columns(columns)]
            if obstacle := _obstacle(members, columns):
                notes.append(f"The group {level} has no {hemi} map: {obstacle}.")
                continue
            values = np.array([rates[label][mask[_REGION]] for label in chosen.index])
            tests = voxel_tests(values, members, settings.permutations, columns)
            volumes = [np.full(BOX_GRID.shape, fill, np.float32) for fill in (0, 1, 1)]
            for volume, inside in zip(volumes, (tests.t, tests.p_fwe, tests.p_fdr), strict=True):
                volume[mask] = inside
            yield GroupMap(hemi, level, against, len(chosen), mask, *volumes)


def _obstacle(members: Array | None, covariates: Array) -> str | None:
    """Why these people cannot be tested, if they cannot."""
    sizes = [len(covariates)] if members is None else [members.sum(), (~members).sum()]
    if min(sizes) < _LEAST_PEOPLE or sum(sizes) < _LEAST_PEOPLE * len(sizes) + covariates.shape[1]:
        return "too few people have one"
    if members is not None and not independent_columns(members[:, None], covariates).all():
        return "the covariates determine the groups"
    return None


def _yearly_maps(
    output: Path, hemi: str, spans: pd.Series, settings: GroupSettings, notes: list[str]
) -> tuple[dict[str, Array], Array]:
    """Each person's map within `_REGION`, and the voxels that are hippocampus in half of them."""
    rates = {}
    votes = np.zeros(BOX_GRID.shape)
    for label, span_years in spans.items():
        stem = output / str(label) / "anat" / f"{label}_hemi-{hemi}_space-{TEMPLATE_SPACE}_desc-"
        paths = [Path(f"{stem}{ending}.nii.gz") for ending in ("logjacobian_statmap", "hippocampus_mask")]
        if not all(path.exists() for path in paths):
            continue
        try:
            jacobian, inside = (load_values(path, BOX_GRID.shape) for path in paths)
        except InputError as error:
            notes.append(f"{label} is not in the maps: {error}")
            continue
        # Smoothed within the hippocampus, or the fluid's gain beside it would cancel its loss.
        blurred = smooth(
            Image(np.stack([jacobian * inside, inside], axis=3), BOX_GRID.affine),
            settings.map_fwhm_mm / 2.355,
        ).data
        rates[str(label)] = (blurred[..., 0] / (blurred[..., 1] + 1e-3))[_REGION] / np.float32(span_years)
        votes += inside
    if rates and len(rates) < len(spans):
        notes.append(
            f"The {hemi} maps hold {len(rates)} of {len(spans)} people: the others' images are not there."
        )
    return rates, (votes > len(rates) / 2) & _REGION
