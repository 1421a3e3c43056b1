"""A person's checks under [trial], from those of the baseline alone and of each pair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from longhippo.core.findings import Check
from longhippo.core.rules import Reading
from longhippo.core.structures import WHOLE
from longhippo.results.person import Results
from longhippo.results.qc.judge import SEVERITY, judge
from longhippo.results.qc.plausibility import plausibility_readings


def joined_checks(results: Results, parts: Sequence[Sequence[Check]]) -> list[Check]:
    """Give the first part's checks to the baseline, and each pair's to its follow-up, one for each metric.

    What only a pair shows of the baseline counts against that pair, so that the baseline's checks stay.
    """
    flagged_alone = {(check.hemi, check.metric) for check in parts[0] if check.status != "pass"}
    checks = [replace(check, visit=0) for check in parts[0]]
    for visit, pair in enumerate(parts[1:], start=1):
        checks += [replace(check, visit=visit) for check in pair if check.visit != 0]
        checks += [
            replace(check, visit=visit, reason=f"In the baseline, compared with this visit: {check.reason}")
            for check in pair
            if check.visit == 0 and check.status != "pass" and (check.hemi, check.metric) not in flagged_alone
        ]
    checks += map(judge, _between_follow_ups(results))
    worst: dict[tuple[int, str, str], Check] = {}
    for check in checks:
        key = (check.visit or 0, check.hemi or "", check.metric)
        worst[key] = max(worst.get(key, check), check, key=lambda one: SEVERITY.index(one.status))
    return [worst[key] for key in sorted(worst, key=lambda key: key[:2])]


def _between_follow_ups(results: Results) -> Iterator[Reading]:
    """Read what no pair can show: a visit off the trend, and a follow-up that is a copy of an earlier one."""
    yield from (reading for reading in plausibility_readings(results) if reading.metric == "off_trend_pct")
    for hemi in results.sides:
        volumes = results.hippocampus.volumes[hemi, WHOLE, "dbm"]
        for visit in range(2, len(volumes)):
            if any(volumes[visit] == earlier for earlier in volumes[1:visit]):
                yield Reading(visit, hemi, "noise_similarity", 1.0)
