"""A folder of images and a folder of their label maps, matched by name and checked."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.core.errors import InputError, UsageError
from longhippo.io.images.nifti import image_name, stored_grid
from longhippo.io.images.overlay import labels_over
from longhippo.io.tables.columns import read_columns
from longhippo.io.text import listed

# A label that is no hippocampus is most often far from this size.
HIPPOCAMPUS_MM3 = (500, 9000)
_HEADER_OF_A_PAIR = re.compile(r"\.(hdr|head|par)(\.gz)?$", re.IGNORECASE)
_SUFFIX = re.compile(r"_(T1w|dseg|seg|labels?|mask|0000)$", re.IGNORECASE)


@dataclass(frozen=True)
class Labelled:
    """One training case: an image, its label map, and the person whom it shows."""

    image: Path
    labels: Path
    person: str


def nifti_files(folder: Path) -> dict[str, Path]:
    """Index a folder's images by name, less a suffix such as ``_dseg``."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder.\nGive a folder of images.")
    found: dict[str, Path] = {}
    for path in sorted(folder.glob("[!.]*")):
        name = _SUFFIX.sub("", image_name(path))
        is_image = image_name(path) != path.name and not _HEADER_OF_A_PAIR.search(path.name)
        if is_image and found.setdefault(name, path) != path:
            raise UsageError(f"{found[name]} and {path} are both the case {name}.\nRemove or rename one.")
    if not found:
        raise UsageError(
            f"{folder} holds no image, such as .nii.gz or .mgz.\nGive the folder that holds them directly."
        )
    return found


def labelled_scans(
    images: Path, labels: Path, values: Mapping[str, Sequence[int]], people: Path | None = None
) -> list[Labelled]:
    """Pair each image with its label map and check both. All faults are reported at once.

    `values` are each side's labels, and `people` is a table of case and person.
    """
    image_of = nifti_files(images)
    labels_of = nifti_files(labels)
    person_of = _people(people) if people else {name: name for name in image_of}
    faults = []
    for name, image in image_of.items():
        try:
            if name not in labels_of:
                raise InputError(f"{image} has no label map in {labels}.\nAdd one of the same name.")
            if name not in person_of:
                raise InputError(f"{people} has no row for the case {name}.\nAdd one.")
            _check(image, labels_of[name], values)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise UsageError("\n".join(faults))
    return [Labelled(image, labels_of[name], person_of[name]) for name, image in image_of.items()]


def _people(path: Path) -> dict[str, str]:
    columns = read_columns(path, ["case"]).columns
    if "person" not in columns:
        raise UsageError(f"{path} has no column person.\nGive a table with the columns case and person.")
    return {case: person for case, person in zip(columns["case"], columns["person"], strict=True) if person}


def _check(image: Path, path: Path, values: Mapping[str, Sequence[int]]) -> None:
    grid = stored_grid(path)
    scan_grid = stored_grid(image)
    # An array that was cut and kept its header may be off by one voxel, which no other check sees.
    if grid.shape != scan_grid.shape and np.allclose(grid.affine, scan_grid.affine, atol=1e-3):
        raise InputError(
            f"{path} has the header of {image} but not its size, so it may not lie on that grid.\n"
            "If a viewer shows it in place, resample it onto the image with nearest neighbours."
        )
    labels = labels_over(path, image)
    present = np.unique(labels.data[labels.data != 0]).tolist()
    for side in values.values():
        if missing := [str(value) for value in side if value not in present]:
            raise InputError(
                f"{path} has no label {listed(missing)}; it has {listed(map(str, present)) or 'none'}.\n"
                "Check --left and --right, or leave this case out."
            )
        volume_mm3 = np.isin(labels.data, side).sum() * labels.grid.voxel_mm3
        if not HIPPOCAMPUS_MM3[0] < volume_mm3 < HIPPOCAMPUS_MM3[1]:
            raise InputError(
                f"{path}: label {listed(map(str, side))} takes {volume_mm3:.0f} mm³, which is no "
                f"hippocampus.\n"
                "Check --left and --right, and the voxel size."
            )
