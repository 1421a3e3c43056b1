"""Scans as people have them: an image file, a DICOM folder, or a FreeSurfer subject's folder."""

from __future__ import annotations

import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from longhippo.core.errors import InputError
from longhippo.io.images.dicom import convert_t1w
from longhippo.io.images.nifti import image_name
from longhippo.io.text import read_json_object

# From the least processed to the most.
_FREESURFER_SCANS = ("rawavg", "orig", "orig/001", "nu", "T1", "norm", "brainmask", "brain")


@dataclass(frozen=True)
class Source:
    """A scan as a file that the gate reads. `choice` says what was picked, if a folder was given."""

    file: Path
    choice: str = ""
    dicom_fields: dict[str, Any] = field(default_factory=dict)

    def sidecar(self) -> dict[str, Any]:
        """Read the DICOM fields, or the JSON file beside the image. They may identify the person."""
        beside = self.file.with_name(f"{image_name(self.file)}.json")
        return self.dicom_fields or (read_json_object(beside, InputError) if beside.exists() else {})


def source_name(given: Path) -> str:
    """Name the outputs of a scan after its file or folder."""
    folder, series = _with_series(given)
    if not folder.is_dir():
        return image_name(given)
    return "_".join(filter(None, [folder.resolve().name, series]))


def find_source(given: Path, scratch: Path) -> Source:
    """Find the scan that a path stands for. ``FOLDER:5`` is series 5 of a DICOM folder.

    DICOM is converted under `scratch`, which the caller deletes.
    """
    folder, series = _with_series(given)
    if not folder.is_dir():
        return Source(given)
    for name in _FREESURFER_SCANS:
        for path in (folder / "mri" / f"{name}.mgz", folder / f"{name}.mgz"):
            if path.exists():
                return Source(path, f"{given}: {path.relative_to(folder)} is used.")
    found = convert_t1w(folder, series, Path(tempfile.mkdtemp(dir=scratch)))
    # Messages about the scan name this file.
    file = found.file.rename(found.file.with_name(f"{source_name(given)}.nii"))
    return Source(file, f"{given}: {found} is used.", found.sidecar)


def _with_series(given: Path) -> tuple[Path, str | None]:
    if given.name.upper() == "DICOMDIR":
        return given.parent, None
    match = re.fullmatch(r"(.+):(\d+[a-z]*)", str(given))
    return (Path(match[1]), match[2]) if match and not given.exists() else (given, None)
