"""Stage 7: one side's subfields at every visit, fitted together or each alone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.configs.mesh import MeshSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.findings import Fact, Findings, Measure, Volume
from longhippo.core.image import Grid, Image, coverage, resample
from longhippo.core.overlap import dice
from longhippo.segmentation.mesh.atlas import MeshAtlas
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import Segmenter, majority_labels

METHOD = "mesh"
_THICKEST_T2_MM = 2.6
_LEAST_T2_COVERAGE = 0.9
# A segmentation that overlaps its correction less than this had failed, and is no start for the mesh.
_LEAST_KEPT_DICE = 0.75
_REDRAWN = "The correction by hand redrew much of the hippocampus, so all its subfields were fitted anew."
_UNGUIDED = "The mesh was not guided by registration, so its change can miss a third of a loss or more."
_MIXED_CHANNELS = "Only some visits' subfields used a T2w, which can look like change in the mesh volumes."


@dataclass(frozen=True, eq=False)
class Automatic:
    """The whole hippocampus in the mean and at each visit, before any correction by hand."""

    mean: Image
    visits: Sequence[Image]


@dataclass(frozen=True, eq=False)
class SubfieldMaps:
    """One side's subfields, on one grid. `regions` and `structures` are as from `Segmenter.regions`."""

    labels: list[Image]
    probabilities: Iterable[Image]
    """Made one visit at a time, as they are large. Empty unless the settings ask for them."""
    regions: Image
    first_regions: Image
    structures: dict[str, list[int]]
    findings: Findings


def segment_subfields(
    atlas: MeshAtlas,
    t1: Sequence[Image],
    t2: Sequence[Image],
    mean_outline: Image,
    outlines: Sequence[Image],
    settings: MeshSettings,
    backend: Backend = "cpu",
    automatic: Automatic | None = None,
) -> SubfieldMaps:
    """Segment the subfields at every visit, and check each mesh against that visit's outline, if given.

    If the outlines were corrected by hand, `automatic` holds them as they were. The mesh is fitted to those,
    since it would squeeze all its parts into a shortened hippocampus, and then takes in the corrections.
    """
    visits, findings = _channels(t1, t2, mean_outline) if settings.use_t2 else ([[x] for x in t1], Findings())
    outlines = outlines or [mean_outline] * len(t1)
    start = Automatic(mean_outline, outlines)
    if automatic and dice(automatic.mean.data >= 0.5, mean_outline.data >= 0.5) >= _LEAST_KEPT_DICE:
        start = automatic
    elif automatic:
        findings += Findings(notes=[_REDRAWN])
    starts = start.visits if settings.mode == "cross-sectional" else [start.mean]
    fits = fit_person(atlas, visits, starts, settings, backend).visits
    unguided = settings.mode == "longitudinal-start" or (
        settings.mode == "longitudinal" and not settings.guided
    )
    if len(t1) > 1 and unguided:
        findings += Findings(notes=[_UNGUIDED])
    segmenter = Segmenter(atlas, mean_outline, start.mean)
    total = np.zeros((segmenter.voxels.count, len(atlas.labels)), np.float32)
    labels = []
    kept = []
    for visit, (channels, fit, outline) in enumerate(zip(visits, fits, outlines, strict=True)):
        posteriors = segmenter.posteriors(fit, channels)
        if automatic:
            posteriors = segmenter.edited(posteriors.values, automatic.visits[visit], outline)
        total += posteriors.values
        if visit == 0:
            first_regions = segmenter.regions(posteriors.values, outline)[0]
        whole = resample(segmenter.outlined(posteriors.values), outline.grid)
        findings += Findings(
            [Volume(visit, name, METHOD, mm3) for name, mm3 in posteriors.volumes_mm3.items()],
            [Measure(visit, "mesh_dice", dice(whole.data >= 0.5, outline.data >= 0.5))],
        )
        labels.append(segmenter.subfield_map(posteriors.values))
        if settings.posteriors:
            kept.append(segmenter.by_subfield(posteriors.values))
    total /= len(t1)
    regions, structures = segmenter.regions(total)
    return SubfieldMaps(labels, map(segmenter.image, kept), regions, first_regions, structures, findings)


def on_shared_grid(
    visits: Sequence[SubfieldMaps], shared_from_visit: Sequence[Array], grid: Grid
) -> SubfieldMaps:
    """Join visits that were each segmented alone. Their volumes were taken before the maps are moved."""
    moved = list(zip(visits, shared_from_visit, strict=True))
    regions = [resample(found.regions.moved(move), grid, order=0) for found, move in moved]
    findings = sum((found.findings.of_visit(visit) for visit, found in enumerate(visits)), Findings())
    if len({Fact.T2_USED in found.findings.facts for found in visits}) > 1:
        findings += Findings(notes=[_MIXED_CHANNELS])
    return SubfieldMaps(
        labels=[resample(found.labels[0].moved(move), grid, order=0) for found, move in moved],
        probabilities=(
            resample(image.moved(move), grid) for found, move in moved for image in found.probabilities
        ),
        regions=majority_labels(regions),
        first_regions=regions[0],
        structures=visits[0].structures,
        findings=findings,
    )


def _channels(t1: Sequence[Image], t2: Sequence[Image], outline: Image) -> tuple[list[list[Image]], Findings]:
    """Pair each visit's T1w with its T2w, unless something speaks against that."""
    if reason := _reason_against_t2(t2, len(t1), outline):
        return [[image] for image in t1], Findings(notes=[f"Subfields use the T1w alone: {reason}."])
    return [list(pair) for pair in zip(t1, t2, strict=True)], Findings.stating(Fact.T2_USED)


def _reason_against_t2(images: Sequence[Image], visits: int, outline: Image) -> str | None:
    """Say why the T2w cannot be used. A channel that only some visits have would pass for change."""
    if len(images) < visits:
        return "not every visit has a usable T2w"
    if max(image.grid.spacing_mm.max() for image in images) > _THICKEST_T2_MM:
        return f"a T2w has slices thicker than {_THICKEST_T2_MM} mm"
    in_view = [coverage(image.grid, outline.grid)[outline.data >= 0.5].mean() for image in images]
    return "a T2w misses part of the hippocampus" if min(in_view) < _LEAST_T2_COVERAGE else None
