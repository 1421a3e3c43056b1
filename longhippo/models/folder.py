"""The model folder: ``model.json`` and one ``<part>.npz`` for each part.

File names are fixed and nothing is unpickled, so a stranger's model can neither run code nor point
outside its folder.
"""

from __future__ import annotations

import hashlib
import json
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.errors import UsageError
from longhippo.io.files import atomic_path, write_json

BUNDLED_MODEL = Path(__file__).parent / "bundled"
FORMAT_VERSION = 1
MAX_MANIFEST_BYTES = 2**22
MAX_PART_BYTES = 2**31


@dataclass(frozen=True)
class Part:
    """One part of a model, as read from its folder.

    `info` is the part's entry in model.json: labels, licence, credits, command and its own keys.
    """

    path: Path
    info: dict[str, Any]
    arrays: dict[str, Array]


def damaged(path: Path, cause: str) -> UsageError:
    """Make the error for a model file that cannot be used."""
    return UsageError(f"{path} is not a usable model file: {cause}.\nCopy or build the model again.")


def _inside(model: Path, name: str) -> Path:
    path = model / name
    if not path.is_file():
        raise UsageError(f"{path} is missing.\nPass --model a folder that longhippo-tools made.")
    if not path.resolve().is_relative_to(model.resolve()):
        raise damaged(path, "it is a link to a file outside the model's folder")
    return path


def read_manifest(model: Path) -> dict[str, Any]:
    """Read and check model.json. A format newer than this release's is refused."""
    path = _inside(model, "model.json")
    if path.stat().st_size > MAX_MANIFEST_BYTES:
        raise damaged(path, f"it is larger than {MAX_MANIFEST_BYTES // 2**20} MB")
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(manifest["format_version"])
        parts = dict(manifest["parts"])
        manifest["parts"] = {name: dict(info) for name, info in parts.items()}
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise damaged(path, "it is not JSON with a format_version and parts") from error
    if version > FORMAT_VERSION:
        raise UsageError(
            f"{path} has format version {version}, which is newer than ours.\nUpgrade longhippo."
        )
    if not parts.keys() & {"outline", "mesh"}:
        raise damaged(path, "it lists neither an outline nor a mesh")
    return manifest


def folder_for(model: Path | None, part: str) -> Path:
    """Choose the folder that supplies `part`: the user's if it has it, else the bundled one."""
    return model if model is not None and part in read_manifest(model)["parts"] else BUNDLED_MODEL


def fingerprint(model: Path, part: str) -> str:
    """Identify a part by its content, for provenance and for redoing what depends on it."""
    digest = hashlib.sha256(json.dumps(read_manifest(model)["parts"][part], sort_keys=True).encode())
    with _inside(model, f"{part}.npz").open("rb") as file:
        digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def read_part(model: Path, part: str, skipped: Collection[str] = ()) -> Part:
    """Read one part's arrays, but for the `skipped`, and its entry in model.json. Nothing is unpickled."""
    parts = read_manifest(model)["parts"]
    if part not in parts:
        raise damaged(model / "model.json", f"it has no {part} part")
    path = _inside(model, f"{part}.npz")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_PART_BYTES:
                raise damaged(path, f"it unpacks to more than {MAX_PART_BYTES // 2**30} GB")
            members = {Path(member.filename).stem: member for member in archive.infolist()}
            arrays = {name: _read_array(archive, members[name]) for name in members if name not in skipped}
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError) as error:
        raise damaged(path, str(error)) from error
    return Part(path, parts[part], arrays)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as file:
        major, _ = np.lib.format.read_magic(file)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if dtype.kind not in "biuf" or np.prod(shape, dtype=float) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is not a whole array of numbers")
        file.seek(0)
        array = np.lib.format.read_array(file, allow_pickle=False)
    if dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError(f"{member.filename} holds values that are not finite")
    return array


def write_part(model: Path, part: str, info: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Add or replace one part, keeping the others."""
    parts = read_manifest(model)["parts"] if (model / "model.json").exists() else {}
    with atomic_path(model / f"{part}.npz") as temporary:
        np.savez_compressed(temporary, allow_pickle=False, **arrays)
    write_json(model / "model.json", {"format_version": FORMAT_VERSION, "parts": {**parts, part: info}})
