"""Stages 2 to 4 for one image that belongs to no study."""

from dataclasses import dataclass
from pathlib import Path

from longhippo.box import HEMIS
from longhippo.configs.prepare import PrepareSettings
from longhippo.errors import InputError
from longhippo.image import Array, Image
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.cropped import place_crop
from longhippo.preprocess.locate import locate_side
from longhippo.preprocess.prepare import PreparedScan, prepare_scan

# A box around one hippocampus is shorter than this along every axis, and a head is longer along some.
_LONGEST_CROP_MM = 120.0


@dataclass(frozen=True, eq=False)
class Box:
    """One hippocampus: the scan's own voxels around it, in box space."""

    crop: Image
    box_from_scan: Array


def box_of_scan(scan: PreparedScan, hemi: str) -> Box:
    """Locate one hippocampus in a single prepared scan."""
    space = mean_space([scan.image], [scan.scan_from_template])
    side = locate_side([scan.image], space.scan_from_subject, space.subject_from_template, hemi)
    return Box(side.crops[0], side.box_from_scan[0])


def find_boxes(path: Path, cropped: bool, settings: PrepareSettings | None = None) -> dict[str, Box]:
    """Locate both hippocampi of a head, or with `cropped` the one left hippocampus that the image shows."""
    image = load_scan(path).image
    longest_mm = max(image.grid.spacing_mm * image.grid.shape)
    if cropped != (longest_mm < _LONGEST_CROP_MM):
        expected, cure = (
            ("one hippocampus", "Leave out") if cropped else ("a whole brain", "If it is a cropped ROI, pass")
        )
        raise InputError(f"{path} is {longest_mm:.0f} mm long, which is not {expected}.\n{cure} --cropped.")
    if cropped:
        return {"L": Box(*place_crop(image))}
    prepared = prepare_scan(image, str(path), settings)
    return {hemi: box_of_scan(prepared, hemi) for hemi in HEMIS}
