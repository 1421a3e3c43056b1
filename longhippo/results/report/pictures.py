"""The pictures on a person's page. The person's left is on the left in all of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Image, smooth, transform_points
from longhippo.core.structures import Label
from longhippo.preprocess.intensity import mode
from longhippo.registration.rigid import rigid_part
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.results.person import Results, SetResults, Side
from longhippo.results.report.slices import Stack, color_picture, contour_path, grey_picture

JACOBIAN_LIMIT_PCT = 10.0
LOSS_RGB = (33, 150, 255)
GAIN_RGB = (255, 72, 48)

_X, _Y, _Z = np.eye(3)
_PIXEL_MM = 0.5
_JACOBIAN_SIGMA_MM = 1.5
_LABEL_PIXEL_MM = 0.25
_CORONAL_SLICES = 12
_MAIN_CORONALS = {2: "head", 6: "body", 10: "tail"}
_BETWEEN_HIPPOCAMPI_MNI_MM = np.array([0.0, -20.0, -16.0])
# The slices of a further set: in box space, from the front.
_CORONALS = ("amygdala", "head", "head to body", "body")
_FIRST_CORONAL_MM = np.array([-3.0, 19.0, 1.0])
_CORONAL_STEP_MM = -9.0
_SAGITTAL_MM = np.array([1.0, 4.0, 1.0])


@dataclass(frozen=True)
class Tile:
    """One slice. `letters` name its left and right edges; pictures are data URIs and outlines SVG paths."""

    id: str
    title: str
    letters: str
    size_mm: tuple[int, int]
    scan: str
    outlines: dict[str, str]
    subfields: str | None = None
    jacobian: str | None = None


class View(NamedTuple):
    """A slice of the upright head, with the letters of its left and right edges."""

    title: str
    letters: str
    stack: Stack


# In the template.
_HEAD_VIEWS = (
    View("axial", "LR", Stack(np.array([0.0, -18.0, 18.0]), _X, _Y, (160, 190))),
    View("coronal", "LR", Stack(np.array([0.0, -14.0, 8.0]), _X, _Z, (160, 190))),
    View("sagittal", "PA", Stack(np.array([-14.0, -18.0, 8.0]), _Y, _Z, (190, 190))),
)


@dataclass(frozen=True)
class VisitPictures:
    """The pictures of one visit. In the tiles' ids, ``#`` stands for the number of the visit."""

    head: list[Tile]
    sides: dict[str, list[Tile]]
    sets: dict[str, dict[str, list[Tile]]]
    """By the name of a further set, and then by side; "" is the whole head."""

    def numbered(self, visit: int) -> VisitPictures:
        """Give the tiles their ids on a page."""
        return self._with_tiles(lambda tile: replace(tile, id=tile.id.replace("#", str(visit))))

    def as_json(self) -> dict[str, Any]:
        """Give what `from_json` reads."""
        return asdict(self)

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> VisitPictures:
        """Read what `as_json` gave."""
        return cls(**content)._with_tiles(lambda fields: Tile(**fields))

    def _with_tiles(self, function: Callable[[Any], Tile]) -> VisitPictures:
        def by_side(rows: dict[str, list[Tile]]) -> dict[str, list[Tile]]:
            return {hemi: list(map(function, row)) for hemi, row in rows.items()}

        sets = {name: by_side(rows) for name, rows in self.sets.items()}
        return VisitPictures(list(map(function, self.head)), by_side(self.sides), sets)


def side_tiles(hemi: str, side: Side, visit: int, frame: Sequence[Image]) -> list[Tile]:
    """Cut one hippocampus at a visit: coronal from head to tail, sagittal and axial, around `frame`."""
    stacks = _stacks(hemi, frame)
    titles = [_MAIN_CORONALS.get(n, "") for n in range(_CORONAL_SLICES)] + ["sagittal", "axial"]
    sizes = [stack.size_mm for stack in stacks for _ in range(stack.count)]
    letters = ["LR"] * _CORONAL_SLICES + ["PA"] * 2
    scans = _cut(stacks, side.crops[visit], _PIXEL_MM, 3)
    partial_volumes = _cut(stacks, side.outlines[visit], _PIXEL_MM, 3)
    labels = _cut(stacks, side.subfields[visit], _LABEL_PIXEL_MM, 0) if side.subfields else None
    return [
        Tile(
            id=f"{hemi}#-{n}",
            title=title,
            letters=letters[n],
            size_mm=sizes[n],
            scan=grey_picture(scans[n]),
            outlines={hemi: contour_path(partial_volumes[n], _PIXEL_MM)},
            subfields=_label_picture(labels[n], side.labels) if labels and title else None,
        )
        for n, title in enumerate(titles)
    ]


def with_jacobian(hemi: str, side: Side, tiles: list[Tile]) -> list[Tile]:
    """Lay the side's Jacobian map, if it has one, over the first visit's titled tiles."""
    if side.jacobian is None:
        return tiles
    stacks = _stacks(hemi, side.outlines)
    ratios = _cut(stacks, smooth(side.jacobian, _JACOBIAN_SIGMA_MM), _PIXEL_MM, 1)
    partial_volumes = _cut(stacks, side.outlines[0], _PIXEL_MM, 3)
    return [
        replace(tile, jacobian=_jacobian_picture(ratios[n], partial_volumes[n])) if tile.title else tile
        for n, tile in enumerate(tiles)
    ]


