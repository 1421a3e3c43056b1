"""Stage 3 on files: the rigid transforms to the person's mean space."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.findings import Findings, Measure
from longhippo.io.files import read_image, read_json, write_findings, write_json
from longhippo.preprocess.align import mean_space


class AlignOutputs(TypedDict):
    alignment: Path
    findings: Path


def align(*, images: list[Path], poses: list[Path], out_dir: Path) -> AlignOutputs:
    affines = [np.array(read_json(path)["scan_from_template"]) for path in poses]
    space = mean_space(map(read_image, images), affines)
    alignment = {
        "scan_from_subject": space.scan_from_subject,
        "subject_from_template": space.subject_from_template,
    }
    measures = [Measure(visit, "visit_similarity", value) for visit, value in enumerate(space.similarity)]
    return AlignOutputs(
        alignment=write_json(out_dir / "alignment.json", alignment),
        findings=write_findings(out_dir / "findings.json", Findings(measures=measures)),
    )
