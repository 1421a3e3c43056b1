"""Labelled hippocampi in the model's frame: what training works on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.image import Array, Image, resample
from longhippo.multiatlas.frame import fit_frame


@dataclass(frozen=True, eq=False)
class Case:
    """`parts` holds each voxel's share of each part, shaped (part, *grid). `people` it was made from."""

    image: Array
    parts: Array
    people: frozenset[str]

    @property
    def truth(self) -> Array:
        return self.parts.sum(axis=0)


def frame_case(crop: Image, labels: Image, values: Sequence[int], person: str) -> Case:
    """`crop` and `labels` are in box space, and `values` are the labels of this hippocampus's parts."""
    frame = fit_frame(crop)
    block = labels.cropped_to(frame.grid, margin_voxels=2)
    parts = [resample(block.with_data((block.data == value).astype(np.float32)), frame.grid) for value in values]
    return Case(frame.sample(crop), np.stack([part.data for part in parts]), frozenset([person]))
