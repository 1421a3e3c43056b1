"""What a paper and a trial report: the flow, Table 1, baseline volumes, the MMRM, figures and the page."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from statsmodels.formula.api import ols, wls

from benchmarks.group import against_mmrm
from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from longhippo.group.report import writing
from longhippo.group.stats.repeated import adjusted_means
from longhippo.io.study.marks import Mark, write_marks
from tests.helpers import rendered, table

DX = ("--group-column", "dx")
LEFT = [("L", "hippocampus", "dbm")]


def test_the_flow_adds_up_and_table_1_describes_those_who_remain(tmp_path, group, participants):
    write_study(
        tmp_path, draw([Cohort(people=10), Cohort(people=10, visits=2, dropout=0.5)], 0), ["CN", "AD"], LEFT
    )
    people = participants(
        dx=lambda rows: rows.dx.mask(rows.index == 0),
        sex=lambda rows: pd.Series(10 * ["F", "M"]).mask(rows.index == 1),
    )
    write_marks(tmp_path / "marks.tsv", [Mark("sub-0002", "", "bad", (), "", "ghosting")])
    (tmp_path / "scans.txt").write_text("sub-0003\n")
    exclusions = ("--exclude", tmp_path / "marks.tsv", "--exclude", tmp_path / "scans.txt")
    group(
        *DX,
        "--covariates",
        "sex",
        *exclusions,
        "--participant-label",
        *people.participant_id[:-1],
        only="cohort rates people",
    )

    listed = table(tmp_path / "out/group/people.tsv").set_index("participant_id")
    assert listed.left_out.dropna().tolist() == [
        "with no dx",
        "with no sex",
        "marked bad: ghosting",
        "by --exclude",
        "not selected by --participant-label",
    ]
    flow = table(tmp_path / "out/group/flow.tsv").fillna({"group": "all"})
    steps = flow.groupby(["step", "group"]).n_people.sum().unstack()
    assert steps.loc["in the study"].to_dict() == {"(no group)": 1, "AD": 10, "CN": 9, "all": 20}
    assert (steps.loc["in the study"] - steps.loc["left out"]).equals(steps.loc["included"])
    assert steps.drop(columns="all").sum(axis=1).equals(steps["all"])
    followed = steps.AD["followed for 90 days or more"]
    assert followed == table(tmp_path / "out/group/lme.tsv").n_followed[1] < 9
    page = (tmp_path / "out/group.html").read_text()
    for words in ("15 of 20 people", f"9, with {followed} followed", f"from {followed} people", "ghosting"):
        assert words in page

    described = table(tmp_path / "out/group/table1.tsv").query("group == 'CN'").set_index("characteristic")
    ages = people.age[4:10]
    assert described.summary["age"] == f"{ages.mean():.1f} ({ages.std():.1f})"
    assert described.summary["sex"].tolist() == ["3 (50%)", "3 (50%)"]
    assert described["mean"]["visits"] == 3


def test_baseline_volumes_and_the_covariates_effects_are_those_of_least_squares(
    tmp_path, group, result, participants
):
    cohorts = [Cohort(people=25, size_mm3=mm3, age=age, by_age=-0.2) for mm3, age in ((3500, 68), (2900, 76))]
    sample = draw(cohorts, 0)
    write_study(tmp_path, sample, ["CN", "AD"], LEFT)
    group(*DX, only="baseline predictors")
    people = participants().assign(first=sample.volumes_mm3[::3], icv=sample.icv_mm3, ill=sample.group)
    expected = ols("first ~ ill + icv + age", people).fit(cov_type="HC2")
    found = result("baseline", "L").iloc[0]
    assert found.difference_mm3 == pytest.approx(expected.params["ill"], rel=1e-5)
    assert found.error == pytest.approx(expected.bse["ill"], rel=0.15)
    effects = result("covariates", "L").set_index("covariate")
    people["rate"] = 100 * sample.lines.slope / sample.lines.intercept
    # Each group has a variance of its own.
    variances = ols("rate ~ ill + icv + age", people).fit().resid.groupby(people.ill).transform("var")
    rates = wls("rate ~ ill + icv + age", people, weights=1 / variances).fit()
    for name, step in (("age", 1), ("icv", 1e5)):
        assert abs(effects.effect_pct_per_year[name] - step * rates.params[name]) < effects.error[name] / 2


@pytest.mark.parametrize("covariance", against_mmrm.FORMS)
def test_each_covariance_of_the_mmrm_gives_the_figures_of_r(covariance):
    ours = against_mmrm.by_us(against_mmrm.simulated_trial(0), covariance)
    assert np.allclose(ours, json.loads(against_mmrm.FIXTURE.read_text())[covariance], rtol=5e-4)


def test_the_mmrm_of_the_tables_is_that_of_r_under_any_labels(tmp_path, group, result):
    write_study(tmp_path, against_mmrm.trial_sample(0), ["placebo", "dose 1", "dose 2"], LEFT)
    by_r = np.reshape(json.loads(against_mmrm.FIXTURE.read_text())["unstructured"], (4, 3, 3))

    def check(visits, *words):
        group(*DX, *words, only="mmrm")
        differences = result("mmrm", "L").query("against == 'placebo'")
        assert differences.visit.unique().tolist() == visits
        assert np.allclose(
            differences[["difference_pct", "error", "df"]], by_r[:, 1:].reshape(-1, 3), rtol=1e-3
        )
        assert np.allclose(
            result("mmrm_means", "L").query("group == 'placebo'").change_pct, by_r[:, 0, 0], rtol=1e-3
        )

    check(["ses-2", "ses-3", "ses-4", "ses-5"])
    rows = ["participant_id\tsession_id\tweek"]
    for path in (tmp_path / "out").glob("sub-*/*_volumes.tsv"):
        label = path.parent.name
        path.write_text(re.sub(r"ses-(\d)", rf"ses-{label[4:]}\1", path.read_text()))
        rows += [f"{label}\tses-{label[4:]}{n + 1}\tW{26 * n}" for n in range(5)]
    (tmp_path / "bids/sessions.tsv").write_text("\n".join(rows))
    assert "share no labels" in group(*DX, only="mmrm")
    assert not (tmp_path / "out/group/mmrm.tsv").exists()
    check(["W26", "W52", "W78", "W104"], "--visit-column", "week")


def test_a_covariance_that_cannot_be_fitted_gives_way_to_a_simpler_one_and_is_named(study, group, result):
    for number, path in enumerate(sorted((study / "out").glob("sub-*/*_volumes.tsv"))):
        missed = ["ses-1"] if number == 0 else [f"ses-{3 + number % 2}"]
        table(path).query(f"session_id not in {missed}").to_csv(path, sep="\t", index=False, na_rep="n/a")
    said = group(*DX, only="mmrm")
    assert "without sub-0000, whose first visit is not ses-1" in said
    assert "unstructured covariance could not be fitted" in said
    assert result("mmrm").p_value.notna().all() and "unstructured" not in set(result("mmrm").covariance)


def test_with_one_visit_the_mmrm_is_an_analysis_of_covariance():
    people = against_mmrm.simulated_trial(0).query("visit == 1 and arm < 2")
    fit, _, _ = adjusted_means(
        people[["change"]].to_numpy(), people.arm.to_numpy(), people[["baseline"]].to_numpy()
    )
    found = fit.contrast(np.array([-1, 1, 0]))
    expected = ols("change ~ arm + baseline", people).fit()
    assert (found.p_value, found.df) == pytest.approx((expected.pvalues["arm"], expected.df_resid), rel=1e-3)


def test_a_run_that_fails_while_writing_leaves_the_old_results_whole(study, group, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in (study / "out").glob("group*/**/*") if path.is_file()}

    def full_disk(path, _):
        raise OSError(28, "No space left on device", str(path))

    group(*DX, only="rates mmrm")
    (study / "out/group/mine.tsv").write_text("The user's.")
    before = files(), (study / "out/group.html").read_text()
    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_json", full_disk)
        assert "No space left" in group(only="rates mmrm", code=73)
    assert (files(), (study / "out/group.html").read_text()) == before
    group(only="rates mmrm")
    assert {path.stem for path in files()} == {"mine", "lme", "contrasts", "provenance"}


def test_the_page_keeps_names_as_text_sorts_and_fits_a4_and_figures_fit_a_journal(
    tmp_path, group, chromium, participants
):
    names = [
        "Cognitively unimpaired",
        "Late mild cognitive impairment",
        "<script>document.title='x'</script>",
        "=SUM(A1)",
        "$\\frac$ _é",
    ]
    series = [
        (hemi, name, "dbm") for hemi in "LR" for name in ("hippocampus", "anterior_parahippocampal_gyrus")
    ]
    write_study(tmp_path, draw([Cohort(people=6, rate=-rate) for rate in (1, 1, 4, 5, 6)], 0), names, series)
    with (tmp_path / "out/sub-0001/sub-0001_qc.tsv").open("a") as file:
        file.write(
            "ses-2\tL\tneighbours_anterior_parahippocampal_gyrus_mm3\t2\tcheck\nses-2\tL\tblur_mm\t2\tcheck\n"
        )
    shutil.copytree(tmp_path / "out", tmp_path / "other")
    group(*DX, "--predictors", "apoe4", "--compare", tmp_path / "other", figures=True)
    assert not table(tmp_path / "out/group/lme.tsv").group.str.startswith("=").any()
    figures = sorted((tmp_path / "out/group/figures").glob("*.png"))
    assert len(figures) == 9 and all(path.with_suffix(".svg").exists() for path in figures)
    assert {round(Image.open(path).width / 300 * 25.4) for path in figures} == {85, 174}

    page = tmp_path / "out/group.html"
    assert "no loss to slow" in page.read_text() and " to n/a" not in page.read_text()
    page.write_text(page.read_text().replace("@media print", "@media all"))
    # A4 less margins of 15 mm.
    probe = """
        document.body.style.width = '180mm';
        document.querySelectorAll('details').forEach((details) => details.open = true);
        const button = document.querySelector('#people th button');
        button.click(); button.click();
        const edge = document.body.getBoundingClientRect().right + 1;
        addEventListener('load', () => document.body.dataset.probe = [
            document.querySelector('#people tbody a').getAttribute('href'),
            [...document.images].filter((image) => image.naturalWidth).length, document.title,
            ...[...document.querySelectorAll('table, img')]
                .filter((it) => it.getBoundingClientRect().right > edge)
                .map((it) => it.closest('section').id)]);
    """
    assert re.search('data-probe="(.*?)"', rendered(page, probe))[1] == "sub-0029.html,9,Group · longhippo"


def test_the_skull_gives_the_head_size_only_if_everyone_has_one(study, group):
    def add_check(label, metric, value):
        with (study / f"out/{label}/{label}_qc.tsv").open("a") as file:
            file.write(f"n/a\tn/a\t{metric}\t{value}\tpass\n")

    def largest_head_ml():
        rows = table(study / "out/group/table1.tsv").query("characteristic == 'intracranial volume, ml'")
        return rows.maximum.max()

    *others, last = sorted(path.name for path in study.glob("out/sub-*"))
    for number, label in enumerate(others):
        add_check(label, "brain_fit", 0.8)
        add_check(label, "brain_intracranial_mm3", 2e6 + number)
    assert f"No skull was found in {last}" in group(*DX, only="cohort")
    assert largest_head_ml() < 1900
    add_check(last, "brain_intracranial_mm3", 2.1e6)
    assert "No skull" not in group(*DX, only="cohort")
    assert largest_head_ml() == 2100
