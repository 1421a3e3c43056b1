import json
import re

import pytest

from tests.helpers import table


def edit(path, old, new, count=-1):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, count))


def test_the_contracts_tables_come_from_the_peoples_tables_alone(study, group):
    assert "reference group is CN" in group("--group-column", "DX")
    lme, power, wide = (table(study / f"out/group/{name}.tsv") for name in ("lme", "power", "volumes_wide"))
    assert list(lme)[:7] == ["hemi", "structure", "method", "group", "rate_pct_per_year", "p_value", "p_fdr"]
    assert list(power)[:6] == ["hemi", "structure", "method", "group", "effect_size", "sample_size"]
    ill = lme[lme.group == "AD"]
    assert ill.rate_pct_per_year.between(-5.5, -2.5).all()
    assert (ill.p_value <= ill.p_fdr).all() and (ill.p_fdr < 0.01).all()
    assert lme[lme.group == "CN"].p_value.isna().all()
    assert power.sample_size.between(power.sample_low, power.sample_high.fillna(1e9)).all()
    volumes = table(study / "out/group/volumes.tsv")
    assert wide.R_CA1_dbm.tolist() == volumes.query("hemi == 'R' and structure == 'CA1'").volume_mm3.tolist()
    for path in (study / "out/group").glob("*.tsv"):
        assert list(json.loads(path.with_suffix(".json").read_text())) == list(table(path))


@pytest.mark.parametrize("columns", [0, 1, 3], ids=["no table", "ids alone", "whole"])
def test_with_no_group_column_there_is_one_group(study, group, columns):
    path = study / "bids/participants.tsv"
    table(path).iloc[:, :columns].to_csv(path, sep="\t", index=False)
    if not columns:
        path.unlink()
    group(only="rates power")
    assert (
        set(table(study / "out/group/lme.tsv").group)
        == set(table(study / "out/group/power.tsv").group)
        == {"all"}
    )


def test_failed_and_excluded_people_are_left_out_and_listed(study, group):
    edit(study / "out/sub-0001/sub-0001_qc.tsv", "pass", "fail")
    (study / "exclude.txt").write_text("0002 moved\n")
    assert re.search(r"failed noise: sub-0001", group("--exclude", study / "exclude.txt"))
    assert not {"sub-0001", "sub-0002"} & set(table(study / "out/group/volumes.tsv").participant_id)
    assert table(study / "out/group/people.tsv").left_out.notna().sum() == 2
    group("--keep-failed", "--withdraw", "sub-0002")
    assert table(study / "out/group/volumes.tsv").participant_id.nunique() == 16


def test_other_settings_are_never_pooled_silently(study, group):
    for number, folder in enumerate(sorted((study / "out").glob("sub-*"))):
        record = {
            "format_version": 1,
            "version": "0.1.0",
            "model": {},
            "settings": {"mesh": {"k1": 1 if number else 2}},
        }
        (folder / f"{folder.name}_provenance.json").write_text(json.dumps(record))
    assert re.search(r"sub-0000 .*mesh\.k1", group(code=2))
    assert "pooled" in group("--allow-mixed", only="people")


@pytest.mark.parametrize(
    ("words", "change", "code", "named"),
    [
        (["--group-column", "dxx"], None, 2, "Did you mean dx"),
        (["--group-column", "dx", "--reference", "MCI"], None, 2, "MCI"),
        (["--covariates", "sex"], None, 2, "no column sex"),
        (["--group-column", "dx", "--covariates", "dx"], None, 0, "covariate dx is not used"),
        (["--covariates", "dx"], ("AD", "CN"), 0, "dx is not used: it is the same"),
        (["--group-column", "dx"], ("sub-0003\tCN", "sub-0003\tMCI"), 0, "group MCI has one person"),
        (["--group-column", "dx"], ("sub-0003\tCN", "sub-0003\tcn"), 16, "differ in case"),
        (["--group-column", "dx"], ("sub-0003\tCN", "sub-0003\tn/a"), 0, "no dx for sub-0003"),
        (["--group-column", "dx"], ("sub-0003", "sub-9999"), 0, "no row for sub-0003"),
        (["--group-column", "dx"], ("sub-0003", "sub-0004"), 16, "different rows for sub-0004"),
    ],
)
def test_a_fault_in_the_design_is_named(study, group, words, change, code, named):
    if change:
        edit(study / "bids/participants.tsv", *change)
    assert named in group(*words, code=code, only="rates")


def test_a_damaged_table_stops_that_person_alone(study, group):
    edit(study / "out/sub-0001/sub-0001_volumes.tsv", "\tdbm\t", "\tdbm", 1)
    assert "sub-0001_volumes.tsv" in group(code=1, only="people")
    assert table(study / "out/group/volumes.tsv").participant_id.nunique() == 15


def test_different_code_under_one_version_is_named(study, group):
    for number, folder in enumerate(sorted((study / "out").glob("sub-*"))):
        record = {"format_version": 1, "version": "0.3.0", "model": {}, "settings": {}}
        record["code_digest"] = "edited" if number == 3 else "released"
        (folder / f"{folder.name}_provenance.json").write_text(json.dumps(record))
    assert "sub-0003 and the others were measured by different code" in group(only="people")
    assert "different code" not in group("--participant-label", "0001", "0002", only="people")
