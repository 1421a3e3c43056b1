"""Whether the volumes and their change are those of a human hippocampus, and whether the methods agree."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from longhippo.core.rules import Reading
from longhippo.core.structures import WHOLE
from longhippo.preprocess.locate import intracranial_volume_mm3
from longhippo.registration.rigid import rigid_part
from longhippo.results.person import Results
from longhippo.results.sets import HIPPOCAMPUS


def plausibility_readings(results: Results) -> Iterator[Reading]:
    """Read the head's pose and size, the volumes and their asymmetry, and the change of each side."""
    for visit, scan_from_template in enumerate(results.scan_from_template):
        rotation = Rotation.from_matrix(rigid_part(scan_from_template)[:3, :3])
        yield Reading(visit, None, "head_turn_degrees", float(np.degrees(rotation.magnitude())))
        yield Reading(visit, None, "icv_ml", intracranial_volume_mm3(scan_from_template) / 1000)
    volumes = {hemi: results.hippocampus.volumes[hemi, WHOLE, "olm-acm"] for hemi in results.sides}
    for hemi, series in volumes.items():
        for visit, mm3 in enumerate(series):
            yield Reading(visit, hemi, "volume_mm3", mm3)
    for visit, (left, right) in enumerate(zip(volumes["L"], volumes["R"], strict=True)):
        yield Reading(visit, None, "asymmetry_pct", 200 * (left - right) / (left + right or np.nan))
    if results.person.has_change:
        for hemi in results.sides:
            yield from _change_readings(results, hemi)


def _change_readings(results: Results, hemi: str) -> Iterator[Reading]:
    """Without times, a year is allowed between visits."""
    years = np.array(results.person.years or range(len(results.person.visits)), float)
    methods = [
        method for method in ("dbm", "olm-acm") if (hemi, WHOLE, method) in results.hippocampus.changes
    ]
    changes = [results.hippocampus.changes[hemi, WHOLE, method].change_pct for method in methods]
    low, high = np.array(HIPPOCAMPUS.structures[0].plausible_pct_per_year) * np.ptp(years)
    yield Reading(None, hemi, "excess_change_pct", float(changes[0] - np.clip(changes[0], low, high)))
    headline = results.hippocampus.changes[hemi, WHOLE, methods[0]]
    if headline.has_interval:
        yield Reading(None, hemi, "interval_pct", (headline.change_high - headline.change_low) / 2)
    if len(changes) == 2:
        yield Reading(None, hemi, "method_gap_pct", changes[1] - changes[0])
    if len(years) > 2:
        mm3 = np.array(results.hippocampus.volumes[hemi, WHOLE, methods[0]])
        design = np.column_stack([np.ones_like(years), years])
        fitted = design @ np.linalg.pinv(design) @ mm3
        for visit, off_pct in enumerate(100 * (mm3 - fitted) / mm3.mean()):
            yield Reading(visit, hemi, "off_trend_pct", float(off_pct))
