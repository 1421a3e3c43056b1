"""Single images on files: their label maps, and how those agree with given ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.backends import Backend
from longhippo.core.image import Image
from longhippo.core.overlap import dice, surface_distances_mm
from longhippo.core.rules import Reading
from longhippo.io.images.nifti import stored_grid
from longhippo.preprocess.single import find_boxes
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX, hippocampus_labels
from longhippo.results.qc.judge import Check, judge
from longhippo.segmentation.gdiseg.segment import segment_crop
from longhippo.segmentation.multiatlas.atlas import Atlases
from longhippo.segmentation.multiatlas.outline import outline_visits


@dataclass(frozen=True, eq=False)
class Segmented:
    """One image's segmentation, volumes and checks. `labels` lies on the image's stored grid."""

    labels: Image
    volumes_mm3: dict[str, float]
    checks: list[Check]


def segment_image(
    path: Path,
    cropped: bool,
    atlases: Atlases,
    settings: Settings,
    method: str = "olm-acm",
    backend: Backend = "cpu",
) -> Segmented:
    """Find and segment each hippocampus of one image, and check the result."""
    partial_volumes = {}
    volumes = {}
    readings = []
    for hemi, box in find_boxes(path, cropped, settings.prepare).items():
        if method == "gdiseg":
            result = segment_crop(box.crop, atlases, settings.gdiseg)
            inside = result.partial_volume
            figures = {"re_voi": result.re_voi, "re_mask": result.re_mask}
        else:
            found = outline_visits([box.crop], atlases, settings.outline, backend)
            inside = found.mean
            figures = found.figures()
        partial_volumes[hemi] = inside.moved(np.linalg.inv(box.box_from_scan))
        volumes[hemi] = figures["volume_mm3"] = float(inside.data.sum(dtype=float) * inside.grid.voxel_mm3)
        readings += [Reading(None, hemi, metric, value) for metric, value in figures.items()]
    labels = hippocampus_labels(partial_volumes, stored_grid(path))
    return Segmented(labels, volumes, [judge(reading) for reading in readings])


def agreement(found: Image, truth: Image, values: Mapping[str, Sequence[int]]) -> dict[str, dict[str, float]]:
    """Measure overlap and surface distance for each side that `values` names, on one shared grid."""
    figures = {}
    for hemi, side in values.items():
        ours = found.data == HIPPOCAMPUS_INDEX[hemi]
        theirs = np.isin(truth.data, side)
        shared = np.count_nonzero(ours & theirs)
        mm3 = truth.grid.voxel_mm3
        mean_mm, hausdorff_mm = surface_distances_mm(ours, theirs, truth.grid.spacing_mm)
        figures[hemi] = {
            "dice": dice(ours, theirs),
            "precision": shared / max(ours.sum(), 1),
            "recall": shared / max(theirs.sum(), 1),
            "mean_surface_mm": mean_mm,
            "hausdorff_mm": hausdorff_mm,
            "volume_mm3": ours.sum() * mm3,
            "true_volume_mm3": theirs.sum() * mm3,
        }
    return figures
