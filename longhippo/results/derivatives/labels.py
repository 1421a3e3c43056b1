"""Segmentations as label maps over a raw scan, and their colour tables for BIDS, ITK-SNAP and Freeview."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from longhippo.core.image import Grid, Image, resample
from longhippo.core.structures import Label
from longhippo.io.files import write_text
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.person import Results, SetResults

HIPPOCAMPUS_INDEX = {"L": 17, "R": 53}


def hippocampus_labels(outlines: Mapping[str, Image], grid: Grid) -> Image:
    """Label `grid` 17 and 53 from each side's partial volume, cut at one half.

    The outlines must lie in the world of `grid`, as ``outline.moved(scan_from_box)`` does.
    """
    labels = Image(np.zeros(grid.shape, np.uint8), grid.affine)
    for hemi, outline in outlines.items():
        block = labels.cropped_to(outline.grid)
        partial_volume = resample(outline.with_data(outline.data.astype(np.float32)), block.grid, order=3)
        block.data[partial_volume.data >= 0.5] = HIPPOCAMPUS_INDEX[hemi]  # The block is a view of `labels`.
    return labels


def set_labels(results: Results, measured: SetResults, visit: int, hippocampus: Image) -> Image:
    """Make a further set's label map on the grid of a visit's label map `hippocampus`.

    In the ROIs, a voxel goes to the structure that holds most of it, if together they hold half, and
    neither the hippocampus nor a subfield has it.
    """
    labels = Image(np.zeros(hippocampus.grid.shape, np.uint8), hippocampus.affine)
    if not measured.structure_set.in_boxes:
        found = measured.maps[None][visit]
        block = labels.cropped_to(found.grid, margin_voxels=1)
        block.data[...] = resample(found, block.grid, order=0).data
        return labels
    for hemi, side in results.sides.items():
        partial_volumes = measured.maps[hemi][visit].moved(side.scan_from_box(visit))
        block = labels.cropped_to(partial_volumes.grid)
        sampled = resample(partial_volumes, block.grid).data
        inside = sampled.sum(axis=3) >= 0.5
        indices = np.array([structure.index[hemi] for structure in measured.structure_set.structures])
        block.data[inside] = indices[sampled[inside].argmax(axis=1)]
    labels.data[hippocampus.data > 0] = 0
    for side in results.sides.values():
        if side.subfields:
            subfields = side.subfields[visit].moved(side.scan_from_box(visit))
            block = labels.cropped_to(subfields.grid)
            block.data[resample(subfields, block.grid, order=0).data > 0] = 0
    return labels


def write_dseg_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels' names and colours as BIDS's ``dseg.tsv``."""
    return write_tsv(path, ("index", "name", "color"), [(x.index, x.name, x.color) for x in labels])


def write_itksnap_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels as a label description file of ITK-SNAP."""
    lines = ["# index red green blue opacity visible mesh name", '0 0 0 0 0 0 0 "Clear Label"']
    for label in labels:
        name = " ".join(label.name.replace('"', "'").split())
        lines.append('{} {} {} {} 1 1 1 "{}"'.format(label.index, *label.rgb, name))
    return write_text(path, "\n".join(lines) + "\n")


def write_freeview_table(path: Path, labels: Sequence[Label]) -> Path:
    """Write the labels as a FreeSurfer lookup table, where a name is one word."""
    lines = ["# index name red green blue transparency", "0 Unknown 0 0 0 0"]
    lines += ["{} {} {} {} {} 0".format(x.index, "-".join(x.name.split()), *x.rgb) for x in labels]
    return write_text(path, "\n".join(lines) + "\n")
