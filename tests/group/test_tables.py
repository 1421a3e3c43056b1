"""Ordinary tables make no false finding: codes, dictionaries, and the places where a fact may stand."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.group.studies import write_study
from longhippo.group.screening import Column
from tests.helpers import table

DX = ("--group-column", "dx")
RANDOM = np.random.default_rng(0)
AGES = RANDOM.normal(72, 6, 60).round(1).tolist()
SCORES = np.clip(RANDOM.normal(26, 2.5, 60).round(), 15, 30).tolist()
SKEWED = RANDOM.lognormal(1, 0.8, 60).round(2).tolist()


def read(name, values, entry=None, missing_values=()):
    notes = []
    cells = pd.Series([str(value) for value in values], [f"sub-{n}" for n in range(len(values))], object)
    return Column(name, entry or {}, missing_values, notes).read(cells), " ".join(notes)


@pytest.mark.parametrize(
    ("name", "real", "codes"),
    [
        *(("age", AGES, codes) for codes in ([999], [0, 0, 0], [-1], [7.2], [720], 40 * [999])),
        *(("mmse", SCORES, codes) for codes in (4 * [-4], [88, 95, 996], 50 * [-4])),
        *(("memory", SCORES, codes) for codes in ([-4, -1], [88, 88, 995], [0], [-9.0])),
        ("lesions", SKEWED, [-4, 9999]),
        ("smoker", 30 * [0, 1], [9, 9, -4]),
        ("sex", 30 * ["F", "M"], [-4, 99]),
        ("apoe", 20 * [33, 34, 44], [-4]),
    ],
)
def test_a_code_for_a_missing_value_is_dropped_and_named(name, real, codes):
    values, said = read(name, [*codes, *real])
    assert values.isna().tolist() == [True] * len(codes) + [False] * len(real)
    assert str(codes[0]) in said and "sub-0" in said


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", [*AGES, 88, "89+"]),
        ("age", [0, 0.5, 1, 1.5, 2, 0.2, 0.9, 1.1]),
        ("age", [round(12 * age) for age in AGES]),
        ("education", [9, *range(8, 21), 12, 12]),
        ("dose", 10 * [0, 50, 55, 60, 65]),
        ("memory_z", 10 * [-4, -2, -1, -0.5, 0, 1, 2]),
        ("carrier", [*57 * [0], 1, 1, 1]),
        ("lesions", [0, *SKEWED]),
        ("site", [1, 2, 3, 9, 99]),
    ],
)
def test_real_values_stay_without_a_word(name, values):
    found, said = read(name, values)
    assert found.notna().all() and not said


@pytest.mark.parametrize("values", [[4000, *SCORES], [-1, *20 * [0, 1, 2]]])
def test_a_value_in_doubt_is_kept_and_named_until_the_user_settles_it(values):
    found, said = read("score", values)
    assert found.notna().all() and f"--missing-values score={values[0]}" in said
    assert read("score", values, missing_values=[f"Score={values[0]}.0"])[0].isna().sum() == 1
    assert read("score", values, missing_values=[f"other={values[0]}"])[0].notna().all()
    assert not read("score", values, {"Minimum": -1, "Maximum": 5000})[1]


def test_the_data_dictionary_is_honoured():
    levels = {"1": "primary", "2": {"Description": "secondary"}, "3": "university", "7": "Not known"}
    found, said = read("school", [7, 5, *5 * [1, "2.0", 3]], {"Levels": levels})
    assert found.iloc[2:5].tolist() == ["primary", "secondary", "university"]
    assert found.iloc[:2].isna().all() and "no such level" in said
    assert read("school", [17, 12, 16], {"Levels": {"17": "missing"}})[0].sum() == 28
    assert read("mmse", SCORES, {"Levels": {"0": "worst", "30": "best"}})[0].tolist() == SCORES
    assert read("score", [3, 4, 6], {"Maximum": 5})[0].sum() == 7
    assert read("age", [840, 852], {"Units": "months"})[0].tolist() == [70, 71]


@pytest.fixture
def older_patients(tmp_path):
    cohorts = [Cohort(people=15, age=age, by_age=-0.2, rate_sd=0.3, noise_pct=0.3) for age in (66, 78)]
    write_study(tmp_path, draw(cohorts, 1), ["CN", "AD"], [("L", "hippocampus", "dbm")])
    return tmp_path / "bids"


def write(path, rows):
    path.parent.mkdir(exist_ok=True)
    rows.to_csv(path, sep="\t", index=False, na_rep="n/a")


def at_visits(people):
    return pd.concat([people.assign(session_id=f"ses-{n + 1}", age=people.age + n) for n in (2, 0, 1)])


def test_a_fact_gives_the_same_result_wherever_it_stands(older_patients, group, result, participants):
    def contrast():
        group(*DX, only="rates")
        return result("contrasts", "L").iloc[0]

    expected = contrast()
    assert expected.p_value > 0.05
    people = participants()[["participant_id", "dx", "age"]]
    visits = at_visits(people)
    layouts = [
        {"sessions.tsv": visits},
        {"phenotype/people.tsv": people},
        {"phenotype/visits.tsv": visits.rename(columns={"age": "Age at visit"})},
        {
            f"{label}/{label}_sessions.tsv": rows.iloc[:, 1:]
            for label, rows in visits.groupby("participant_id")
        },
    ]
    participants(age=None, dx=None)
    for layout in layouts:
        for name, rows in layout.items():
            write(older_patients / name, rows)
        assert contrast().equals(expected)
        for name in layout:
            (older_patients / name).unlink()


def test_a_coded_age_costs_neither_the_adjustment_nor_the_person(older_patients, group, result, participants):
    participants(age=lambda rows: rows.age.mask(rows.index == 5, 999).mask(rows.index == 20, 77))
    said = group(*DX, "--missing-values", "-4", "77", only="rates")
    assert "999" in said and "no age for sub-0005 and sub-0020" in said
    assert result("contrasts", "L").p_value.item() > 0.05
    assert result("lme", "L").n_people.sum() == 30


def test_coded_groups_and_predictors_go_by_their_levels(older_patients, group, result, participants):
    participants(dx=lambda rows: rows.dx.map({"AD": 1, "CN": 2}), maker=lambda rows: rows.index % 3)
    assert "maker is read as a number" in group(*DX, "--predictors", "maker", only="predictors")
    levels = {"DX": {"1": "dementia", "2": "control"}, "maker": dict(enumerate("ABC"))}
    (older_patients / "participants.json").write_text(
        json.dumps({k: {"Levels": v} for k, v in levels.items()})
    )
    assert "reference group is control" in group(*DX, "--predictors", "maker", only="predictors")
    assert result("predictors", "L").category.tolist() == ["B", "C"]
    group(*DX, "--reference", "1", only="rates")
    assert result("contrasts", "L").against.item() == "dementia"


def test_what_changes_between_visits_is_used_or_named(older_patients, group, result, participants):
    people = participants()
    rates = pd.concat(map(table, sorted(older_patients.glob("../out/sub-*/*_change.tsv")))).rate_pct_per_year
    visits = at_visits(people[["participant_id", "dx", "age"]].assign(rate=rates.to_numpy()))
    last = visits.session_id == "ses-3"
    visits["total"] = 50 + 2 * visits.pop("rate") * (visits.session_id.str[-1].astype(int) - 1)
    write(older_patients / "phenotype/memory.tsv", visits[["participant_id", "session_id", "total"]])
    write(older_patients / "phenotype/mood.tsv", visits[["participant_id", "session_id"]].assign(total=3))
    converted = visits.dx.mask(last & (visits.index < 2), "AD")
    write(
        older_patients / "sessions.tsv",
        visits.assign(scanner=np.where(last, "new", "old"), dx=converted).drop(columns="total"),
    )
    assert "as mood_total" in group("--predictors", "total", code=16)

    said = group(
        *DX, "--covariates", "scanner", "--predictors", "memory_total_change", only="cohort predictors"
    )
    assert "scanner changes between visits for 30 of 30 people (old to new)" in said
    assert result("predictors", "L").effect_pct_per_year.item() == pytest.approx(0.5, abs=0.1)
    page = (older_patients.parent / "out/group.html").read_text()
    assert "dx of 2 of 30 people changed" in page and "slope of memory_total" in page


def test_one_person_who_decides_a_result_is_named(older_patients, group, participants):
    words = (*DX, "--predictors", "amyloid")
    assert "one person" not in group(*words, only="rates predictors baseline mmrm")
    path = older_patients.parent / "out/sub-0020/sub-0020_volumes.tsv"
    rows = table(path)
    write(
        path,
        rows.assign(
            volume_mm3=rows.volume_mm3.mask(rows.hemi == "L", rows.volume_mm3 * (1.9 - 0.4 * rows.years))
        ),
    )
    participants(amyloid=lambda rows: rows.amyloid.mask(rows.index == 20, 3.5))
    notes = [
        line
        for line in group(*words, only="rates predictors baseline mmrm").splitlines()
        if "sub-0020" in line
    ]
    for result in (
        "far from the rest of AD",
        "decides the rate of AD",
        "decides the effect",
        "decides the MMRM",
    ):
        assert any(result in note for note in notes), result
