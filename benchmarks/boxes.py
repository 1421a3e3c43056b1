"""The real rescans as boxes, for benchmarks of one stage."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.harness import DATA
from benchmarks.simulated import LABEL_OF, RESCAN_OF
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image, resample
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.locate import locate_side
from longhippo.preprocess.prepare import prepare_scan
from longhippo.simulate.change import Changed, apply_change

LOSS_PCT = -3


@dataclass(frozen=True)
class Boxes:
    """`mask` is the second scan's manual label, which loses `LOSS_PCT` in `shrunk`."""

    first: Image
    second: Image
    mask: Image
    shrunk: Changed


def _of_person(person: str) -> list[Boxes]:
    folder = DATA / "miccai2012" / "test"
    result = []
    scans = [
        prepare_scan(load_scan(folder / "images" / f"{n}.nii.gz").image, n)
        for n in (person, RESCAN_OF[person])
    ]
    images = [scan.image for scan in scans]
    labels = load_labels(folder / "labels" / f"{RESCAN_OF[person]}.nii.gz")
    space = mean_space(images, [scan.scan_from_template for scan in scans])
    for hemi, value in LABEL_OF.items():
        side = locate_side(images, space.scan_from_subject, space.subject_from_template, hemi)
        first, second = side.crops
        mask = (resample(labels.moved(side.box_from_scan[1]), second.grid, order=0).data == value).astype(
            np.uint8
        )
        result.append(Boxes(first, second, second.with_data(mask), apply_change(second, mask, {1: LOSS_PCT})))
    return result


@cache
def rescan_boxes() -> list[Boxes]:
    return [boxes for both in parallel_map(_of_person, RESCAN_OF) for boxes in both]
