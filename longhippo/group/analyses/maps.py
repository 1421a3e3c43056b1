"""Where the groups' atrophy differs: t-maps of the yearly log Jacobian, in template space (Das 2012)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, HEMIS, template_from_box
from longhippo.core.errors import InputError
from longhippo.core.image import Image, smooth
from longhippo.core.structures import WHOLE
from longhippo.group.markup import SIDES, paragraph
from longhippo.group.panels import PAGE_INCHES
from longhippo.group.parts import File, Part, Picture, Provenance, Section, Sentence
from longhippo.group.stats.lines import independent_columns
from longhippo.group.stats.voxelwise import voxel_tests
from longhippo.group.study import Study
from longhippo.io.images.nifti import load_values
from longhippo.models.template import template_box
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


def analyse(study: Study) -> Iterator[Part]:
    """Test each group against the reference on each side, or a single group against no change."""
    settings = study.settings
    maps = list(_group_maps(study))
    files = {}
    for found in maps:
        label = f"{study.design.levels.index(found.group)}{re.sub('[^A-Za-z0-9]', '', found.group)[:40]}"
        for kind, data in (("t", found.t), ("pfwe", found.p_fwe), ("pfdr", found.p_fdr)):
            name = f"group-{label}_hemi-{found.hemi}_space-{TEMPLATE_SPACE}_stat-{kind}_statmap.nii.gz"
            yield File(name, Image(data, template_from_box(found.hemi) @ BOX_GRID.affine))
            files[name] = {"group": found.group, "against": found.against, "people": found.people}
    yield Provenance(maps=files)
    if not maps:
        return
    yield Sentence(
        f"Yearly log Jacobians were smoothed by {settings.map_fwhm_mm:g} mm FWHM and tested voxel by "
        f"voxel{study.covariates.clause}; the family-wise error was controlled by {settings.permutations} "
        "sign flips of the residuals (Freedman and Lane 1983)."
    )
    yield Section("maps", "Maps", "Maps")
    yield paragraph(
        "The maps show the t statistic of local change per year (the log Jacobian) in template space{}, in "
        "coronal slices from head to tail and then in a sagittal one. Blue means faster atrophy. Yellow "
        "encloses a two-sided p &lt; 0.05, corrected by permutation.",
        study.covariates.clause,
    )
    limit = max(4.0, *(float(np.percentile(np.abs(found.t[found.mask]), 95)) for found in maps))
    for found in maps:
        yield paragraph(
            "<b>{}</b>: {} against {}, {} people; {} voxels pass by permutation, and {} by FDR.",
            *(SIDES[found.hemi].capitalize(), found.group, found.against or "no change", found.people),
            *((found.p_fwe < 0.05).sum(), (found.p_fdr < 0.05).sum()),
        )
        yield Picture(f"map-{found.group}-{found.hemi}", "t-map", partial(_slices, found, limit))


def _group_maps(study: Study) -> Iterator[GroupMap]:
    design = study.design
    rated = study.change.query(f"structure == '{WHOLE}' and method == 'dbm'").dropna(
        subset="rate_pct_per_year"
    )
    for hemi in HEMIS:
        spans = rated[rated["hemi"] == hemi].set_index("participant_id")["span_years"]
        rates, mask = _yearly_maps(study, hemi, spans)
        if not mask.any():
            continue
        groups = design.groups.loc[list(rates)]
        for level in design.levels[1:] or design.levels:
            against = None if level == design.reference else design.reference
            chosen = groups[groups.isin([level, design.reference])]
            members = (chosen == level).to_numpy() if against else None
            columns = study.covariates.of(chosen.index)
            columns = columns[:, independent_columns(columns)]
            if obstacle := _obstacle(members, columns):
                study.notes.append(f"The group {level} has no {hemi} map: {obstacle}.")
                continue
            values = np.array([rates[label][mask[_REGION]] for label in chosen.index])
            tests = voxel_tests(values, members, study.settings.permutations, columns)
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


def _yearly_maps(study: Study, hemi: str, spans: pd.Series) -> tuple[dict[str, Array], Array]:
    """Each person's map within `_REGION`, and the voxels that are hippocampus in half of them."""
    rates = {}
    votes = np.zeros(BOX_GRID.shape)
    for label, span_years in spans.items():
        stem = study.output / str(label) / "anat" / f"{label}_hemi-{hemi}_space-{TEMPLATE_SPACE}_desc-"
        paths = [Path(f"{stem}{ending}.nii.gz") for ending in ("logjacobian_statmap", "hippocampus_mask")]
        if not all(path.exists() for path in paths):
            continue
        try:
            jacobian, inside = (load_values(path, BOX_GRID.shape) for path in paths)
        except InputError as error:
            study.notes.append(f"{label} is not in the maps: {error}")
            continue
        # Smoothed within the hippocampus, or the CSF's gain beside it would cancel its loss.
        blurred = smooth(
            Image(np.stack([jacobian * inside, inside], axis=3), BOX_GRID.affine),
            study.settings.map_fwhm_mm / 2.355,
        ).data
        rates[str(label)] = (blurred[..., 0] / (blurred[..., 1] + 1e-3))[_REGION] / np.float32(span_years)
        votes += inside
    if rates and len(rates) < len(spans):
        study.notes.append(
            f"The {hemi} maps hold {len(rates)} of {len(spans)} people: the others' images are not there."
        )
    return rates, (votes > len(rates) / 2) & _REGION


def _slices(found: GroupMap, limit: float) -> Figure:
    """Draw a group's t-map in four coronal slices from head to tail, and a sagittal one."""
    figure = Figure(figsize=(PAGE_INCHES, 1.2), layout="constrained")
    inside = np.argwhere(found.mask)
    across = slice(None, None, 1 if found.hemi == "L" else -1)
    cuts = [np.s_[across, int(y), :] for y in np.percentile(inside[:, 1], [85, 62, 38, 12])]
    cuts.append(np.s_[int(np.median(inside[:, 0])), :, :])  # type: ignore[arg-type]
    for axes, cut in zip(figure.subplots(1, len(cuts), width_ratios=[52] * 4 + [68]), cuts, strict=True):
        axes.imshow(template_box().data[cut].T, cmap="gray", origin="lower", interpolation="bicubic")
        picture = axes.imshow(
            np.ma.array(found.t, mask=~found.mask)[cut].T,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            origin="lower",
        )
        if (found.p_fwe[cut] < 0.05).any():
            axes.contour(found.p_fwe[cut].T < 0.05, [0.5], colors="yellow", linewidths=1)
        axes.set_axis_off()
    figure.colorbar(picture, ax=figure.axes, label="t", shrink=0.9)
    return figure
