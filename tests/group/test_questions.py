"""The group level answers what was asked, on planted tables and through its command."""

import shutil

import numpy as np
import pandas as pd
import pytest

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_person, write_study
from longhippo.group.design import likely_reference
from tests.helpers import table

DX = ("--group-column", "dx")


def plant(root, *changes, names=("control", "patient"), **shared):
    cohorts = [Cohort(**{"people": 120, "jitter_years": 0} | shared | change) for change in changes]
    write_study(root, draw(cohorts, 0), names)


def test_one_rate_in_hippocampi_of_two_sizes_is_no_difference(tmp_path, group, result):
    plant(tmp_path, {"size_mm3": 3600}, {"size_mm3": 2700}, rate=-3)
    group(*DX)
    for hemi in ("L", "LR"):
        patients = result("lme", hemi).iloc[1]
        assert patients.p_value > 0.05
        assert patients.p_slope_mm3 < 1e-4
        assert patients.rate_low < -3 < patients.rate_high


def test_two_rates_that_lose_the_same_volume_differ(tmp_path, group, result):
    plant(
        tmp_path, {"size_mm3": 3600, "rate": -1.5}, {"size_mm3": 2700, "rate": -2}, rate_sd=0.7, noise_pct=0.5
    )
    group(*DX)
    patients = result("lme").iloc[1]
    contrast = result("contrasts").iloc[0]
    assert contrast.p_value == patients.p_value < 0.001
    assert patients.p_slope_mm3 > 0.05
    assert contrast.low < -0.5 < contrast.high


@pytest.mark.parametrize("place", ["participants.tsv", "sessions.tsv"])
def test_a_rate_that_follows_age_is_no_difference_between_groups(
    tmp_path, group, result, participants, place
):
    plant(tmp_path, {"age": 68}, {"age": 76}, by_age=-0.1)
    if place == "sessions.tsv":
        for person in participants().itertuples():
            folder = tmp_path / "bids" / person.participant_id
            folder.mkdir()
            # Neither the first row nor the lowest age is the first visit that was measured.
            rows = f"session_id\tage\nses-2\t50\nses-0\t40\nses-1\t{person.age}\n"
            (folder / f"{folder.name}_sessions.tsv").write_text(rows)
        participants(age=None)
    group(*DX, "--covariates", "age", "--predictors", "age")
    assert result("lme").p_value.iloc[1] > 0.05
    assert result("summary").p_value.iloc[1] < 1e-4
    assert result("predictors").low.item() < -0.1 < result("predictors").high.item() < 0


def test_the_reference_of_oasis_2_is_nondemented(tmp_path, group, result, data_dir):
    visits = pd.read_csv(data_dir / "oasis2/visits.csv")
    visits["participant_id"] = "sub-" + visits["Subject ID"].str[-4:]
    for label, own in visits.groupby("participant_id"):
        volumes = {(hemi, "hippocampus", "dbm"): 4500 * own.nWBV.to_numpy() for hemi in "LR"}
        write_person(tmp_path / "out" / label, own["MR Delay"].to_numpy() / 365.25, volumes, own.eTIV.iloc[0])
    (tmp_path / "bids").mkdir()
    visits.drop_duplicates("participant_id").to_csv(tmp_path / "bids/participants.tsv", sep="\t", index=False)
    assert "reference group is Nondemented" in group("--predictors", "MMSE", "SES", "Sex", "Hand")
    pairs = result("contrasts").set_index(["group", "against"]).difference_pct_per_year
    assert pairs["Demented", "Nondemented"] < 0
    assert pairs["Demented", "Converted"] == pytest.approx(
        pairs["Demented", "Nondemented"] - pairs["Converted", "Nondemented"], abs=1e-5
    )
    assert result("predictors").dropna(subset="p_value").predictor.tolist() == ["MMSE", "SES", "Sex"]


@pytest.mark.parametrize(
    "word",
    [
        "Nondemented",
        "non-demented",
        "CU",
        "NL",
        "unimpaired",
        "Cognitively Unimpaired",
        "NCI",
        "CN",
        "healthy_controls",
        "Normal",
        "placebo",
    ],
)
def test_the_reference_is_found_by_the_words_of_cohorts(word):
    assert (
        likely_reference(sorted(["AD", "Converted", "Demented", "abnormal", "impaired", "MCI", word])) == word
    )


