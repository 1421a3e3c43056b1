"""Change from baseline and relative to a reference, and how [trial] joins its parts."""

import math
from dataclasses import replace

import numpy as np
import pytest

from longhippo.core.findings import Check
from longhippo.core.image import Image
from longhippo.results.derivatives.tables import write_tables
from longhippo.results.qc.trial import joined_checks
from longhippo.results.trial import joined
from tests.helpers import table
from tests.results.made_up import person_of, results_of

LEFT = ("L", "hippocampus", "dbm")


def written(results, folder):
    write_tables(folder, results, [], {})
    return {path.stem.removeprefix("sub-1_"): path for path in (folder / "sub-1").glob("*.tsv")}


def test_every_structure_of_every_set_has_its_change_at_each_later_visit(tmp_path):
    tables = written(results_of(person_of([0, 1, 2]), [1, 0.99, 0.9], brain=[1, 0.995, 0.98]), tmp_path)
    rows = table(tables["desc-frombaseline_change"]).fillna({"hemi": ""})
    assert " ".join(rows) == "session_id years hemi structure method change_pct change_low change_high"
    expected = {}
    for name in ("volumes", "desc-neighbours_volumes", "desc-head_volumes"):
        volumes = table(tables[name]).fillna({"hemi": ""}).query("structure != 'icv'")
        for key, visits in volumes.groupby(["hemi", "structure", "method"]):
            for later in list(visits.itertuples())[1:]:
                expected[later.session_id, *key] = 100 * (later.volume_mm3 / visits.volume_mm3.iloc[0] - 1)
    found = rows.set_index(["session_id", "hemi", "structure", "method"])
    assert found.change_pct.to_dict() == pytest.approx(expected, abs=1e-4)
    assert list(rows.change_low.notna()) == list(rows.method == "dbm")
    reach = 1.96 * math.hypot(0.4, 0.4) / 100
    assert found.change_low["ses-2", *LEFT] == pytest.approx(90 * math.exp(-reach) - 100)


@pytest.mark.parametrize("person", [person_of([0]), replace(person_of([None, None]), ordered=False)])
def test_with_no_baseline_to_compare_with_the_table_has_only_its_header(person, tmp_path):
    tables = written(results_of(person, [1] * len(person.visits)), tmp_path)
    assert table(tables["desc-frombaseline_change"]).empty
    assert table(tables["desc-relative_change"]).empty


def test_a_drift_of_the_scanner_cancels_in_the_relative_change_and_in_its_interval(tmp_path):
    def relative(scale, drift_pct):
        results = results_of(
            person_of([0, 2]), [1, 0.95 * scale], brain=[1, 0.99 * scale], drift_pct=drift_pct
        )
        return table(written(results, tmp_path)["desc-relative_change"]).set_index(
            ["hemi", "structure", "method"]
        )

    steady = relative(1, 0)
    assert list(steady.index) == [(hemi, "hippocampus_over_cerebrum", "dbm") for hemi in "LR"]
    assert list(steady.change_pct) == pytest.approx([100 * (0.95 / 0.99 - 1)] * 2)
    assert np.log1p(steady.change_high.iloc[0] / 100) - np.log(0.95 / 0.99) == pytest.approx(
        1.96 * math.sqrt(2) * 0.005, rel=1e-4
    )
    assert np.allclose(relative(1.02, 0.8), steady, atol=1e-5)


def under_trial(ratios):
    """Each pair reads the baseline differently, and has an error of its own."""
    visits = person_of(range(9)).visits
    person = replace(person_of([0]), visits=tuple(visits[years] for years in (0, *ratios)))
    pairs = []
    for years, ratio in ratios.items():
        level = 1 + years / 50
        pair = results_of(person_of([0, years]), [level, level * ratio], error_pct=0.3 * years)
        jacobian = Image(np.full((4, 4, 4), np.log(ratio), np.float32), np.eye(4))
        pairs.append(
            replace(pair, sides={h: replace(side, jacobian=jacobian) for h, side in pair.sides.items()})
        )
    return joined(person, results_of(person_of([0]), [1]), pairs)


def test_a_visits_rows_under_trial_are_the_same_among_any_other_follow_ups(tmp_path):
    def rows(ratios, name):
        tables = written(under_trial(ratios), tmp_path / name)
        kept = [path for name, path in tables.items() if name.endswith(("volumes", "frombaseline_change"))]
        assert len(kept) == 4
        return {line for path in kept for line in path.read_text().splitlines()}

    every = rows({1: 0.98, 2: 0.95, 3: 0.94}, "every")
    assert rows({}, "baseline") < rows({2: 0.95}, "second") < every
    assert {row.split()[0] for row in rows({1: 0.98, 2: 0.8, 3: 0.94}, "replaced") - every} == {"ses-2"}
    results = under_trial({1: 0.98, 2: 0.95})
    assert results.hippocampus.volumes[LEFT] == pytest.approx([3400, 3400 * 0.98, 3400 * 0.95])
    assert results.hippocampus.volumes[None, "icv", "template"] == [1.4e6] * 3


def test_the_jacobian_under_trial_is_the_rise_of_a_line_through_all_visits():
    jacobian = under_trial({1: 0.98, 4: 0.97}).sides["L"].jacobian
    assert jacobian.data[1, 1, 1] == pytest.approx(
        4 * np.polyfit([0, 1, 4], np.log([1, 0.98, 0.97]), 1)[0], rel=1e-4
    )


def test_what_a_pair_flags_counts_against_its_follow_up_once():
    def check(visit, metric, status):
        return Check(visit, "L", metric, 1.0, status, None if status == "pass" else "Why.")

    alone = [check(0, "noise", "check"), check(None, "atlas_fit", "pass")]
    sound = [check(0, "noise", "check"), check(1, "noise", "pass"), check(None, "atlas_fit", "pass")]
    spoilt = [check(0, "motion", "check"), check(1, "motion", "pass"), check(None, "atlas_fit", "fail")]
    checks = joined_checks(under_trial({1: 0.98, 2: 0.96}), [alone, sound, spoilt])
    flagged = [(check.visit, check.metric) for check in checks if check.status != "pass"]
    assert sorted(flagged) == [(0, "noise"), (2, "atlas_fit"), (2, "motion")]
    assert len({(check.visit, check.hemi, check.metric) for check in checks}) == len(checks)
    assert "In the baseline" in next(check.reason for check in checks if check.metric == "motion")


def test_one_scan_as_two_follow_ups_fails_though_no_pair_holds_both():
    checks = joined_checks(under_trial({1: 0.98, 2: 0.98}), [[], [], []])
    assert {(check.visit, check.metric) for check in checks if check.status == "fail"} == {
        (2, "noise_similarity")
    }
