"""A lab's label maps as the mesh builder takes them: left hippocampi, turned as a box, fully labelled."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.box import template_from_box
from longhippo.core.errors import UsageError
from longhippo.core.image import Image, resample
from longhippo.io.images.labelled import HIPPOCAMPUS_MM3, nifti_files
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.segmentation.mesh.atlas import GREY, MeshLabel
from longhippo.segmentation.mesh.build import UNKNOWN
from longhippo.segmentation.mesh.label_table import LabelTable
from longhippo.segmentation.mesh.start import around

# What unlabelled voxels become when the scans are given, from dark to bright.
_TISSUES = (MeshLabel("fluid", "fluid"), MeshLabel("cortex", GREY), MeshLabel("white matter", "white"))


def load_maps(labels: Path, images: Path | None, table: LabelTable) -> tuple[list[Image], list[MeshLabel]]:
    """Read each hippocampus of a folder of label maps, and return the labels that they hold.

    A file named ``hemi-R`` is a right side. So are the values in the table's right_index.
    """
    names = [label.name for label in table.labels]
    kinds = table.labels + [tissue for tissue in _TISSUES if images and tissue.name not in names]
    if all(label.subfield for label in kinds):
        raise UsageError(
            "The table names nothing around the hippocampus.\nAdd its neighbours, or pass --images."
        )
    tissues = np.array(
        [n for tissue in _TISSUES for n, label in enumerate(kinds) if label.name == tissue.name]
    )
    inner = [n for n, label in enumerate(kinds) if label.subfield]
    scans = nifti_files(images) if images else {}
    maps = []
    for name, path in nifti_files(labels).items():
        if images and name not in scans:
            raise UsageError(f"{path} has no scan in {images}.\nAdd one of the same name.")
        for side, box_from_scan in _sides(path, table, inner):
            if images:
                scan = resample(
                    load_scan(scans[name]).image.moved(box_from_scan), side.grid, outside=np.nan
                ).data
                unlabelled = (side.data == UNKNOWN) & ~np.isnan(scan)
                side.data[unlabelled] = tissues[_tissue(scan, np.isin(side.data, inner))[unlabelled]]
            maps.append(side)
    return maps, kinds


def _sides(path: Path, table: LabelTable, inner: list[int]) -> Iterator[tuple[Image, Array]]:
    stored = load_labels(path)
    sides = {"R": table.values["R"] or table.values["L"]} if "hemi-R" in path.name else table.values
    masks = {
        h: np.isin(stored.data, [v for v, n in values.items() if n in inner]) for h, values in sides.items()
    }
    if not any(mask.any() for mask in masks.values()):
        raise UsageError(f"{path} holds none of the table's subfields.\nCheck the table, or remove the file.")
    for hemi, mask in masks.items():
        if not mask.any():
            continue
        box_from_scan = np.linalg.inv(template_from_box(hemi))
        volume_mm3 = mask.sum() * stored.grid.voxel_mm3
        if not HIPPOCAMPUS_MM3[0] < volume_mm3 < HIPPOCAMPUS_MM3[1] or _has_two_pieces(mask):
            raise UsageError(
                f"{path}: the subfields take {volume_mm3:.0f} mm³ and are not one hippocampus.\n"
                "Check the voxel size, and give the right side its own values in right_index."
            )
        block = stored.moved(box_from_scan).cropped_to(
            around(stored.with_data(mask).moved(box_from_scan), 14.0, 1.0)
        )
        places = np.full(block.data.shape, UNKNOWN, np.int16)
        for value, place in sides[hemi].items():
            places[block.data == value] = place
        yield block.with_data(places), box_from_scan


def _has_two_pieces(mask: Array) -> bool:
    block = mask[ndimage.find_objects(mask.astype(np.uint8))[0]]
    sizes = np.bincount(ndimage.label(ndimage.binary_dilation(block, iterations=2))[0][block])
    return bool(sizes.max() < 0.75 * sizes.sum())


def _tissue(scan: Array, hippocampus: Array) -> Array:
    """Classify voxels as 0 CSF, 1 grey or 2 white, by the hippocampus's level and the brightest near it."""
    grey = np.nanmedian(scan[hippocampus])
    white = np.nanpercentile(scan[ndimage.binary_dilation(hippocampus, iterations=8)], 92)
    return np.digitize(scan, [0.68 * grey, max(grey + 0.45 * (white - grey), grey)])
