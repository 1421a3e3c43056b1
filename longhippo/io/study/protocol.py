"""What makes two scans one protocol: for averaging the runs of a visit, and for comparing visits."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from longhippo.core.errors import DatasetError
from longhippo.core.image import Grid
from longhippo.io.study.layout import BidsFile, Session
from longhippo.io.study.session_tables import scan_cells
from longhippo.io.tables.values import parse_numbers

GRADIENT_CORRECTION = "NonlinearGradientCorrection"
# Our addition to a sidecar: the entities of the file's name, where they differ between visits.
SERIES = "The series"

# What shapes the image. Left out is what differs between any two scans (shims, SAR, times, the slab's tilt,
# the coil elements in use), and the names that operators type.
_FIELDS = (
    *("Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "StationName", "SoftwareVersions"),
    *("MagneticFieldStrength", "ReceiveCoilName", "TransmitCoilName", "GradientSetType"),
    *("MRAcquisitionType", "PulseSequenceType", "PulseSequenceName", "SequenceName", "PatientPosition"),
    *("RepetitionTime", "RepetitionTimePreparation", "RepetitionTimeExcitation"),
    *("EchoTime", "InversionTime", "FlipAngle", "EchoTrainLength", "PixelBandwidth", "NumberOfAverages"),
    *("MTState", "SpoilingState", "WaterExcitation", "ContrastBolusIngredient", "ContrastBolusAgent"),
    *("SliceThickness", "BaseResolution", "PhaseResolution", "PartialFourier", "Interpolation2D"),
    *("InPlanePhaseEncodingDirectionDICOM", "MatrixCoilMode", "CoilCombinationMethod"),
    *("ParallelAcquisitionTechnique", "ParallelReductionFactorInPlane", "ParallelReductionFactorOutOfPlane"),
    *("CompressedSensingFactor", "DeepLearning", "ReconstructionMethod", "SkullStripped"),
    GRADIENT_CORRECTION,
    SERIES,
)
# Converters write these as a list, or as one text with various separators.
_TERM_FIELDS = ("ImageType", "ImageTypeText", "ScanningSequence", "SequenceVariant", "ScanOptions")
# Only some versions of dcm2niix add the first; the second fills a place.
_EMPTY_TERMS = {"MAGNITUDE", "NONE", ""}
# Scanners vary repetition and echo times slightly with the head's position.
_SAME_WITHIN = 0.03

Protocol = dict[str, Any]


def protocol_of(metadata: Mapping[str, Any], grid: Grid) -> Protocol:
    """Gather what a scan's sidecar and header say of how it was made.

    Voxel sizes are sorted, since the order of the axes in a file says nothing about the scan.
    """
    known = {name: value for name, value in metadata.items() if value not in (None, "", "n/a")}
    protocol: Protocol = {"Voxel size": sorted(round(float(mm), 2) for mm in grid.spacing_mm)}
    protocol |= {name: known[name] for name in _FIELDS if name in known}
    protocol |= {name: _terms(known[name]) for name in _TERM_FIELDS if name in known}
    # Siemens' terms for distortion correction in 2D or 3D, and for none.
    image_type = {*protocol.get("ImageType", ()), *protocol.get("ImageTypeText", ())}
    if image_type & {"DIS2D", "DIS3D", "ND"}:
        protocol.setdefault(GRADIENT_CORRECTION, bool(image_type & {"DIS2D", "DIS3D"}))
    return protocol


def anonymous_fields(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the protocol's fields of a sidecar. A digest stands for each that identifies the scanner."""
    fields = {name: metadata[name] for name in (*_FIELDS, *_TERM_FIELDS) if name in metadata}
    for name in fields.keys() & {"DeviceSerialNumber", "StationName"}:
        fields[name] = f"scanner {hashlib.sha256(str(fields[name]).encode()).hexdigest()[:3]}"
    return fields


def differences(protocol: Protocol, other: Protocol) -> list[str]:
    """Name each field that both protocols have, and in which they differ."""
    return [
        f"{name} is {_text(value)}, not {_text(other[name])}"
        for name, value in protocol.items()
        if name in other and not _same(value, other[name])
    ]


def _terms(value: Any) -> tuple[str, ...]:
    return tuple(sorted(set(re.split(r"[\W_]+", str(value).upper())) - _EMPTY_TERMS))


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    if all(isinstance(value, int | float) and abs(value) < 1e4 for value in (first, second)):
        return math.isclose(first, second, rel_tol=_SAME_WITHIN)  # Larger numbers are serial numbers.
    return str(first).strip().casefold() == str(second).strip().casefold()


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(value)[:80]
    return (" × ".join(map(str, value)) if isinstance(value, list) else str(value))[:80]


def listed_field_strength(file: BidsFile, session: Session) -> dict[str, float]:
    """Give the scan's `mri_field` as a sidecar's field, or nothing. Reading the times reports a bad table."""
    with suppress(DatasetError, ValueError):
        for path, cell in scan_cells(session, ["mri_field"]):
            if path.name == file.path.name and (tesla := parse_numbers([cell])[0]):
                return {"MagneticFieldStrength": tesla}
    return {}
