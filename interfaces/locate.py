"""Stage 4 on files: a crop of every visit around each hippocampus."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.box import HEMIS
from longhippo.core.findings import Findings, Volume
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image, write_json
from longhippo.preprocess.locate import crop, intracranial_volume_mm3, locate_side


class LocateOutputs(TypedDict):
    """What `Locate` hands on; its docstring describes each output."""

    left: list[Path]
    right: list[Path]
    left_t2: list[Path | None]
    right_t2: list[Path | None]
    location: Path
    findings: Path


def locate(
    *, images: list[Path], alignment: Path, t2: list[Path | None] | None = None, out_dir: Path
) -> LocateOutputs:
    """Crop every visit around each hippocampus, and estimate the intracranial volume."""
    space = read_json(alignment)
    scan_from_subject = [np.array(matrix) for matrix in space["scan_from_subject"]]
    subject_from_template = np.array(space["subject_from_template"])

    def locate_hemi(hemi: str) -> tuple[list[Array], list[Path], list[Path | None]]:
        stretches = np.array(space["stretches"][hemi]) if "stretches" in space else np.eye(4)
        poses = list(np.array(scan_from_subject) @ stretches)
        side = locate_side(map(read_image, images), poses, subject_from_template, hemi)
        crops = [write_image(out_dir / f"{hemi}-{n}-t1.nii", image) for n, image in enumerate(side.crops)]
        t2_crops = [
            path
            and write_image(out_dir / f"{hemi}-{n}-t2.nii", crop(read_image(path), side.box_from_scan[n]))
            for n, path in enumerate(t2 or [None] * len(images))
        ]
        return side.box_from_scan, crops, t2_crops

    (left_boxes, left, left_t2), (right_boxes, right, right_t2) = parallel_map(locate_hemi, HEMIS)
    icv_mm3 = intracranial_volume_mm3(subject_from_template)
    findings = Findings([Volume(visit, "icv", "template", icv_mm3) for visit in range(len(images))])
    location = {**space, "box_from_scan": {"L": left_boxes, "R": right_boxes}}
    return LocateOutputs(
        left=left,
        right=right,
        left_t2=left_t2,
        right_t2=right_t2,
        location=write_json(out_dir / "location.json", location),
        findings=write_findings(out_dir / "findings.json", findings),
    )


class Locate(Stage, function=locate):
    """Crop an ROI around each hippocampus at every visit, and estimate the intracranial volume.

    Parameters
    ----------
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : each visit's prepared scan, from `Prepare`
    alignment : the transforms, from `Align`
    t2 : optional: each visit's T2w, from `Coregister`

    Outputs
    -------
    left : the left ROI at each visit, in box space
    right : the right ROI at each visit, mirrored to look like a left one
    left_t2 : the left ROI of each T2w, or None
    right_t2 : the right ROI of each T2w, or None
    location : `box_from_scan` of each side and visit (JSON)
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1, 0.4, gb_per_visit=0.02, gb_per_megavoxel=0.01, threads=2)
