"""Where each visit lies in subject space: its pose, and the scanner's geometry where that is undone."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.findings import Findings, Measure
from longhippo.harmonise.geometry import NO_SKULL, Geometry, find_geometry
from longhippo.image import Array, Image
from longhippo.preprocess.align import MeanSpace
from longhippo.preprocess.skull import skull_scalings


@dataclass(frozen=True, eq=False)
class Placement:
    """The visits' poses, and their geometry at each place where that was judged."""

    scan_from_subject: list[Array]
    geometry: Geometry | None
    findings: Findings
    geometry_deferred: bool = False
    """The geometry is to be judged, but the places were not known yet."""


def place_visits(
    load: Callable[[], Iterable[Image]],
    space: MeanSpace,
    places_mm: Sequence[Array] | None,
    *,
    correct_scaling: bool,
    undistort: bool,
) -> Placement:
    """Place the visits, and correct or only measure the scanner's geometry.

    `correct_scaling` always undoes the skull's affine stretch. Else `undistort` judges for each of
    `places_mm`, or leaves that to the caller if they are None.
    """
    poses = space.scan_from_subject
    findings = Findings(measures=[Measure(n, "visit_similarity", r) for n, r in enumerate(space.similarity)])
    if len(poses) < 2:
        return Placement(poses, None, findings)
    if undistort and not correct_scaling:
        if places_mm is None:
            return Placement(poses, None, findings, geometry_deferred=True)
        scans = (scan.moved(np.linalg.inv(pose)) for scan, pose in zip(load(), poses, strict=True))
        geometry = find_geometry(scans, space.subject_from_template, places_mm)
        return Placement(poses, geometry, findings + geometry.findings)
    scalings = skull_scalings(load(), poses, space.subject_from_template)
    if scalings is None:
        return Placement(poses, None, findings + Findings(notes=[NO_SKULL]))
    metric = "corrected_scale_pct" if correct_scaling else "skull_scale_pct"
    findings += Findings(
        measures=[Measure(n, metric, 100 * (np.linalg.det(s) - 1)) for n, s in enumerate(scalings)]
    )
    if correct_scaling:
        poses = [pose @ scaling for pose, scaling in zip(poses, scalings, strict=True)]
        findings += Findings(notes=["Volumes are corrected for the scanner's scale, as the skull shows it."])
    return Placement(poses, None, findings)
