"""Stage 6 on files: one side's outline at every visit."""

from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.backends import Backend
from longhippo.core.errors import UsageError
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image
from longhippo.io.images.nifti import load_labels
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX, hippocampus_labels
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import Outlines, outline_visits, with_edits

METHOD = "olm-acm"
# Another machine or backend may tip this many border voxels. Fewer are no correction.
_LEAST_EDITED_VOXELS = 4


class OutlineOutputs(TypedDict):
    """What `Outline` hands on; its docstring describes each output."""

    outlines: list[Path]
    mean_outline: Path
    template_warp: Path
    findings: Path


def outline(
    *,
    images: list[Path],
    model: Path | None = None,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    edits: list[Path | None] | None = None,
    location: Path | None = None,
    hemi: Literal["L", "R"] = "L",
    out_dir: Path,
) -> OutlineOutputs:
    """Segment one hippocampus at every visit, take in manual edits, and write the results."""
    found = outline_visits([read_image(path) for path in images], load_atlases(model), settings, backend)
    mean = found.mean
    shares = found.visits
    notes = []
    if masks := _corrections(found, edits or [], location, hemi):
        mean, shares = with_edits(found, masks)
        if len(masks) < len(images):
            notes.append("The correction by hand was carried to the other visits by registration.")
    volumes = []
    for visit, share in enumerate(shares):
        parts = {"hippocampus": share.data}
        if found.head_fractions:
            head = share.data * found.head_fractions[visit]
            parts |= {"head": head, "body_tail": share.data - head}
        volumes += [
            Volume(visit, name, METHOD, float(part.sum(dtype=float) * share.grid.voxel_mm3))
            for name, part in parts.items()
        ]
    measures = [Measure(None, metric, value) for metric, value in found.figures().items()]
    measures += [Measure(visit, "outline_edited", 1) for visit in masks]
    return OutlineOutputs(
        outlines=[write_image(out_dir / f"outline-{visit}.nii", share) for visit, share in enumerate(shares)],
        mean_outline=write_image(out_dir / "mean-outline.nii", mean),
        template_warp=write_image(out_dir / "template-warp.nii", found.template_warp),
        findings=write_findings(out_dir / "findings.json", Findings(volumes, measures, notes)),
    )


def _corrections(
    found: Outlines, edits: list[Path | None], location: Path | None, hemi: str
) -> dict[int, Image]:
    """Give the edits that change this side, as masks in box space."""
    masks = {}
    for visit, path in enumerate(edits):
        if path is None:
            continue
        if location is None:
            raise UsageError(
                f"{path} cannot be placed in the ROI.\nConnect Locate's location beside the edits."
            )
        box_from_scan = np.array(read_json(location)["box_from_scan"][hemi][visit])
        block = load_labels(path).moved(box_from_scan).cropped_to(found.mean.grid, margin_voxels=2)
        drawn = block.data == HIPPOCAMPUS_INDEX[hemi]
        automatic = hippocampus_labels({hemi: found.visits[visit]}, block.grid).data > 0
        if drawn.any() and np.count_nonzero(drawn != automatic) >= _LEAST_EDITED_VOXELS:
            masks[visit] = block.with_data(drawn.astype(np.float32))
    return masks


class Outline(Stage, function=outline):
    """Segment one hippocampus at every visit (OLM-ACM, Zarpalas 2014).

    Parameters
    ----------
    settings : the [outline] table of the settings
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    hemi : the side, "L" or "R"; needed for `edits`
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, from `Locate` or a later stage
    edits : optional: for each visit, a label map corrected by hand on the raw scan's grid, or None
    location : the ROIs' transforms, from `Locate`; needed for `edits`

    Outputs
    -------
    outlines : for each visit, the partial volume of hippocampus in each voxel
    mean_outline : the same in the mean of the visits
    template_warp : where each voxel of the template's ROI lies in this person's, in mm
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(4, 0.55, gb_per_visit=0.02, threads=4)
