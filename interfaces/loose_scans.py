"""Several images of one person that belong to no study, prepared and put into one space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.backends.cpu import parallel_map
from longhippo.configs.settings import Settings
from longhippo.errors import InputError
from longhippo.image import Array, Image, translation
from longhippo.io.files import read_image, write_image
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.prepare import prepare_scan
from longhippo.preprocess.skull import skull_scalings
from longhippo.qc.judge import judge
from longhippo.qc.reading import Reading


@dataclass(frozen=True, eq=False)
class Aligned:
    """The prepared scans wait on disk, since a long series does not fit into memory twice."""

    files: list[Path]
    subject_from_scan: list[Array]
    subject_from_template: Array
    warnings: list[str]

    def image(self, visit: int) -> Image:
        return read_image(self.files[visit]).moved(self.subject_from_scan[visit])


def align_scans(paths: Sequence[Path], settings: Settings, scratch: Path) -> Aligned:
    def prepare(n: int) -> tuple[Path, Array]:
        scan = prepare_scan(load_scan(paths[n]).image, str(paths[n]), settings.prepare)
        return write_image(scratch / f"{n}.nii", scan.image), scan.scan_from_template

    files, poses = zip(*parallel_map(prepare, range(len(paths))), strict=True)
    space = mean_space(map(read_image, files), poses)
    placements, readings = (
        space.scan_from_subject,
        [Reading(n, None, "visit_similarity", r) for n, r in enumerate(space.similarity)],
    )
    scalings = skull_scalings(map(read_image, files), placements, space.subject_from_template) or []
    if settings.dbm.correct_scaling:
        if not scalings:
            raise InputError(f"{paths[0]} or another scan shows no skull.\nSet correct_scaling to false.")
        placements = [placement @ scaling for placement, scaling in zip(placements, scalings, strict=True)]
    else:
        readings += [
            Reading(n, None, "skull_scale_pct", 100 * (np.linalg.det(s) - 1)) for n, s in enumerate(scalings)
        ]
    warnings = []
    for check in map(judge, readings):
        text = f"{paths[check.visit or 0]}: {check.reason} ({check.metric} is {check.value:.2f})"
        if check.status == "fail":
            raise InputError(f"{text}\nGive scans of one person.")
        if check.status == "check":
            warnings.append(text)
    return Aligned(list(files), list(np.linalg.inv(placements)), space.subject_from_template, warnings)


def centred_boxes(paths: Sequence[Path], scratch: Path) -> Aligned:
    """Small boxes show too little to find a pose by, so they start with their centres together."""
    images = [load_scan(path).image for path in paths]
    files = [write_image(scratch / f"{n}.nii", image) for n, image in enumerate(images)]
    return Aligned(
        files, [translation(-image.grid.corners_mm().mean(axis=0)) for image in images], np.eye(4), []
    )