def test_a_reference_taken_by_name_is_called_so(study, group, participants):
    participants(dx=lambda rows: rows.dx.map({"CN": "pear", "AD": "apple"}))
    assert "apple, taken by name" in group(*DX)
    assert "apple, taken by name" in (study / "out/group.html").read_text()


def test_both_sides_are_in_every_table_of_statistics_and_not_in_the_peoples(tmp_path, group, result):
    random = np.random.default_rng(0)
    years = np.array([0, 0.01, 1, 2])
    (tmp_path / "bids").mkdir()
    rows = ["participant_id\tdx\tscore"]
    for number in range(12):
        volumes = {
            (hemi, "hippocampus", method): mm3 * (1 + rate * years) + random.normal(0, 2, 4)
            for hemi, mm3, rate in (("L", 1000 + number, -0.04), ("R", 3000, -0.02))
            for method in ("dbm", "mesh")
        }
        write_person(tmp_path / f"out/sub-{number}", years, volumes, 1.5e6)
        rows.append(f"sub-{number}\t{('CN', 'AD')[number % 2]}\t{number}")
    (tmp_path / "bids/participants.tsv").write_text("\n".join(rows))
    with (tmp_path / "out/sub-0/sub-0_qc.tsv").open("a") as file:
        file.write("ses-1\tL\tblur_mm\t2\tcheck\n")
    group(*DX, "--predictors", "score")
    for path in (tmp_path / "out/group").glob("*.tsv"):
        if "hemi" in table(path) and len(table(path)):
            assert ("LR" in set(table(path).hemi)) == (path.stem not in ("volumes", "change", "qc")), (
                path.name
            )
    assert np.allclose(result("lme").rate_pct_per_year, -2.5, atol=0.05)
    assert np.allclose(result("summary").mean_rate, -2.5, atol=0.05)
    assert np.allclose(result("apv").median_apv, 2.5, atol=0.1)


def test_predictors_are_found_in_one_group(tmp_path, group, result):
    plant(tmp_path, {"by_marker": -0.5, "by_carrier": -1.0})
    group("--predictors", "amyloid", "APOE4")
    number, category = result("predictors").itertuples()
    assert number.low < -0.5 < number.high < 0
    assert (category.predictor, category.category, category.against) == ("APOE4", "carrier", "non-carrier")
    assert category.low < -1 < category.high < 0


def test_a_predictor_that_cannot_be_tested_gets_a_note_and_no_number(study, group, result, participants):
    participants(
        empty=np.nan,
        constant=7,
        months=lambda rows: (12 * rows.age).round(1),
        ill=lambda rows: (rows.dx == "AD").astype(int),
        name=lambda rows: rows.participant_id,
        rare=lambda rows: rows.amyloid.where(rows.index < 3),
        gappy=lambda rows: rows.amyloid.where(rows.index > 0),
    )
    names = ["absent", "empty", "constant", "months", "ill", "dx", "name", "rare"]
    printed = group(*DX, "--predictors", *names, "gappy")
    for name in names:
        assert f"predictor {name} is not tested" in printed
    assert "gappy is missing for sub-0000" in printed
    tested = result("predictors").dropna(subset="effect_pct_per_year")
    assert (tested.predictor.item(), tested.n_people.item()) == ("gappy", 15)
    assert result("lme").n_people.sum() == 16


def test_sites_are_categories_even_when_numbered(tmp_path, group, result, participants):
    sizes = ({"people": 40, "rate": -1}, {"people": 40, "rate": -4}, {"people": 40, "rate": -1})
    plant(tmp_path, *sizes, names=("1", "2", "3"))
    # Most patients were scanned at the site that measures fast losses.
    participants(
        site=lambda rows: rows.dx,
        dx=lambda rows: np.where((rows.site == 2) ^ (rows.index % 8 == 0), "AD", "CN"),
    )
    group(*DX)
    assert result("lme").p_value.iloc[1] < 1e-4
    group(*DX, "--covariates", "site")
    assert result("lme").p_value.iloc[1] > 0.05
    assert "3 in all. The rates are adjusted for site" in (tmp_path / "out/group.html").read_text()


