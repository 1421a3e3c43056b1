"""Stage 3 on files: the rigid transforms to the person's mean space."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.findings import Findings, Measure
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_json
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.skull import skull_scalings


class AlignOutputs(TypedDict):
    alignment: Path
    findings: Path


def align(
    *, images: list[Path], poses: list[Path], correct_scaling: bool = False, out_dir: Path
) -> AlignOutputs:
    affines = [np.array(read_json(path)["scan_from_template"]) for path in poses]
    space = mean_space(map(read_image, images), affines)
    placements, notes = space.scan_from_subject, []
    measures = [Measure(visit, "visit_similarity", value) for visit, value in enumerate(space.similarity)]
    if len(images) > 1:
        scalings = skull_scalings(map(read_image, images), placements, space.subject_from_template)
        metric = "corrected_scale_pct" if correct_scaling else "skull_scale_pct"
        measures += [Measure(n, metric, 100 * (np.linalg.det(s) - 1)) for n, s in enumerate(scalings or [])]
        if scalings is None:
            notes.append("A scan shows no skull, so a change of the scanner's scale would pass for atrophy.")
        elif correct_scaling:
            placements = [
                placement @ scaling for placement, scaling in zip(placements, scalings, strict=True)
            ]
            notes.append("Volumes are corrected for the scanner's scale, as the skull shows it.")
    alignment = {"scan_from_subject": placements, "subject_from_template": space.subject_from_template}
    return AlignOutputs(
        alignment=write_json(out_dir / "alignment.json", alignment),
        findings=write_findings(out_dir / "findings.json", Findings(measures=measures, notes=notes)),
    )


class Align(Stage, function=align):
    """Find the rigid mean space of a person's visits.

    Inputs
    ------
    images, poses : of each visit, from Prepare
    correct_scaling : undo the scanner's scale, as the skull shows it

    Outputs
    -------
    alignment : scan_from_subject of each visit, and subject_from_template (JSON)
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1.5, 0.4, gb_per_visit=0.02, gb_per_megavoxel=0.01, fewest_visits=2)