def _cut(stacks: Sequence[Stack], image: Image, pixel_mm: float, order: int) -> list[Array]:
    return [pixels for stack in stacks for pixels in stack.cut(image, pixel_mm, order)]


def _stacks(hemi: str, outlines: Sequence[Image]) -> list[Stack]:
    """Box space mirrors the right side, which the pictures undo."""
    points = np.vstack([transform_points(o.affine, np.argwhere(o.data >= 0.5)) for o in outlines])
    if len(points) == 0:
        points = np.array([-20 * _Y, 20 * _Y])
    low, high = np.percentile(points, [0.5, 99.5], axis=0)
    middle = (low + high) / 2
    through = np.median(points, axis=0)
    rightwards = _X if hemi == "L" else -_X
    step = -_Y * max(high[1] - low[1], 12.0) / _CORONAL_SLICES
    first = middle - step * (_CORONAL_SLICES - 1) / 2
    return [
        Stack(first, rightwards, _Z, (40, 36), step, _CORONAL_SLICES),
        Stack(np.array([through[0], *middle[1:]]), _Y, _Z, (60, 36)),
        Stack(np.array([*middle[:2], through[2]]), _Y, -rightwards, (60, 36)),
    ]


def _label_picture(indices: Array, labels: Sequence[Label]) -> str:
    rgba = np.zeros((*indices.shape, 4), np.uint8)
    for label in labels:
        rgba[indices == label.index] = (*label.rgb, 255)
    return color_picture(rgba)


def _jacobian_picture(log_ratio: Array, partial_volume: Array) -> str:
    """Fades out a few millimetres beyond the outline."""
    strength = np.clip(100 * np.expm1(log_ratio) / JACOBIAN_LIMIT_PCT, -1, 1)
    near = np.clip(6 * ndimage.gaussian_filter(partial_volume, 2 / _PIXEL_MM), 0, 1)
    rgb = np.where(strength[..., None] < 0, LOSS_RGB, GAIN_RGB)
    return color_picture(np.dstack([rgb, 255 * np.abs(strength) * near]))


def head_tiles(
    name: str,
    scan: Image,
    labels: Image,
    scan_from_template: Array,
    contours: Mapping[str, Sequence[int]],
    views: Sequence[View],
) -> list[Tile]:
    """Show the raw scan under a label map, both through their own headers. A contour may join labels."""
    upright_from_scan = np.linalg.inv(rigid_part(scan_from_template, _BETWEEN_HIPPOCAMPI_MNI_MM))
    tiles = []
    for title, letters, stack in views:
        pixels = stack.cut(scan.moved(upright_from_scan), 1.0, 1)[0]
        indices = stack.cut(labels.moved(upright_from_scan), 1.0, 0)[0]
        white = max(mode(pixels[45:-45, 35:-35]), 1e-30)
        paths = {key: contour_path(1.0 * np.isin(indices, values), 1.0) for key, values in contours.items()}
        picture = grey_picture(pixels / (1.15 * white))
        tiles.append(Tile(f"{name}-{title}", title, letters, stack.size_mm, picture, paths))
    return tiles


def hippocampi_in_head(scan: Image, labels: Image, scan_from_template: Array) -> list[Tile]:
    """Show both hippocampi in the whole head, as the label map that was written has them."""
    views = [
        View("coronal", "LR", Stack(_BETWEEN_HIPPOCAMPI_MNI_MM + 22 * _Z, _X, _Z, (170, 170))),
        View("axial", "LR", Stack(_BETWEEN_HIPPOCAMPI_MNI_MM, _X, _Y, (170, 170))),
    ]
    contours = {hemi: [index] for hemi, index in HIPPOCAMPUS_INDEX.items()}
    return head_tiles("head#", scan, labels, scan_from_template, contours, views)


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
    scans = _cut((coronal, sagittal), crop, _PIXEL_MM, 3)
    cuts = _cut((coronal, sagittal), measured.maps[hemi][visit], _PIXEL_MM, 1)
    tiles = []
    for number, (caption, scan, cut) in enumerate(zip(captions, scans, cuts, strict=True)):
        contours = {name: contour_path(cut[..., n], _PIXEL_MM) for n, name in enumerate(structure_set.names)}
        tiles.append(Tile(f"{structure_set.name}{hemi}#-{number}", *caption, grey_picture(scan), contours))
    return tiles


def set_tiles(
    results: Results, measured: SetResults, visit: int, scan: Image, labels: Image
) -> dict[str, list[Tile]]:
    """Show a set at one visit: in each side's ROI, or its label map over the raw scan."""
    structure_set = measured.structure_set
    if structure_set.in_boxes:
        return {
            hemi: box_tiles(measured, hemi, side.crops[visit], visit) for hemi, side in results.sides.items()
        }
    contours = {structure.name: list(structure.index.values()) for structure in structure_set.structures}
    name = f"{structure_set.name}#"
    return {"": head_tiles(name, scan, labels, results.scan_from_template[visit], contours, _HEAD_VIEWS)}
