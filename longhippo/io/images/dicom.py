"""The T1w series of a DICOM folder, converted by dcm2niix."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longhippo.core.errors import InputError
from longhippo.core.image import Grid
from longhippo.io.images.header import DICOM_MAGIC, MAX_THIN_SLICE_MM, MIN_HEAD_MM, check_scan_file
from longhippo.io.text import read_json_object

_FILES_TO_PROBE = 500
_T1_NAMES = re.compile(r"t1(?!.?(map|rho))|mp.?rage|spgr|bravo|tfe", re.IGNORECASE)
_OTHER_NAMES = re.compile(r"t2|swi|tof|dti|dwi|bold|asl|map|inv[12]|scout|locali[sz]er", re.IGNORECASE)
# dcm2niix does not pass on the DICOM fields for a contrast agent.
_ENHANCED_NAMES = re.compile(r"\+ ?c|(?<![a-z])(post|gad|gd|km|ce)(?![a-z])", re.IGNORECASE)
# In seconds. A T1w has a short echo, and a short repetition or an inversion.
_LONGEST_ECHO = 0.03
_LONGEST_REPETITION = 0.8


@dataclass(frozen=True, eq=False)
class Series:
    """One 3D image of a DICOM folder. `label` is its series number, with a letter if that repeats."""

    label: str
    file: Path
    grid: Grid
    sidecar: dict[str, Any]

    @property
    def description(self) -> str:
        """The name that the operator gave it."""
        return str(self.sidecar.get("SeriesDescription") or self.sidecar.get("ProtocolName") or "no name")

    def __str__(self) -> str:
        voxel = " × ".join(f"{mm:.2g}" for mm in self.grid.spacing_mm)
        day = str(self.sidecar.get("AcquisitionDateTime", "no date"))[:16].replace("T", " ")
        return f"series {self.label}, {self.description}, {voxel} mm, {day}"


def holds_dicom(folder: Path) -> bool:
    """Tell whether one of the first files under a folder is DICOM."""
    files = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names[:5])
    for path in filter(os.path.isfile, itertools.islice(files, _FILES_TO_PROBE)):
        with suppress(OSError), path.open("rb") as file:
            if file.read(132).endswith(DICOM_MAGIC):
                return True
    return False


def convert_t1w(folder: Path, label: str | None, scratch: Path) -> Series:
    """Convert a folder into `scratch`, and pick the series `label`, or else the one best T1w.

    The sidecar still holds names and dates: `scratch` must be private, and be deleted.
    """
    found = _convert(folder, scratch)
    chosen = [series for series in found if series.label == label] if label else _best_t1w(found)
    if len(chosen) != 1:
        wanted = f"series {label}" if label else "T1w of a whole head"
        cause = "several T1w series" if chosen else f"no {wanted}"
        choices = "".join(f"\n  {series}" for series in chosen or found)
        raise InputError(
            f"{folder} holds {cause}. It has:{choices}\n"
            f"Choose one by its number, as in {folder}:{(chosen or found)[0].label}"
        )
    if chosen[0].file.with_name(f"{chosen[0].file.stem}_Eq_1.nii").exists():
        raise InputError(
            f"{folder}: the slices of {chosen[0]} are not evenly spaced, so some are missing.\n"
            "Copy the whole series again."
        )
    return chosen[0]


def _program(folder: Path) -> str:
    with suppress(ImportError):
        import dcm2niix

        return str(dcm2niix.bin)
    if program := shutil.which("dcm2niix"):
        return program
    raise InputError(f"{folder} can only be read as DICOM, by dcm2niix.\nInstall longhippo's extra [dicom].")


def _convert(folder: Path, scratch: Path) -> list[Series]:
    options = ["-g", "i", "-ba", "n", "-z", "n", "-d", "9", "-f", "%t_%5s", "-o", str(scratch)]
    command = [_program(folder), *options, str(folder.absolute())]
    result = subprocess.run(
        command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
    )
    found: list[Series] = []
    for path in sorted(scratch.glob("*.json")):
        with suppress(InputError):  # A scout or a 4D series is no choice.
            header = check_scan_file(path.with_suffix(".nii"))
            sidecar = read_json_object(path, InputError)
            number = sidecar.get("SeriesNumber", 0)
            repeats = sum(series.sidecar.get("SeriesNumber", 0) == number for series in found)
            label = f"{number}{chr(ord('a') + repeats % 26) * (1 + repeats // 26) if repeats else ''}"
            found.append(Series(label, header.path, header.grid, sidecar))
    if not found:
        said = [line for line in (result.stderr + result.stdout).splitlines() if line.startswith("Error")]
        raise InputError(
            f"{folder} holds no 3D scan that dcm2niix can read{f' ({said[0]})' if said else ''}.\n"
            "Give an image file, a folder of DICOM files, or a FreeSurfer subject's folder."
        )
    return found


def _best_t1w(found: list[Series]) -> list[Series]:
    """Of the T1w series, drop the poorer kinds while others remain. Scans of two days are never compared."""
    best = [series for series in found if _is_t1w(series)]
    if len({series.sidecar.get("StudyInstanceUID") for series in best}) > 1:
        return best
    poorer: tuple[Callable[[Series], bool], ...] = (
        lambda series: "DERIVED" in series.sidecar.get("ImageType", []),
        lambda series: bool(_ENHANCED_NAMES.search(series.description)),
        lambda series: bool(series.grid.spacing_mm.max() > MAX_THIN_SLICE_MM),
    )
    for is_poor in poorer:
        best = [series for series in best if not is_poor(series)] or best
    return best


def _is_t1w(series: Series) -> bool:
    sidecar = series.sidecar
    whole_head = min(series.grid.spacing_mm * series.grid.shape) >= MIN_HEAD_MM
    magnitude = not {"P", "PHASE", "REAL", "IMAGINARY"} & set(sidecar.get("ImageType", []))
    if sidecar.get("Modality") != "MR" or not whole_head or not magnitude:
        return False
    if sidecar.get("EchoTime", 0) > _LONGEST_ECHO or _OTHER_NAMES.search(series.description):
        return False
    by_timing = sidecar.get("RepetitionTime", 1e3) <= _LONGEST_REPETITION or "InversionTime" in sidecar
    return by_timing or bool(_T1_NAMES.search(series.description))
