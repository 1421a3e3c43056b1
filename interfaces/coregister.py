"""A visit's T2w on files, moved into the space of its T1w."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.core.findings import Findings, Measure
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.coregister import coregister_t2
from longhippo.results.qc.rules import RULES


class CoregisterOutputs(TypedDict):
    """What `Coregister` hands on; its docstring describes each output."""

    t2: Path | None
    findings: Path | None


def coregister(*, t2w: Path | None, image: Path, pose: Path, out_dir: Path) -> CoregisterOutputs:
    """Register a visit's T2w to its T1w. One that does not fit is flagged, and not handed on."""
    if t2w is None:
        return CoregisterOutputs(t2=None, findings=None)
    scan = load_scan(t2w)
    moved, fit = coregister_t2(scan.image, read_image(image), np.array(read_json(pose)["scan_from_template"]))
    findings = Findings(measures=[Measure(None, "t2_fit", fit)], notes=scan.notes)
    return CoregisterOutputs(
        t2=write_image(out_dir / "t2.nii", moved) if RULES["t2_fit"].status(fit) == "pass" else None,
        findings=write_findings(out_dir / "findings.json", findings),
    )


class Coregister(Stage, function=coregister):
    """Register a visit's T2w rigidly to its T1w.

    Parameters
    ----------
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    t2w : the visit's T2w; with None, both outputs are None
    image : the visit's prepared T1w, from `Prepare`
    pose : the visit's pose, from `Prepare`

    Outputs
    -------
    t2 : the normalised T2w, with an affine into the T1w's scanner space; None if it does not fit
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(10, 0.5, gb_per_megavoxel=0.03)
