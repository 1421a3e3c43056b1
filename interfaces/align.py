"""Stage 3 on files: the rigid transforms to the person's mean space."""

from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from longhippo.box import HEMIS, template_from_box
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_json
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.placement import place_visits


class AlignOutputs(TypedDict):
    alignment: Path
    findings: Path


def align(
    *,
    images: list[Path],
    poses: list[Path],
    correct_scaling: bool = False,
    undistort: bool = False,
    out_dir: Path,
) -> AlignOutputs:
    affines = [np.array(read_json(path)["scan_from_template"]) for path in poses]
    space = mean_space(map(read_image, images), affines)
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
        findings=write_findings(out_dir / "findings.json", placed.findings),
    )


class Align(Stage, function=align):
    """Find the rigid mean space of a person's visits.

    Inputs
    ------
    images, poses : of each visit, from Prepare
    correct_scaling : undo the scanner's scale, as the skull shows it
    undistort : else undo scale and distortion at each hippocampus, where the skull shows them clearly

    Outputs
    -------
    alignment : scan_from_subject of each visit, subject_from_template, and each side's stretches (JSON)
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1.5, 0.4, gb_per_visit=0.02, gb_per_megavoxel=0.01, fewest_visits=2)
