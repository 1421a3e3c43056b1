"""Labelled hippocampi in the model's frame: what training works on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample
from longhippo.segmentation.frame import fit_frame


@dataclass(frozen=True, eq=False)
class Case:
    """A labelled hippocampus in the model's frame, and the `people` from whom it was made.

    `parts` holds each part's partial volume in each voxel, shaped (part, *grid).
    """

    image: Array
    parts: Array
    people: frozenset[str]

    @property
    def truth(self) -> Array:
        """The partial volume of the whole hippocampus in each voxel."""
        return self.parts.sum(axis=0)


def frame_case(crop: Image, labels: Image, part_count: int, person: str) -> tuple[Case, float]:
    """Bring a labelled ROI into the model's frame, and give the fraction of its labels that lies there.

    Both images are in box space, with the parts labelled from 1.
    """
    frame = fit_frame(crop)
    block = labels.cropped_to(frame.grid, margin_voxels=2)
    masks = [block.with_data((block.data == n + 1).astype(np.float32)) for n in range(part_count)]
    case = Case(
        frame.sample(crop), np.stack([resample(m, frame.grid).data for m in masks]), frozenset([person])
    )
    labelled_mm3 = np.count_nonzero(labels.data) * labels.grid.voxel_mm3
    return case, float(case.truth.sum() * frame.grid.voxel_mm3 / labelled_mm3)
