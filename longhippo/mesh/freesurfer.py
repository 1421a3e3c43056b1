"""A FreeSurfer mesh as one of our atlases."""

from __future__ import annotations

import re

import numpy as np

from longhippo.box import template_from_box
from longhippo.image import Array, transform_points
from longhippo.mesh.atlas import GREY, MOLECULAR, WHOLE, MeshAtlas, MeshLabel, checked, sliding, upright
from longhippo.mesh.gems import GemsMesh, LookupEntry

_LEFT_HIPPOCAMPUS = 17
_SUBFIELDS = range(200, 250)
# Iglesias 2016, Table 1. A label that matches none has a Gaussian of its own.
_TISSUES = {
    MOLECULAR: "molecular",
    "white": "white.matter|fimbria|alveus",
    "fluid": "ventricle|lat.vent|fissure|csf",
    GREY: "cortex|amygdal|hippocamp|subiculum|^ca\\d|gc.*dg|hata|nucleus|transitio",
}


def label_of(entry: LookupEntry) -> MeshLabel:
    """Describe one of FreeSurfer's labels, from its name and value."""
    name = entry.name.lower()
    tissue = next((kind for kind, pattern in _TISSUES.items() if re.search(pattern, name)), None)
    tissue = tissue or re.sub("^(left|right)-", "", name)
    if entry.value == _LEFT_HIPPOCAMPUS:
        return MeshLabel(entry.name, GREY, WHOLE, color=entry.color)
    if entry.value not in _SUBFIELDS:
        return MeshLabel(entry.name, tissue)
    part = next((part for part in ("head", "body", "tail") if name.endswith(part)), None)
    part = part or {"parasubiculum": "head", "hata": "head", "fimbria": "body"}.get(name)
    subfield = "tail" if part == "tail" else re.sub("[-_](head|body)$", "", entry.name)
    return MeshLabel(entry.name, tissue, subfield, part, entry.color, not re.search("fissure|alveus", name))


def imported(mesh: GemsMesh, labels: list[MeshLabel], ras_from_voxel: Array) -> MeshAtlas:
    """Convert a GEMS mesh of a left hippocampus to box space. Raises ValueError."""
    used, corners = np.unique(mesh.tetrahedra, return_inverse=True)
    box_from_voxel = np.linalg.inv(template_from_box("L")) @ ras_from_voxel
    points = transform_points(box_from_voxel, mesh.points[used])
    with np.errstate(all="ignore"):
        tetrahedra = upright(points, corners.reshape(-1, 4))
    return checked(
        MeshAtlas(
            points,
            tetrahedra,
            mesh.alphas[used],
            sliding(mesh.can_move[used], box_from_voxel[:3, :3]),
            labels,
        )
    )
