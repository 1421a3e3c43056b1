"""Writing files so that none is ever seen half written, and reading back our own."""

from __future__ import annotations

import dataclasses
import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from longhippo.core.arrays import in_order
from longhippo.core.errors import OutputError
from longhippo.core.findings import Fact, Findings, Measure, Volume, facts_of_earlier_notes
from longhippo.core.image import Image


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden temporary name with the same extension, and rename it to `path` on success."""
    temporary = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror or error}.\n"
            "Free some space, or choose a folder that you may write to."
        ) from error


def write_text(path: Path, text: str) -> Path:
    """Write UTF-8 text with Unix line ends, atomically, and return the path."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
    return path


def write_json(path: Path, content: Any) -> Path:
    """Write indented JSON atomically, with arrays and NumPy scalars as lists and numbers."""
    return write_text(path, json.dumps(content, indent=2, default=lambda value: value.tolist()) + "\n")


def read_json(path: Path) -> Any:
    """Read JSON that longhippo wrote. A user's JSON goes through `read_json_object` instead."""
    return json.loads(path.read_text(encoding="utf-8"))


def write_image(path: Path, image: Image) -> Path:
    """Write a NIfTI file atomically, with the affine as both qform and sform, and a mask as bytes."""
    data = image.data.astype(np.uint8) if image.data.dtype == bool else image.data
    nifti = nib.Nifti1Image(in_order(data, "F"), image.affine, dtype=data.dtype)
    nifti.header.set_xyzt_units("mm")
    nifti.set_qform(image.affine, code="scanner")
    nifti.set_sform(image.affine, code="scanner")
    with atomic_path(path) as temporary:
        nifti.to_filename(temporary)
    return path


def read_image(path: Path) -> Image:
    """Read an image that a stage wrote. A user's image goes through `longhippo.io.images.nifti` instead."""
    nifti = nib.Nifti1Image.from_filename(path, mmap=False)
    return Image(np.asarray(nifti.dataobj), np.asarray(nifti.affine, float))


def write_findings(path: Path, findings: Findings) -> Path:
    """Write a stage's findings as JSON, for the report to read."""
    return write_json(path, dataclasses.asdict(findings))


def read_findings(path: Path) -> Findings:
    """Read back what `write_findings` wrote."""
    content = read_json(path)
    return Findings(
        [Volume(**row) for row in content["volumes"]],
        [Measure(**row) for row in content["measures"]],
        content["notes"],
        list(map(Fact, content.get("facts", facts_of_earlier_notes(content["notes"])))),
    )
