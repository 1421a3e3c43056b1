"""The pictures of a further set of structures in the participant report."""

from __future__ import annotations

import numpy as np

from longhippo.core.image import Image
from longhippo.core.structures import Hemi
from longhippo.results.person import Results, SetResults
from longhippo.results.report.pictures import Tile, View, head_tiles
from longhippo.results.report.slices import Stack, contour_path, grey_picture

_X, _Y, _Z = np.eye(3)
_PIXEL_MM = 0.5
# In box space, from the front.
_CORONALS = ("amygdala", "head", "head to body", "body")
_FIRST_CORONAL_MM = np.array([-3.0, 19.0, 1.0])
_CORONAL_STEP_MM = -9.0
_SAGITTAL_MM = np.array([1.0, 4.0, 1.0])
# In the template.
_HEAD_VIEWS = (
    View("axial", "LR", Stack(np.array([0.0, -18.0, 18.0]), _X, _Y, (160, 190))),
    View("coronal", "LR", Stack(np.array([0.0, -14.0, 8.0]), _X, _Z, (160, 190))),
    View("sagittal", "PA", Stack(np.array([-14.0, -18.0, 8.0]), _Y, _Z, (190, 190))),
)

SetTiles = dict[Hemi, list[Tile]]


def box_tiles(measured: SetResults, hemi: str, crop: Image, visit: int) -> list[Tile]:
    """Cut one side's ROI, at the same places in every visit. The contours are named for the structures."""
    structure_set = measured.structure_set
    rightwards = _X if hemi == "L" else -_X
    coronal = Stack(_FIRST_CORONAL_MM, rightwards, _Z, (46, 42), _CORONAL_STEP_MM * _Y, len(_CORONALS))
    sagittal = Stack(_SAGITTAL_MM, _Y, _Z, (70, 42))
    captions = [
        *((title, "LR", coronal.size_mm) for title in _CORONALS),
        ("sagittal", "PA", sagittal.size_mm),
    ]
    scans = [pixels for stack in (coronal, sagittal) for pixels in stack.cut(crop, _PIXEL_MM, 3)]
    partial_volumes = measured.maps[hemi][visit]
    cuts = [pixels for stack in (coronal, sagittal) for pixels in stack.cut(partial_volumes, _PIXEL_MM, 1)]
    tiles = []
    for number, (caption, scan, cut) in enumerate(zip(captions, scans, cuts, strict=True)):
        contours = {name: contour_path(cut[..., n], _PIXEL_MM) for n, name in enumerate(structure_set.names)}
        tiles.append(
            Tile(f"{structure_set.name}{hemi}{visit}-{number}", *caption, grey_picture(scan), contours)
        )
    return tiles


def set_tiles(results: Results, measured: SetResults, visit: int, scan: Image, labels: Image) -> SetTiles:
    """Show a set at one visit: in each side's ROI, or its label map over the raw scan."""
    structure_set = measured.structure_set
    if structure_set.in_boxes:
        return {
            hemi: box_tiles(measured, hemi, side.crops[visit], visit) for hemi, side in results.sides.items()
        }
    contours = {structure.name: list(structure.index.values()) for structure in structure_set.structures}
    name = f"{structure_set.name}{visit}"
    return {None: head_tiles(name, scan, labels, results.scan_from_template[visit], contours, _HEAD_VIEWS)}
