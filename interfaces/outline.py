"""Stage 6 on files: one side's outline at every visit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.errors import UsageError
from longhippo.core.image import Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image
from longhippo.io.images.nifti import load_labels
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.measure import Hippocampus, measure_hippocampus


class OutlineOutputs(TypedDict):
    """What `Outline` hands on; its docstring describes each output."""

    outlines: list[Path]
    mean_outline: Path
    automatic_outlines: list[Path]
    automatic_mean: Path
    template_warp: Path
    findings: Path


def outline(
    *,
    images: list[Path],
    unharmonised: list[Path] | None = None,
    model: Path | None = None,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    edits: list[Path | None] | None = None,
    location: Path | None = None,
    hemi: Literal["L", "R"] = "L",
    out_dir: Path,
) -> OutlineOutputs:
    """Segment one hippocampus at every visit, take in manual edits, and write the results."""
    masks = {}
    for visit, path in enumerate(edits or []):
        if path is None:
            continue
        if location is None:
            raise UsageError(
                f"{path} cannot be placed in the ROI.\nConnect Locate's location beside the edits."
            )
        masks[visit] = read_edit(path, hemi, np.array(read_json(location)["box_from_scan"][hemi][visit]))
    crops = [read_image(path) for path in images]
    sharp = [read_image(path) for path in unharmonised or []]
    found = measure_hippocampus(crops, masks, load_atlases(model, settings.prior), settings, backend, sharp)
    return write_outlines(found, out_dir)


def read_edit(path: Path, hemi: str, box_from_scan: Array) -> Image:
    """Read one side of a label map that was corrected by hand, as a mask in box space."""
    labels = load_labels(path).moved(box_from_scan)
    return labels.with_data(labels.data == HIPPOCAMPUS_INDEX[hemi])


def write_outlines(found: Hippocampus, out_dir: Path) -> OutlineOutputs:
    """Write what was segmented."""

    def numbered(name: str, images: Sequence[Image]) -> list[Path]:
        return [write_image(out_dir / f"{name}-{visit}.nii", image) for visit, image in enumerate(images)]

    mean = write_image(out_dir / "mean-outline.nii", found.mean)
    automatic = found.automatic
    return OutlineOutputs(
        outlines=numbered("outline", found.visits),
        mean_outline=mean,
        automatic_outlines=numbered("automatic", automatic.visits) if automatic else [],
        automatic_mean=write_image(out_dir / "automatic-mean.nii", automatic.mean) if automatic else mean,
        template_warp=write_image(out_dir / "template-warp.nii", found.template_warp),
        findings=write_findings(out_dir / "findings.json", found.findings),
    )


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
    unharmonised : optional: the same before `Harmonise`; they then set the volume, and `images` its change
    edits : optional: for each visit, a label map corrected by hand on the raw scan's grid, or None
    location : the ROIs' transforms, from `Locate`; needed for `edits`

    Outputs
    -------
    outlines : for each visit, the partial volume of hippocampus in each voxel
    mean_outline : the same in the mean of the visits
    automatic_outlines : `outlines` as they were before the edits; empty if no edit changed this side
    automatic_mean : `mean_outline` as it was before the edits
    template_warp : where each voxel of the template's ROI lies in this person's, in mm
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(4, 0.55, gb_per_visit=0.02, threads=4)
