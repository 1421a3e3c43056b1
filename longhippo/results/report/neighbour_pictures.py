"""The pictures of the neighbours in the participant report."""

from __future__ import annotations

import numpy as np

from longhippo.results.person import Side
from longhippo.results.report.pictures import Tile
from longhippo.results.report.slices import Stack, contour_path, grey_picture
from longhippo.segmentation.neighbours.structures import NAMES

_X, _Y, _Z = np.eye(3)
_PIXEL_MM = 0.5
# In box space, from the front.
_CORONALS = ("amygdala", "head", "head to body", "body")
_FIRST_CORONAL_MM = np.array([-3.0, 19.0, 1.0])
_CORONAL_STEP_MM = -9.0
_SAGITTAL_MM = np.array([1.0, 4.0, 1.0])


def neighbour_tiles(hemi: str, side: Side) -> list[list[Tile]]:
    """Cut every visit at the same places. The contours are named for the regions."""
    rightwards = _X if hemi == "L" else -_X
    stacks = [
        Stack(_FIRST_CORONAL_MM, rightwards, _Z, (46, 42), _CORONAL_STEP_MM * _Y, len(_CORONALS)),
        Stack(_SAGITTAL_MM, _Y, _Z, (70, 42)),
    ]
    captions = [(title, "LR", stacks[0].size_mm) for title in _CORONALS]
    captions.append(("sagittal", "PA", stacks[1].size_mm))
    visits = []
    for visit, shares in enumerate(side.neighbours):
        scans = [pixels for stack in stacks for pixels in stack.cut(side.crops[visit], _PIXEL_MM, 3)]
        cuts = [pixels for stack in stacks for pixels in stack.cut(shares, _PIXEL_MM, 1)]
        tiles = []
        for number, (caption, scan, cut) in enumerate(zip(captions, scans, cuts, strict=True)):
            contours = {name: contour_path(cut[..., n], _PIXEL_MM) for n, name in enumerate(NAMES)}
            tiles.append(Tile(f"neighbours{hemi}{visit}-{number}", *caption, grey_picture(scan), contours))
        visits.append(tiles)
    return visits
