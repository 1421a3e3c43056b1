"""The mesh part of a model: nodes, tetrahedra, label probabilities and what the labels are."""

from __future__ import annotations

import colorsys
import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.models.folder import damaged, folder_for, read_part, write_part
from longhippo.segmentation.mesh.elements import basis_gradients

WHOLE = "hippocampus"
PARTS = ("head", "body", "tail")
# Shares the Gaussian of grey matter, unless the voxels are under 1 mm.
MOLECULAR = "molecular"
GREY = "grey"
MAX_LABELS = 250


@dataclass(frozen=True)
class MeshLabel:
    """One label of an atlas.

    Labels of one `tissue` share a Gaussian. A neighbour has no `subfield`.
    A subfield that is not `in_whole`, such as the fissure, is reported but not counted as hippocampus.
    One that is not `in_outline`, such as the medial subiculum, lies beyond the segmentation by `olm-acm`.
    A label that is `outline_only`, such as the alveus, lies within that segmentation and in no subfield.
    """

    name: str
    tissue: str
    subfield: str | None = None
    part: str | None = None
    color: str | None = None
    in_whole: bool = True
    in_outline: bool = True
    outline_only: bool = False

    def __post_init__(self) -> None:
        if not all(isinstance(text, str) and text for text in (self.name, self.tissue, self.subfield or "-")):
            raise ValueError("a label needs a name and a tissue")
        if self.part is not None and (self.part not in PARTS or self.subfield is None):
            raise ValueError(
                f"{self.name} has the part {self.part}, but only a subfield is head, body or tail"
            )
        if self.color is not None and not re.fullmatch("#[0-9a-fA-F]{6}", self.color):
            raise ValueError(f"{self.name} has the colour {self.color}, which is not #rrggbb")
        if self.outline_only and self.subfield:
            raise ValueError(f"{self.name} is in the outline only, so it cannot have a subfield")
        if self.subfield == "icv":
            raise ValueError("icv is not a name for a subfield")


@dataclass(frozen=True, eq=False)
class MeshAtlas:
    """A left hippocampus, turned as in box space, in mm. `free` projects each node's allowed moves."""

    points: Array
    tetrahedra: Array
    alphas: Array
    free: Array
    labels: list[MeshLabel]

    @property
    def subfields(self) -> list[str]:
        """The subfields' names, in the order of their labels."""
        return list(dict.fromkeys(label.subfield for label in self.labels if label.subfield))

    def structures(self) -> dict[str, list[int]]:
        """List the labels that make up each structure of the tables."""
        inner = [(n, label) for n, label in enumerate(self.labels) if label.subfield]
        groups = {WHOLE: [n for n, label in inner if label.in_whole]}
        groups |= {part: [n for n, label in inner if label.part == part and label.in_whole] for part in PARTS}
        for name in self.subfields:
            groups[name] = groups.get(name) or [n for n, label in inner if label.subfield == name]
        return {name: members for name, members in groups.items() if members}

    def color_table(self) -> list[dict[str, Any]]:
        """List the subfields, numbered from 1 as in the label maps."""
        given = {label.subfield: label.color for label in self.labels if label.color}
        table = []
        for n, name in enumerate(self.subfields):
            rgb = bytes(round(255 * c) for c in colorsys.hsv_to_rgb(0.382 * n % 1, 0.7, 0.95))
            table.append({"index": n + 1, "name": name, "color": given.get(name, f"#{rgb.hex()}")})
        return table

    def merged(self, keys: list[Any]) -> tuple[Array, Array]:
        """Sum the probabilities over labels with equal keys. Also return each label's column among them."""
        order = list(dict.fromkeys(keys))
        columns = np.array([order.index(key) for key in keys])
        return self.alphas @ np.eye(len(order), dtype=np.float32)[columns], columns

    def outlined(self) -> list[int]:
        """List the labels that `olm-acm` segments."""
        whole = self.structures()[WHOLE]
        return [n for n, x in enumerate(self.labels) if x.outline_only or (n in whole and x.in_outline)]

    def hippocampal(self) -> Array:
        """Mark with 1 the labels that are no neighbours."""
        return np.array([bool(label.subfield) or label.outline_only for label in self.labels], np.float32)

    def beyond_outline(self) -> list[int]:
        """List the subfields' labels that `olm-acm` leaves out."""
        return [n for n, label in enumerate(self.labels) if label.subfield and not label.in_outline]

    def whole_alphas(self) -> Array:
        """Return each node's probabilities of lying outside and inside the segmentation by `olm-acm`."""
        inside = self.alphas[:, self.outlined()].sum(axis=1).clip(0, 1)
        return np.column_stack([1 - inside, inside])


