"""Training on files: labelled scans in, the outline part of a model out."""

from collections.abc import Mapping, Sequence

import numpy as np

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.errors import InputError
from longhippo.io.checkpoints import Arrays, Checkpoints, key_of
from longhippo.io.digests import file_digest
from longhippo.io.images.labelled import Labelled
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.segmentation.cases import Case, frame_case

_LEAST_FRACTION_IN_FRAME = 0.9


def load_cases(
    scans: Sequence[Labelled],
    values: Mapping[str, Sequence[int]],
    cropped: bool,
    settings: PrepareSettings,
    store: Checkpoints,
) -> list[Case]:
    """Load one case for each labelled side.

    Of several labels, the first is the head and the rest lie behind.
    """

    def frame(scan: Labelled) -> Arrays:
        boxes = find_boxes(scan.image, cropped, settings)
        labels = load_labels(scan.labels)
        cases = []
        for hemi, side in values.items():
            parts = np.isin(labels.data, side[:1]) + 2 * np.isin(labels.data, side[1:]).astype(np.uint8)
            moved = labels.with_data(parts).moved(boxes[hemi].box_from_scan)
            case, in_frame = frame_case(boxes[hemi].crop, moved, min(len(side), 2), scan.person)
            if in_frame < _LEAST_FRACTION_IN_FRAME:
                raise InputError(
                    f"{scan.labels}: only {in_frame:.0%} of label {side[0]} lies where the {hemi} "
                    "hippocampus was found.\n"
                    "Check that --left and --right are not swapped, or leave this case out."
                )
            cases.append(case)
        return {"images": np.stack([c.image for c in cases]), "parts": np.stack([c.parts for c in cases])}

    keys = [key_of(file_digest(s.image), file_digest(s.labels), values, cropped, settings) for s in scans]
    return [
        Case(image, parts, frozenset([scan.person]))
        for scan, arrays in zip(scans, store.map("scans", frame, scans, keys), strict=True)
        for image, parts in zip(arrays["images"], arrays["parts"], strict=True)
    ]
