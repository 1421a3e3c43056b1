"""FreeSurfer's mesh atlases: the GEMS text format and its lookup table, read as one of our atlases."""

from __future__ import annotations

import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.box import template_from_box
from longhippo.core.errors import UsageError
from longhippo.core.image import transform_points
from longhippo.io.access import unreadable
from longhippo.io.files import atomic_path
from longhippo.io.text import decode, read_bytes
from longhippo.segmentation.mesh.atlas import (
    GREY,
    MOLECULAR,
    WHOLE,
    MeshAtlas,
    MeshLabel,
    checked,
    sliding,
    upright,
)

# The largest atlas that FreeSurfer ships has about a tenth of these.
LIMITS = {"points": 600_000, "cells": 16_000_000, "labels": 250, "meshes": 100}
_LONGEST_LINE = 2**13


@dataclass(frozen=True, eq=False)
class GemsMesh:
    """A mesh as GEMS stores it: `points` in voxels of its template, and `can_move` shaped (node, axis)."""

    points: Array
    tetrahedra: Array
    alphas: Array
    can_move: Array


@dataclass(frozen=True)
class LookupEntry:
    """A row of a lookup table: FreeSurfer's label `value`, and its `column` among the probabilities."""

    value: int
    column: int
    name: str
    color: str


def read_gems(path: Path) -> GemsMesh:
    """Read a mesh's reference position. Point ids may have gaps; cells other than tetrahedra are skipped."""
    if cause := unreadable(path):
        raise UsageError(cause)
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:
        with gzip.open(path) if packed else path.open("rb") as file:
            return _parse(file)  # type: ignore[arg-type]
    except (ValueError, IndexError, KeyError, OverflowError, EOFError, OSError, zlib.error) as error:
        cause = "a row names a point that does not exist" if isinstance(error, KeyError) else str(error)
        raise UsageError(
            f"{path} is not a usable mesh atlas: {cause}.\nCopy it again from FreeSurfer."
        ) from error


def _parse(file: IO[bytes]) -> GemsMesh:
    def words(count: int | None = None) -> list[bytes]:
        line = file.readline(_LONGEST_LINE)
        found = line.split()
        if not found or len(line) == _LONGEST_LINE or count not in (None, len(found)):
            raise ValueError("it ends early, or a line has the wrong length")
        return found

    def heading(text: str) -> list[bytes]:
        if not b" ".join(found := words()).startswith(text.encode()):
            raise ValueError(f"'{text}' is missing")
        return found

    sizes = {name: int(heading(f"Number of {name}")[-1]) for name in LIMITS}
    for name, size in sizes.items():
        if not 0 <= size <= LIMITS[name]:
            raise ValueError(f"it claims {size} {name}, and the limit is {LIMITS[name]}")
    heading("Reference position")
    rows = [words(4) for _ in range(sizes["points"])]
    node_of = {row[0]: node for node, row in enumerate(rows)}
    points = np.array([row[1:] for row in rows], float).reshape(-1, 3)
    heading("K")
    for _ in range(sizes["meshes"]):
        heading("Position")
        for _ in rows:
            words(4)
    heading("Cells")
    cells = (words() for _ in range(sizes["cells"]))
    tetrahedra = np.array(
        [[node_of[n] for n in cell[2:]] for cell in cells if cell[1] == b"TETRAHEDRON"], np.int32
    )
    heading("Point parameters")
    alphas = np.zeros((len(rows), sizes["labels"]), np.float32)
    can_move = np.zeros((len(rows), 3), bool)
    for _ in rows:
        row = words(sizes["labels"] + 5)
        alphas[node_of[row[0]]] = row[1:-4]
        can_move[node_of[row[0]]] = [word == b"true" for word in row[-3:]]
    file.read(_LONGEST_LINE)  # gzip verifies its checksum only on reaching the end.
    if tetrahedra.shape[1:] != (4,) or not (np.isfinite(points).all() and np.isfinite(alphas).all()):
        raise ValueError("it has no tetrahedra, or numbers that are not finite")
    return GemsMesh(points, tetrahedra, alphas, can_move)


def write_gems(path: Path, mesh: GemsMesh) -> Path:
    """Write a mesh as FreeSurfer's engine reads it."""
    positions = [f"{n} {x!r} {y!r} {z!r}" for n, (x, y, z) in enumerate(mesh.points.tolist())]
    sizes = len(mesh.points), len(mesh.tetrahedra), mesh.alphas.shape[1], 1
    lines = [f"Number of {name}: {size}" for name, size in zip(LIMITS, sizes, strict=True)]
    lines += ["Reference position ", *positions, "K: 0.1", "Position 0", *positions, "Cells: "]
    lines += [f"{n} TETRAHEDRON {' '.join(map(str, corners))}" for n, corners in enumerate(mesh.tetrahedra)]
    lines.append("Point parameters: ")
    for n, (alphas, moves) in enumerate(zip(mesh.alphas, mesh.can_move, strict=True)):
        lines.append(" ".join([str(n), *map(str, alphas), "true", *(str(move).lower() for move in moves)]))
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), 1))
    return path


def read_lookup(path: Path, columns: int) -> list[LookupEntry]:
    """Read a lookup table, in the order of the mesh's `columns`."""
    lines = decode(path, read_bytes(path, 2**20, UsageError), UsageError).content.splitlines()
    try:
        rows = [line.split() for line in lines if line.strip() and not line.lstrip().startswith("#")]
        entries = [
            LookupEntry(int(r[0]), int(r[1]), r[2], f"#{bytes(int(r[n]) for n in (3, 4, 5)).hex()}")
            for r in rows
        ]
    except (ValueError, IndexError) as error:
        raise UsageError(
            f"{path} is not a lookup table of value, column, name and colour.\n"
            f"Give the compressionLookupTable.txt."
        ) from error
    if sorted(entry.column for entry in entries) != list(range(columns)):
        raise UsageError(
            f"{path} does not name the mesh's {columns} labels once each.\nGive the table beside the mesh."
        )
    return sorted(entries, key=lambda entry: entry.column)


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
