"""In place of stage 6, on files: the lab's own hippocampus labels, carried into box space."""

from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID
from longhippo.core.errors import InputError, UsageError
from longhippo.core.image import Image, resample
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_json, write_image
from longhippo.io.images.nifti import load_labels

_LEAST_FRACTION_IN_BOX = 0.9


class PlaceLabelsOutputs(TypedDict):
    """What `PlaceLabels` hands on; its docstring describes each output."""

    mean_outline: Path


def place_labels(
    *,
    labels: list[Path | None],
    values: list[int],
    location: Path,
    hemi: Literal["L", "R"] = "L",
    out_dir: Path,
) -> PlaceLabelsOutputs:
    """Average the label maps that are given."""
    box_from_scan = np.array(read_json(location)["box_from_scan"][hemi])
    if len(labels) != len(box_from_scan) or not any(labels):
        raise UsageError(
            f"There are {len(box_from_scan)} visits, but the label maps are {labels}.\n"
            "Give one for each visit, in order, and None for a visit that has none."
        )
    placed = [_in_box(path, values, box_from_scan[visit], hemi) for visit, path in enumerate(labels) if path]
    mean = Image(np.mean(placed, axis=0), BOX_GRID.affine)
    return PlaceLabelsOutputs(mean_outline=write_image(out_dir / "mean-outline.nii", mean))


def _in_box(path: Path, values: list[int], box_from_scan: Array, hemi: str) -> Array:
    stored = load_labels(path)
    mask = stored.with_data(np.isin(stored.data, values).astype(np.float32))
    drawn_mm3 = mask.data.sum() * mask.grid.voxel_mm3
    if not drawn_mm3:
        raise InputError(f"{path} has none of the labels {values}.\nGive the values of the hippocampus.")
    partial_volume = resample(mask.moved(box_from_scan), BOX_GRID).data
    inside = partial_volume.sum() * BOX_GRID.voxel_mm3 / drawn_mm3
    if inside < _LEAST_FRACTION_IN_BOX:
        raise InputError(
            f"Only {inside:.0%} of the labels {values} in {path} lie at the hippocampus of side {hemi}.\n"
            "Check the values and the side, and that the map lies over this visit's scan."
        )
    return partial_volume


class PlaceLabels(Stage, function=place_labels):
    """Take a segmentation that was made elsewhere, in place of `Outline`.

    Parameters
    ----------
    hemi : the side, "L" or "R"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    labels : for each visit, a label map that lies over its scan, or None
    values : the labels that together are this side's hippocampus
    location : the ROIs' transforms, from `Locate`

    Outputs
    -------
    mean_outline : the partial volume of hippocampus, for `Subfields` or as the regions of `Atrophy`
    """

    needs = Needs(0.5, 0.4, gb_per_megavoxel=0.02)
