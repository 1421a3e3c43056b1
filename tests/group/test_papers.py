"""The papers' own analyses, and the text that says what ran."""

import json
import re
from dataclasses import asdict

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_person, write_study
from longhippo.configs.dbm import DbmSettings
from longhippo.core.box import BOX_GRID
from longhippo.core.image import Image
from longhippo.io.files import write_image
from longhippo.preprocess.locate import core_mask
from longhippo.results.derivatives.maps import TEMPLATE_SPACE
from tests.helpers import ROOT, table

DX = ("--group-column", "dx")
STORED = ROOT / "tests/fixtures/format-1/derivatives/sub-sim2/sub-sim2_provenance.json"


def write_provenance(root, labels="*", visits=3, notes=(), **sections):
    record = json.loads(STORED.read_text())
    for name, values in sections.items():
        record["settings"][name] = record["settings"].get(name, {}) | values
    record |= {"visits": record["visits"][:1] * visits, "notes": list(notes)}
    for folder in (root / "out").glob(f"sub-{labels}"):
        (folder / f"{folder.name}_provenance.json").write_text(json.dumps(record))


def paragraph(root):
    return re.search('class="paste">(.*)</p>', (root / "out/group.html").read_text())[1].replace("&#39;", "'")


@pytest.fixture
def all_methods(tmp_path):
    series = [("L", "hippocampus", method) for method in ("dbm", "olm-acm", "mesh", "gdiseg-d")]
    cohorts = [Cohort(people=6, rate=rate) for rate in (-1, -5)]
    write_study(tmp_path, draw(cohorts, 0), ["CN", "AD"], [*series, ("L", "CA1", "mesh")])
    write_provenance(tmp_path)
    return tmp_path


def test_the_text_names_what_ran_and_the_page_warns(all_methods, group):
    group(*DX)
    text = paragraph(all_methods)
    for words in (
        "12 people were filtered",
        "longhippo's own learned corrector",
        "GDIseg",
        "study (Das 2012)",
    ):
        assert words in text
    page = (all_methods / "out/group.html").read_text()
    assert "gdiseg-d missed most of a simulated loss" in page
    assert "A 1 mm T1w scan does not show the borders" in page
    group(*DX, "--config", "chincarini2016")
    assert "study (Chincarini 2016" in paragraph(all_methods)


@pytest.mark.parametrize(
    ("record", "gone", "said"),
    [
        ({"visits": 2, "outline": {"prior": "joint"}}, ["Roy 2016", "corrector"], ["joint label fusion"]),
        ({"notes": ["The temporal filter was skipped: the voxel size differs."]}, ["Roy 2016"], []),
        (
            {"filter": {"enabled": False}, "outline": {"level_set_iterations": 0}},
            ["Roy 2016", "level set"],
            [],
        ),
        (
            {"dbm": {"modality": "t2", "dimensions": 2, "engine": "ants", "correct_scaling": True}},
            ["in 3D"],
            ["unfiltered T2-weighted", "slice by slice", "ANTs", "scanner's scale"],
        ),
        (
            {"mesh": {"mode": "cross-sectional", "use_t2": True}},
            ["jointly"],
            ["each visit independently", "second channel"],
        ),
        ({"harmonise": {"enabled": True}}, [], ["harmonised"]),
        ({}, ["harmonised", "least-squares"], ["own symmetric registration"]),
        (
            {"dbm": asdict(DbmSettings())},
            ["own symmetric registration", "removed first"],
            ["least-squares fit"],
        ),
        ({"dbm": {"of_a_later_version": 1}}, ["Das 2012) on"], ["does not know"]),
    ],
)
def test_the_text_follows_the_settings_and_stages(all_methods, group, record, gone, said):
    write_provenance(all_methods, **record)
    group(only="cohort")
    text = paragraph(all_methods)
    assert [words for words in gone if words in text] == []
    assert [words for words in said if words not in text] == []


def test_old_and_new_results_go_through_together_with_a_warning(study, group, result):
    write_provenance(study)
    assert "mixed" not in group(*DX)
    write_provenance(study, "000[0-9]", harmonise={"enabled": True})
    assert "old and new results are mixed. Those of sub-0010" in group(*DX)
    assert "old and new results are mixed" in (study / "out/group.html").read_text()
    assert result("sensitivity").query("without == 'earlier results'").n_people.tolist() == [8, 2]
    write_provenance(study, "0000", harmonise={"enabled": False})
    assert "harmonise.enabled" in group(*DX, code=2)


