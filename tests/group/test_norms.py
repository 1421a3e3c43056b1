"""Norms from a study's controls, and a person placed on them."""

import json
import shutil

import numpy as np
import pytest

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from longhippo.cli.main import main
from longhippo.cli.norms import add_norms
from longhippo.core.errors import UsageError
from longhippo.results.norms import read_norms
from tests.helpers import person_tables, table

DX = ("--group-column", "dx")
SERIES = [(hemi, "hippocampus", method) for hemi in "LR" for method in ("olm-acm", "dbm")]


@pytest.fixture
def norms(tmp_path, group, participants):
    cohorts = [
        Cohort(people=31, rate=-1, rate_sd=0.5, noise_pct=0.3),
        Cohort(people=4, rate=-6, size_mm3=2000),
    ]
    write_study(tmp_path, draw(cohorts, 0), ["CN", "AD"], SERIES)
    participants(
        sex=lambda rows: np.resize(["F", "M"], 35), age=lambda rows: [*rows.age[:31], 70, 71, 72, 101]
    )
    assert "sub-0034: the age is outside" in group(*DX, only="norms")
    return tmp_path / "out/group/norms.json"


def test_a_control_is_scored_without_themselves_and_patients_lie_low(norms, group, result, participants):
    scores = result("scores").query("method == 'dbm'").set_index(["measure", "participant_id"])
    assert (scores.query("group == 'AD'").centile.dropna() < 5).tolist() == 6 * [True]
    assert "sub-" not in norms.read_text()
    participants(dx=lambda rows: rows.dx.mask(rows.index == 0, "AD"))
    group(*DX, only="norms")
    outside = (
        result("scores").query("method == 'dbm' and participant_id == 'sub-0000'").set_index("measure").z
    )
    assert outside["volume"] == pytest.approx(scores.z["volume", "sub-0000"], abs=1e-5)
    assert outside["rate"] == pytest.approx(scores.z["rate", "sub-0000"], abs=0.02)
    participants(dx=lambda rows: rows.dx.mask(rows.index == 1, "AD"))
    group(*DX, only="norms")
    assert not norms.exists()


def test_a_page_gets_the_groups_own_score_once_and_none_beyond_the_ages(norms, tmp_path, result):
    labels = ["sub-0001", "sub-0031", "sub-0034"]
    for label in labels:
        (tmp_path / f"out/{label}.html").write_text("<h1>Person</h1><section>Rest</section>")
    for _ in range(2):
        said = add_norms(tmp_path / "bids", tmp_path / "out", labels, read_norms(norms), norms)
    control, patient, old = ((tmp_path / f"out/{label}.html").read_text() for label in labels)
    z = result("scores", "L").query("participant_id == 'sub-0031' and method == 'olm-acm'").z.iloc[0]
    assert f">−{-z:.1f}<" in patient and "outside the usual range, smaller than in 99%" in patient
    assert "within the usual range" in control
    assert (patient.count("<section"), patient.count("<svg"), old.count("<svg")) == (2, 3, 0)
    assert "age is outside" in old and any("sub-0034" in line and "age is outside" in line for line in said)


def test_the_participant_level_measures_nothing_again_and_names_other_settings(
    norms, tmp_path, quick_job, quick_output, capsys
):
    output = shutil.copytree(quick_output, tmp_path / "person")
    assert main([*map(str, quick_job(output)), "--norms", str(norms)]) == 0
    assert "reference's differ" in capsys.readouterr().out
    assert 'id="norms"' in (output / "sub-1018.html").read_text()
    assert main(list(map(str, quick_job(output)))) == 0
    assert 'id="norms"' in (output / "sub-1018.html").read_text()
    assert person_tables(output, "sub-1018") == person_tables(quick_output, "sub-1018")
    written = [(root / "sub-1018/sub-1018_volumes.tsv").stat().st_mtime for root in (output, quick_output)]
    assert written[0] == written[1]


def test_a_file_that_holds_no_norms_is_refused(norms):
    content = json.loads(norms.read_text())
    cut = [content["curves"][0] | {"coefficients": [1.0]}]
    for change, words in (
        ({"format_version": 99}, "newer"),
        ({"curves": cut}, "damaged"),
        ({"curves": []}, "damaged"),
    ):
        norms.write_text(json.dumps(content | change))
        with pytest.raises(UsageError, match=words):
            read_norms(norms)
    with pytest.raises(UsageError, match="holds no norms"):
        read_norms(norms.with_name("provenance.json"))
    assert len(table(norms.with_name("scores.tsv"))) == 35 * 6 * 2
