"""In place of stage 2, on files: a scan whose bias field the lab has corrected already."""

from pathlib import Path

import numpy as np

from longhippo.core.errors import InputError
from longhippo.core.findings import Findings, Measure
from longhippo.interfaces.prepare import PrepareOutputs
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import write_findings, write_image, write_json
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.intensity import from_zero, white_matter_mode
from longhippo.preprocess.pose import MIN_FIT, find_pose


def adopt(*, scan: Path, out_dir: Path) -> PrepareOutputs:
    """Find the head's pose and scale white matter to 1. The voxels are changed in no other way."""
    loaded = load_scan(scan)
    image = from_zero(loaded.image)
    pose = find_pose(image)
    if pose.fit < MIN_FIT:
        raise InputError(
            f"{scan} fits the template with r = {pose.fit:.2f}, and at least {MIN_FIT} is needed.\n"
            "Give a T1-weighted scan of the whole brain, in its native space."
        )
    scaled = image.data / np.float32(white_matter_mode(image, pose.scan_from_template))
    measures = [Measure(None, "template_fit", pose.fit), Measure(None, "brain_shown", pose.shown_share)]
    findings = Findings(measures=measures, notes=loaded.notes)
    return PrepareOutputs(
        image=write_image(out_dir / "prepared.nii", image.with_data(scaled)),
        pose=write_json(out_dir / "pose.json", {"scan_from_template": pose.scan_from_template}),
        findings=write_findings(out_dir / "findings.json", findings),
    )


class Adopt(Stage, function=adopt):
    """Take a scan that was preprocessed elsewhere, in place of `Prepare`.

    Parameters
    ----------
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    scan : one visit's T1w, bias corrected and in its native space

    Outputs
    -------
    image : the scan, with white matter scaled to 1
    pose : the affine transform `scan_from_template` (JSON)
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(5, 0.5, gb_per_megavoxel=0.03)