def test_results_are_given_without_scanner_changes_and_without_checks(study, group, result):
    for label, row in (("sub-0008", "protocol_changes\t2"), ("sub-0010", "blur_mm\t2")):
        with (study / f"out/{label}/{label}_qc.tsv").open("a") as file:
            file.write(f"ses-2\tn/a\t{row}\tcheck\n")
    (study / "bids/sub-0009").mkdir()
    (study / "bids/sub-0009/sub-0009_sessions.tsv").write_text("session_id\tscanner\nses-1\tA\nses-2\tB\n")
    group(*DX)
    assert "changed between visits: <b>2</b>" in (study / "out/group.html").read_text()
    found = result("sensitivity").query("group == 'AD'").set_index("without")
    for without, labels in (("nobody", ""), ("scanner change", "0008\n0009"), ("check", "0008\n0010")):
        (study / "exclude.txt").write_text(f"participant_id\n{labels}\n")
        shutil.rmtree(study / "out/decisions", ignore_errors=True)
        group(*DX, "--exclude", study / "exclude.txt", only="rates")
        expected = result("lme").iloc[1]
        assert found.rate_pct_per_year[without] == pytest.approx(expected.rate_pct_per_year, rel=1e-4)
        assert found.p_value[without] == pytest.approx(expected.p_value, rel=0.01)


def test_a_trial_is_planned_for_each_length_and_the_page_leads_with_the_recommended_measure(
    tmp_path, group, result
):
    plant(tmp_path, {"rate": -1}, {"rate": -4}, people=40)
    group(*DX)
    sizes = result("trial").set_index(["years", "n_visits", "dropout"])
    assert len(sizes) == 80
    assert sizes.sample_size.between(sizes.low, sizes.high).all()
    assert sizes.sample_size[1, 3, 0] > sizes.sample_size[2, 3, 0] < sizes.sample_size[2, 3, 0.3]
    assert sizes.sample_size[2, 3, 0] == pytest.approx(result("power").sample_size.item(), rel=0.15)
    usual = sizes.loc[2, 3, 0]
    assert (
        usual.sample_size
        == usual.sample_size_one_sided
        == pytest.approx(usual.sample_size_two_sided / 1.27, abs=2)
    )
    assert f"needs <b>{usual.sample_size} people in each arm</b>" in (tmp_path / "out/group.html").read_text()


@pytest.mark.parametrize("people", [1, 2, 4])
def test_a_small_group_gets_a_note_and_no_size(tmp_path, group, result, people):
    plant(tmp_path, {"people": 20, "rate": -1}, {"people": people, "rate": -6})
    printed = group(*DX, figures=people == 2)
    assert "patient has no sample size: fewer than 5 people" in printed
    assert result("trial").sample_size.isna().all()
    assert result("power").sample_size.isna().all()
    assert result("lme").rate_pct_per_year.notna().tolist() == [True, people > 1]
    assert result("contrasts").p_value.notna().item() == (people > 2)


@pytest.mark.parametrize("intervals", [True, False])
def test_when_the_sick_leave_early_the_rate_is_the_peoples_mean_and_there_is_no_bias(
    tmp_path, group, result, intervals
):
    cohort = Cohort(people=80, rate=-2.5, rate_sd=0.3, noise_pct=0.5, visits=2, two_kinds=True)
    write_study(tmp_path, draw([cohort], 0), ["all"], [("L", "hippocampus", "dbm")])
    for path in (tmp_path / "out").glob("sub-*/*_change.tsv") if intervals else ():
        rows = table(path)
        reach = 1.96 * 0.5 * np.sqrt(2)
        rows.assign(change_low=rows.change_pct - reach, change_high=rows.change_pct + reach).to_csv(
            path, sep="\t", index=False
        )
    assert "a bias cannot be told from that" in group(only="rates summary rescans trials")
    assert result("lme", "L").rate_pct_per_year.item() == pytest.approx(
        result("summary", "L").mean_rate.item(), abs=0.05
    )
    assert result("bias", "L").empty
    if intervals:
        planned = result("trial", "L").iloc[0]
        assert (planned.within_sd_pct, planned.between_sd_pct_per_year) == pytest.approx(
            (0.5, 1.53), rel=0.25
        )
