"""Outlines and subfields as label maps over a raw scan."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from longhippo.image import Grid, Image, resample
from longhippo.neighbours.regions import REGIONS

HIPPOCAMPUS_INDEX = {"L": 17, "R": 53}


def hippocampus_labels(outlines: Mapping[str, Image], grid: Grid) -> Image:
    """Label `grid` 17 and 53 from each side's share of every voxel inside, cut at one half.

    The outlines must lie in the world of `grid`, as ``outline.moved(scan_from_box)`` does.
    """
    labels = Image(np.zeros(grid.shape, np.uint8), grid.affine)
    for hemi, outline in outlines.items():
        block = labels.cropped_to(outline.grid)
        share = resample(outline.with_data(outline.data.astype(np.float32)), block.grid, order=3)
        block.data[share.data >= 0.5] = HIPPOCAMPUS_INDEX[hemi]  # The block is a view of `labels`.
    return labels


def neighbour_labels(shares: Mapping[str, Image], grid: Grid) -> Image:
    """Label each voxel of `grid` with the neighbour that holds most of it, if together they hold half.

    `shares` are each side's partial volumes, with one channel for each region, in the world of `grid`.
    """
    labels = Image(np.zeros(grid.shape, np.uint8), grid.affine)
    for hemi, own in shares.items():
        block = labels.cropped_to(own.grid)
        sampled = resample(own, block.grid).data
        inside = sampled.sum(axis=3) >= 0.5
        indices = np.array([region.index[hemi] for region in REGIONS])
        block.data[inside] = indices[sampled[inside].argmax(axis=1)]
    return labels
