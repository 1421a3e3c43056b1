"""Stage 3 on files: the rigid transforms to the person's mean space."""

from functools import partial
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from longhippo.core.box import HEMIS, template_from_box
from longhippo.core.findings import Findings
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image, write_json
from longhippo.preprocess.align import CAPPED_NOTE, capped_alike, mean_space, place_visits


class AlignOutputs(TypedDict):
    """What `Align` hands on; its docstring describes each output."""

    alignment: Path
    images: list[Path]
    findings: Path


def align(
    *,
    images: list[Path],
    poses: list[Path],
    ceilings: list[Path | None] | None = None,
    correct_scaling: bool = False,
    undistort: bool = False,
    out_dir: Path,
) -> AlignOutputs:
    """Find the mean space of the prepared scans, and the scanner's geometry in each."""
    affines = [np.array(read_json(path)["scan_from_template"]) for path in poses]
    space = mean_space(map(read_image, images), affines)
    findings = Findings()
    if ceilings:
        limits = [read_image(path) if path else None for path in ceilings]
        scans = capped_alike(partial(map, read_image, images), limits, space)
        if capped := [write_image(out_dir / f"capped-{n}.nii", image) for n, image in enumerate(scans)]:
            images = capped
            findings = Findings(notes=[CAPPED_NOTE])
    hippocampi_mm = [(space.subject_from_template @ template_from_box(hemi))[:3, 3] for hemi in HEMIS]
    placed = place_visits(
        lambda: map(read_image, images),
        space,
        hippocampi_mm,
        correct_scaling=correct_scaling,
        undistort=undistort,
    )
    alignment: dict[str, Any] = {
        "scan_from_subject": placed.scan_from_subject,
        "subject_from_template": space.subject_from_template,
    }
    if placed.geometry:
        alignment["stretches"] = dict(zip(HEMIS, np.swapaxes(placed.geometry.stretches, 0, 1), strict=True))
    return AlignOutputs(
        alignment=write_json(out_dir / "alignment.json", alignment),
        images=images,
        findings=write_findings(out_dir / "findings.json", findings + placed.findings),
    )


class Align(Stage, function=align):
    """Register a person's visits rigidly to a mean space that favours none of them.

    Parameters
    ----------
    correct_scaling : undo a change of the scanner's scale, measured on the skull
    undistort : otherwise, undo scale and distortion at each hippocampus, where the skull shows them clearly
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : each visit's prepared scan, from `Prepare`
    poses : each visit's pose, from `Prepare`
    ceilings : optional: each visit's ceiling, from `Prepare`

    Outputs
    -------
    alignment : each visit's `scan_from_subject`, `subject_from_template`, and each side's stretches (JSON)
    images : the scans for later stages: the same files; with `ceilings`, cut off alike if one is saturated
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1.5, 0.4, gb_per_visit=0.02, gb_per_megavoxel=0.01, fewest_visits=2)
