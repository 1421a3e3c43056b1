"""Which numbers may be shown plainly."""

import pytest

from longhippo.core.rules import Reading
from longhippo.results.qc.judge import judge
from longhippo.results.qc.verdict import Verdict, verdict


def stored(check):
    return {
        "hemi": check.hemi or "n/a",
        "metric": check.metric,
        "value": str(check.value),
        "status": check.status,
    }


@pytest.mark.parametrize("form", [lambda check: check, stored])
def test_thick_slices_rule_out_change_and_a_failure_rules_out_everything(form):
    def judged(hemi, metric, value):
        return [form(judge(Reading(0, hemi, metric, value)))]

    assert verdict(judged(None, "largest_voxel_mm", 2.0)) == Verdict()
    assert verdict(judged(None, "largest_voxel_mm", 2.999), "L") == Verdict(None, "slices of 3 mm or more")
    failed = verdict(judged("L", "box_fit", 0.1), "R")
    assert failed.failed
    assert failed.change == failed.volumes == "failed box_fit"
