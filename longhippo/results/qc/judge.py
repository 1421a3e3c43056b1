"""From a person's results to their checks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from longhippo.core.backends.cpu import parallel_map
from longhippo.core.findings import Check, Status
from longhippo.core.image import Grid
from longhippo.core.rules import Reading
from longhippo.results.person import Results
from longhippo.results.qc.causes import cause_of
from longhippo.results.qc.images import image_readings
from longhippo.results.qc.plausibility import plausibility_readings
from longhippo.results.qc.protocol import protocol_readings
from longhippo.results.qc.rules import RULES
from longhippo.results.qc.structures import set_readings

SEVERITY: tuple[Status, ...] = ("pass", "check", "fail")


def judge(reading: Reading) -> Check:
    """Apply a reading's rule, and give the reason unless it passes."""
    rule = RULES[reading.metric]
    status = rule.status(reading.value)
    if math.isnan(reading.value):
        reason = "This could not be measured. Look at the segmentations."
    else:
        reason = f"{rule.reason} {reading.detail}".strip()
    where = (reading.visit, reading.hemi, reading.metric)
    return Check(*where, reading.value, status, None if status == "pass" else reason)


def judge_together(readings: Sequence[Reading]) -> list[Check]:
    """Judge one person's readings. A check that another explains says what was seen, and points to it."""
    checks = [judge(reading) for reading in readings]
    for n, check in enumerate(checks):
        if check.reason and (cause := cause_of(check, checks)):
            seen = check.reason.partition(". ")[0].rstrip(".")
            checks[n] = replace(check, reason=f"{seen}. This may follow from {cause}.")
    return checks


def worst(checks: Iterable[Check]) -> Status:
    """Give the most severe status among the checks; with none, that is a pass."""
    return max((check.status for check in checks), key=SEVERITY.index, default="pass")


def stage_readings(results: Results) -> list[Reading]:
    """List what the stages measured, each with the side that it is about."""
    return [
        Reading(measure.visit, hemi, measure.metric, measure.value, measure.detail)
        for hemi, findings in results.all_findings()
        for measure in findings.measures
    ]


def check_person(results: Results, scan_grids: Sequence[Grid]) -> list[Check]:
    """Run every quality check on a person, in the order of visits and sides.

    `scan_grids` are the raw scans'. A stage's measure that has no rule describes, and is no check.
    """
    sessions = [visit.session or "" for visit in results.person.visits]
    sides = parallel_map(lambda item: list(image_readings(*item, sessions)), results.sides.items())
    readings = [
        *protocol_readings(results.person.visits, scan_grids),
        *(reading for reading in stage_readings(results) if reading.metric in RULES),
        *(reading for side in sides for reading in side),
        *plausibility_readings(results),
        *(reading for measured in results.further for reading in set_readings(measured)),
    ]
    readings.sort(key=lambda reading: (reading.visit is None, reading.visit, reading.hemi or ""))
    return judge_together(readings)