def test_the_peoples_own_rates_are_tested_as_the_papers_do(study, group, result):
    group(*DX)
    rates = table(study / "out/group/change.tsv").query("hemi == 'L' and structure == 'hippocampus'")
    controls, patients = np.split(rates.rate_pct_per_year.to_numpy(), 2)
    found = result("summary", "L").iloc[1]
    assert (found.mean_rate, found.sd_rate) == pytest.approx(
        (patients.mean(), patients.std(ddof=1)), rel=1e-5
    )
    assert found.p_value == pytest.approx(
        stats.ttest_ind(patients, controls, equal_var=False).pvalue, rel=1e-4
    )
    apv = result("apv", "L")
    assert apv.n_intervals.tolist() == [24, 24]
    assert apv.median_apv.iloc[1] == pytest.approx(4, abs=1)
    assert apv.p_value.iloc[1] < 0.01


def write_rescans(output, noise_pct, bias_pct):
    random = np.random.default_rng(0)
    for number in range(60):
        years = np.array([0, 0.01, 0.02, random.uniform(0.5, 3)])
        shares = 100 + bias_pct * (years > 0) - 2 * years * (years > 0.1) + random.normal(0, noise_pct, 4)
        volumes = {(hemi, "hippocampus", "dbm"): (30 + number / 10) * shares for hemi in "LR"}
        write_person(output / f"sub-{number}", years, volumes, 1.5e6)


def test_rescans_show_a_bias_and_the_noisier_of_two_runs(tmp_path, group, result):
    (tmp_path / "bids").mkdir()
    write_rescans(tmp_path / "out", 0.3, -1)
    write_rescans(tmp_path / "noisy", 3, 0)
    group("--compare", tmp_path / "noisy")
    bias = result("bias").set_index("test")
    assert bias.bias_low["rescan"] < -1 < bias.bias_high["rescan"] < -0.8
    assert bias.bias_high["intercept"] < 0
    assert result("reliability").mean_cov_pct.item() == pytest.approx(np.sqrt(1 / 3 + 0.09), rel=0.1)
    compared = result("agreement").set_index("measure")
    assert compared["mean"]["cov_pct"] == result("reliability").mean_cov_pct.item()
    assert (compared.high[["cov_pct", "abs_difference_pct"]] < 0).all()
    assert "nobody in this study" in group("--compare", tmp_path / "bids", code=2)


def test_tables_with_and_without_intervals_are_pooled_with_a_warning(study, group):
    for path in (study / "out").glob("sub-000*/*_change.tsv"):
        rows = table(path).assign(change_low=-9.0, change_high=9.0, rate_low=-3.0, rate_high=3.0)
        rows.to_csv(path, sep="\t", index=False)
    assert "(6 of 16 people) are from an earlier release" in group(*DX)
    assert table(study / "out/group/change.tsv").rate_low.notna().mean() == 10 / 16


def test_the_maps_are_adjusted_for_the_covariates(tmp_path, group, participants):
    cohorts = [Cohort(people=15, age=age) for age in (66, 78)]
    write_study(tmp_path, draw(cohorts, 0), ["CN", "AD"])
    random = np.random.default_rng(0)
    inside = core_mask(0.0).astype(np.float32)
    for person in participants().itertuples():
        label = person.participant_id
        span_years = table(tmp_path / f"out/{label}/{label}_change.tsv").span_years[0]
        jacobian = span_years * random.normal(-0.004 * person.age, 0.05, BOX_GRID.shape)
        stem = f"out/{label}/anat/{label}_hemi-L_space-{TEMPLATE_SPACE}_desc-"
        for ending, values in (("logjacobian_statmap", jacobian), ("hippocampus_mask", inside)):
            write_image(
                tmp_path / f"{stem}{ending}.nii.gz", Image(values.astype(np.float32), BOX_GRID.affine)
            )

    def passing():
        group(*DX, only="maps")
        path = next((tmp_path / "out/group").glob("*hemi-L*stat-pfwe_statmap.nii.gz"))
        return (nib.load(path).get_fdata() < 0.05).sum() / inside.sum()

    assert passing() == 0
    participants(age=None)
    assert passing() > 0.5


def test_the_rescans_dice_of_both_sides_is_the_mean_of_the_two(tmp_path, group, result):
    (tmp_path / "bids").mkdir()
    volumes = {(hemi, "hippocampus", "mesh"): [3000, 3010] for hemi in "LR"}
    write_person(tmp_path / "out/sub-1", [0, 0.01], volumes, 1.5e6)
    for hemi, session, start in (("L", 1, 0), ("L", 2, 1), ("R", 1, 0), ("R", 2, 3)):
        labels = np.zeros((20, 20, 20), np.uint8)
        labels[start : start + 10] = 1
        stem = tmp_path / f"out/sub-1/ses-{session}/anat/sub-1_ses-{session}_hemi-{hemi}_seg-subfields_dseg"
        write_image(stem.with_suffix(".nii.gz"), Image(labels, np.eye(4)))
        stem.with_suffix(".tsv").write_text("index\tname\n1\tCA1\n")
    group()
    assert [result("reliability", hemi).dice.item() for hemi in ("L", "R", "LR")] == [0.9, 0.7, 0.8]
