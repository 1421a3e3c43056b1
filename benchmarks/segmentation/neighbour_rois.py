"""What the benchmarks of the neighbours share: the ROIs of real scans, and the stage run alone on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import pandas as pd

from benchmarks.harness import CACHE, DATA, cached
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.box import BOX_GRID, HEMIS
from longhippo.core.image import Image, resample
from longhippo.io.files import read_image, write_image
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.harmonise.matching import harmonise_series
from longhippo.preprocess.locate import core_mask, locate_side
from longhippo.preprocess.prepare import prepare_scan
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.segmentation.neighbours.atlas import load_atlas
from longhippo.segmentation.neighbours.measure import (
    Neighbours,
    hippocampus_partial_volume,
    measure_neighbours,
)

TEST = DATA / "miccai2012" / "test"

atlas = cache(partial(load_atlas, None))


@dataclass(frozen=True)
class Roi:
    """One hemisphere in box space. `manual` holds the last scan's labels, on that scan's voxels."""

    crops: list[Image]
    outlines: list[Image]
    manual: Image


def rois(*cases: str) -> list[Roi]:
    """Give both hemispheres of one person's scans, from the cache where they are there."""
    folders = [CACHE / "neighbours" / "-".join([*cases, hemi]) for hemi in HEMIS]
    if not all((folder / "manual.nii").exists() for folder in folders):
        scans = [prepare_scan(load_scan(TEST / "images" / f"{case}.nii.gz").image, case) for case in cases]
        images = [scan.image for scan in scans]
        space = mean_space(images, [scan.scan_from_template for scan in scans])
        manual = load_labels(TEST / "labels" / f"{cases[-1]}.nii.gz")
        for hemi, folder in zip(HEMIS, folders, strict=True):
            side = locate_side(images, space.scan_from_subject, space.subject_from_template, hemi)
            outlines = outline_visits(harmonised(side.crops), load_atlases(None), OutlineSettings()).visits
            for visit, crop in enumerate(side.crops):
                write_image(folder / f"crop-{visit}.nii", crop)
                write_image(folder / f"outline-{visit}.nii", outlines[visit])
            in_box = manual.moved(side.box_from_scan[-1])
            write_image(folder / "manual.nii", resample(in_box, side.crops[-1].grid, order=0))
    return [
        Roi(
            crops=[read_image(folder / f"crop-{visit}.nii") for visit in range(len(cases))],
            outlines=[read_image(folder / f"outline-{visit}.nii") for visit in range(len(cases))],
            manual=read_image(folder / "manual.nii"),
        )
        for folder in folders
    ]


def harmonised(crops: Sequence[Image]) -> Sequence[Image]:
    """Harmonise as the participant level does."""
    return harmonise_series(crops, Image(core_mask(), BOX_GRID.affine)).images if len(crops) > 1 else crops


def measure(crops: Sequence[Image], outlines: Sequence[Image]) -> Neighbours:
    """Run the stage."""
    return measure_neighbours(harmonised(crops), hippocampus_partial_volume(outlines), atlas())


def change_pct(volumes_mm3: Array) -> Array:
    """Give the change from the first of two visits to the second."""
    return 100 * (volumes_mm3[1] / volumes_mm3[0] - 1)


def gathered(function: Any, cases: Sequence[str]) -> pd.DataFrame:
    """Collect the rows of every case."""
    parts = [cached(f"neighbours-{function.__name__}-{case}", partial(function, case)) for case in cases]
    return pd.DataFrame([row for part in parts for row in part])
