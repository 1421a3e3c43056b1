"""Stage 6's result: one hippocampus at every visit, with corrections by hand taken in, and its volumes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image, resample, transform_points
from longhippo.core.structures import WHOLE
from longhippo.preprocess.locate import padded_box
from longhippo.segmentation.multiatlas.atlas import Atlases
from longhippo.segmentation.multiatlas.outline import Edit, Outlines, outline_visits, with_edits

METHOD = "olm-acm"
# Another machine or backend may tip this many border voxels. Fewer are no correction.
_LEAST_EDITED_VOXELS = 4


@dataclass(frozen=True, eq=False)
class Hippocampus:
    """The partial volume of hippocampus at each visit and in their mean, in box space."""

    visits: Sequence[Image]
    mean: Image
    template_warp: Image
    findings: Findings
    automatic: Outlines | None = None
    """The segmentations as they were, if a correction by hand changed them."""


def measure_hippocampus(
    crops: Sequence[Image],
    edits: Mapping[int, Image],
    atlases: Atlases,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    unharmonised: Sequence[Image] | None = None,
) -> Hippocampus:
    """Segment the hippocampus and sum its volumes. `edits` are masks that were drawn by hand, by visit."""
    found = outline_visits(crops, atlases, settings, backend, unharmonised)
    masks = _corrections(found, edits)
    mean, visits = with_edits(found, masks) if masks else (found.mean, found.visits)
    volumes = []
    for visit, outline in enumerate(visits):
        parts = {WHOLE: outline.data}
        if found.head_fractions:
            head = outline.data * found.head_fractions[visit]
            parts |= {"head": head, "body_tail": outline.data - head}
        volumes += [
            Volume(visit, name, METHOD, float(part.sum(dtype=float) * outline.grid.voxel_mm3))
            for name, part in parts.items()
        ]
    measures = [Measure(None, metric, value) for metric, value in found.figures().items()]
    measures += [Measure(visit, "outline_edited", 1) for visit in masks]
    carried = 0 < len(masks) < len(crops)
    notes = ["The correction by hand was carried to the other visits by registration."] if carried else []
    return Hippocampus(
        visits, mean, found.template_warp, Findings(volumes, measures, notes), found if masks else None
    )


def in_shared_box(visits: Sequence[Hippocampus], shared_from_visit: Sequence[Array]) -> Hippocampus:
    """Join visits that were each segmented alone, in a box of their own."""
    moved = list(zip(visits, shared_from_visit, strict=True))
    outlines = [found.visits[0].moved(move) for found, move in moved]
    grid = padded_box(4.0)
    mean = Image(np.mean([resample(outline, grid).data for outline in outlines], axis=0), grid.affine)
    warps = [transform_points(move, found.template_warp.data) for found, move in moved]
    mean_warp = visits[0].template_warp.with_data(np.mean(warps, axis=0).astype(np.float32))
    findings = sum((found.findings.of_visit(visit) for visit, found in enumerate(visits)), Findings())
    unfiltered = Findings(notes=["The temporal filter was skipped: each visit is segmented alone."])
    return Hippocampus(outlines, mean, mean_warp, findings + unfiltered)


def _corrections(found: Outlines, edits: Mapping[int, Image]) -> dict[int, Edit]:
    """Keep the edits that change this side."""
    masks = {}
    for visit, edit in edits.items():
        drawn = edit.cropped_to(found.mean.grid, margin_voxels=2)
        automatic = resample(found.visits[visit], drawn.grid, order=3).data >= 0.5
        changed = drawn.data != automatic
        if drawn.data.any() and np.count_nonzero(changed) >= _LEAST_EDITED_VOXELS:
            masks[visit] = Edit(drawn, changed)
    return masks
