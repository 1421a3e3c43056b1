"""In place of stage 2, on files: a scan whose bias field the lab has corrected already."""

from pathlib import Path

import numpy as np

from longhippo.core.errors import InputError
from longhippo.core.image import Image
from longhippo.interfaces.prepare import PrepareOutputs, write_prepared
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.images.nifti import load_scan
from longhippo.models.template import brain_grid
from longhippo.preprocess.intensity import from_zero, white_matter_mode
from longhippo.preprocess.pose import MIN_FIT, find_pose
from longhippo.preprocess.prepare import inspected


def adopt(*, scan: Path, out_dir: Path) -> PrepareOutputs:
    """Find the head's pose, scale white matter to 1 and mend lost or doubled slices, and change no more."""
    loaded = load_scan(scan)
    image = from_zero(loaded.image)
    pose = find_pose(image)
    if pose.fit < MIN_FIT:
        raise InputError(
            f"{scan} fits the template with r = {pose.fit:.2f}, and at least {MIN_FIT} is needed.\n"
            "Give a T1-weighted scan of the whole brain, in its native space."
        )
    white_matter = np.float32(white_matter_mode(image, pose.scan_from_template))
    grid = brain_grid(8.0).moved(pose.scan_from_template)
    divisor = Image(np.full(grid.shape, white_matter), grid.affine)
    prepared = inspected(image, image.with_data(image.data / white_matter), divisor, pose)
    return write_prepared(prepared, loaded.notes, out_dir)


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
    ceiling : the intensity at which the image is saturated, at each place; None if it is not
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(5, 0.5, gb_per_megavoxel=0.03)
