"""How each scan was acquired, and whether that changed between visits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from longhippo.image import Grid
from longhippo.io.images.geometry import HANDEDNESS_NOTE
from longhippo.qc.reading import Reading
from longhippo.study import Visit

SCANNER_FIELDS = (
    "Manufacturer",
    "ManufacturersModelName",
    "DeviceSerialNumber",
    "MagneticFieldStrength",
    "ReceiveCoilName",
    "MRAcquisitionType",
    "ScanningSequence",
    "RepetitionTime",
    "RepetitionTimePreparation",
    "EchoTime",
    "InversionTime",
    "FlipAngle",
    "NonlinearGradientCorrection",
)

# Scanners vary repetition and echo times slightly with the head's position.
_SAME_WITHIN = 0.03

Protocol = dict[str, Any]


def protocol_readings(
    visits: Sequence[Visit], scan_grids: Sequence[Grid], notes: Sequence[str]
) -> Iterator[Reading]:
    """`notes` include the image reader's, each of which starts with its file's name."""
    protocols = [_protocol(visit, grid) for visit, grid in zip(visits, scan_grids, strict=True)]
    conflicts = [note for note in notes if HANDEDNESS_NOTE in note]
    for index, (visit, grid) in enumerate(zip(visits, scan_grids, strict=True)):
        conflict = any(note.startswith(path.name) for note in conflicts for path in visit.t1w)
        yield Reading(index, None, "handedness_conflict", int(conflict))
        yield Reading(index, None, "largest_voxel_mm", round(float(grid.spacing_mm.max()), 3))
    if len(visits) < 2:
        return
    usual = min(protocols, key=lambda one: sum(len(_differences(one, other)) for other in protocols))
    for index, protocol in enumerate(protocols):
        differences = _differences(protocol, usual)
        yield Reading(index, None, "protocol_changes", len(differences), "; ".join(differences) + ".")


def _protocol(visit: Visit, grid: Grid) -> Protocol:
    """Voxel sizes are sorted, since the order of the axes in a file says nothing about the scan."""
    known = {name: visit.metadata[name] for name in SCANNER_FIELDS if visit.metadata.get(name) is not None}
    return {"Voxel size": sorted(round(float(mm), 2) for mm in grid.spacing_mm), **known}


def _differences(own: Protocol, usual: Protocol) -> list[str]:
    return [
        f"{name} is {_text(value)}, not {_text(usual[name])}"
        for name, value in own.items()
        if name in usual and not _same(value, usual[name])
    ]


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_SAME_WITHIN)
    return str(first).strip().casefold() == str(second).strip().casefold()


def _text(value: Any) -> str:
    return (" × ".join(map(str, value)) if isinstance(value, list) else str(value))[:80]