def sliding(can_move: Array, linear: Array) -> Array:
    """Return the projections of nodes that move along some axes only, once `linear` has mapped those."""
    axes = linear * can_move[:, None, :]
    return axes @ np.linalg.pinv(axes)


def upright(points: Array, tetrahedra: Array) -> Array:
    """Order the corners so that all volumes are positive, as a mirror needs."""
    flipped = basis_gradients(points, tetrahedra)[1] < 0
    return np.ascontiguousarray(np.where(flipped[:, None], tetrahedra[:, [1, 0, 2, 3]], tetrahedra), np.int32)


def save_mesh(model: Path, atlas: MeshAtlas, info: dict[str, Any]) -> None:
    """Write an atlas as a model folder's mesh part."""
    arrays = {name: getattr(atlas, name) for name in ("points", "tetrahedra", "alphas", "free")}
    write_part(model, "mesh", {"labels": [dataclasses.asdict(x) for x in atlas.labels], **info}, arrays)


def load_mesh(model: Path | None) -> MeshAtlas:
    """Read the atlas of `model` if it has one, else the bundled one."""
    part = read_part(folder_for(model, "mesh"), "mesh")
    try:
        kinds = {"points": float, "tetrahedra": np.int32, "alphas": np.float32, "free": float}
        arrays = {name: np.ascontiguousarray(part.arrays[name], kind) for name, kind in kinds.items()}
        return checked(MeshAtlas(**arrays, labels=[MeshLabel(**label) for label in part.info["labels"]]))
    except (KeyError, ValueError, TypeError) as error:
        raise damaged(part.path, f"it does not hold a mesh atlas ({error})") from error


def checked(atlas: MeshAtlas) -> MeshAtlas:
    """Return the atlas if it is sound, else raise ValueError: the kernels trust their indices."""
    count = len(atlas.points)
    tetrahedra = atlas.tetrahedra
    shapes = atlas.points.shape, atlas.free.shape, atlas.alphas.shape, tetrahedra.shape[1:]
    if shapes != ((count, 3), (count, 3, 3), (count, len(atlas.labels)), (4,)) or count < 4:
        raise ValueError("the sizes of its nodes, tetrahedra and labels do not agree")
    if not np.array_equal(np.unique(tetrahedra), np.arange(count)):
        raise ValueError("its tetrahedra do not use exactly its nodes")
    with np.errstate(all="ignore"):
        if not (basis_gradients(atlas.points, tetrahedra)[1] > 0).all():
            raise ValueError("it has a flat or folded tetrahedron")
    if atlas.alphas.min() < 0 or not np.allclose(atlas.alphas.sum(axis=1), 1, atol=0.01):
        raise ValueError("its label probabilities do not sum to 1")
    if WHOLE not in atlas.structures() or len(atlas.labels) > MAX_LABELS:
        raise ValueError(f"it needs a label in the hippocampus, and at most {MAX_LABELS} labels")
    if np.ptp(atlas.points, axis=0).max() > 1000 or atlas.whole_alphas()[:, 1].max() < 0.5:
        raise ValueError("it is over a metre long, or no node is likely to be hippocampus")
    return atlas
