"""How each scan was acquired, and whether that changed between visits."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Sequence

from longhippo.core.image import Grid
from longhippo.core.rules import Reading
from longhippo.io.images.geometry import has_handedness_conflict
from longhippo.io.images.header import read_header
from longhippo.io.study.protocol import Protocol, differences, protocol_of
from longhippo.study import Visit


def protocol_readings(visits: Sequence[Visit], scan_grids: Sequence[Grid]) -> Iterator[Reading]:
    """Read each visit's handedness and voxel size, and count how its protocol departs from the usual one."""
    protocols = [protocol_of(visit.metadata, grid) for visit, grid in zip(visits, scan_grids, strict=True)]
    for index, (visit, grid) in enumerate(zip(visits, scan_grids, strict=True)):
        conflict = any(has_handedness_conflict(read_header(path).raw) for path in visit.t1w)
        yield Reading(index, None, "handedness_conflict", int(conflict))
        yield Reading(index, None, "largest_voxel_mm", round(float(grid.spacing_mm.max()), 3))
    if len(visits) < 2:
        return
    usual = _usual(protocols)
    for index, protocol in enumerate(protocols):
        changes = differences(protocol, usual)
        yield Reading(index, None, "protocol_changes", len(changes), "; ".join(changes) + ".")


def _usual(protocols: Sequence[Protocol]) -> Protocol:
    """Find the protocol most like the others.

    Those fill its gaps, or a visit with no sidecar would hide every difference.
    """
    ranked = sorted(protocols, key=lambda one: sum(len(differences(one, other)) for other in protocols))
    return dict(ChainMap(*ranked))
