"""Where times come from, which are believed, and what is said when they are in doubt."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from longhippo.io.study.readings import Reading, disagreement
from longhippo.io.study.session_labels import label_ranks
from tests.studies import anat, read, said, scans_tsv, sessions_tsv, visits, years

TWO = ("1", "2")


def in_sessions(**columns):
    return sessions_tsv(TWO, **columns)


def described(**units):
    return {"sub-01/sub-01_sessions.json": {name: {"Units": unit} for name, unit in units.items()}}


def sidecars(*dates):
    return {anat(n, "T1w.json"): {"AcquisitionDateTime": date} for n, date in zip(TWO, dates, strict=True)}


@pytest.mark.parametrize(
    "files",
    [
        in_sessions(examination_date=["2010-05-17", "2011-10-10"]),
        in_sessions(examination_date=["05/17/2010", "10/10/2011"], age=[68, 69]),
        in_sessions(source_session_id=["d0100", "d0611"], age=[68, 69]),
        in_sessions(source_session_id=["OAS30001_MR_d0100", "OAS30001_MR_d0611"]),
        in_sessions(years=[0, 1.4]),
        in_sessions(Years_bl=[0, 1.4], month=[0, 18]),
        in_sessions(days_to_visit=[3, 514]),
        in_sessions(months=[0, 18], age=[70.11, 71.51]),
        in_sessions(age_months=[121, 137.8]),
        in_sessions(age=[121, 137.8]) | described(age="mo"),
        in_sessions(time=[0, 73]) | described(time="weeks"),
        {"sessions.tsv": [("participant_id", "session_id", "days"), (1, 1, 0), (1, 2, 511), (2, 2, 9)]},
        {
            "sub-01/sub-01_scans.tsv": [
                ("filename", "acq_time"),
                ("ses-1/func/bold.nii", "2010-03-17"),
                ("ses-1/anat/sub-01_ses-1_T1w.nii", "2010-05-17"),
                ("ses-2/anat/sub-01_ses-2_T1w.nii.gz", "2011-10-10"),
            ]
        },
    ],
)
def test_every_spelling_of_a_time_is_read_with_nothing_to_say(tmp_path, files):
    study = read(tmp_path, visits(*TWO) | files)
    assert years(study) == pytest.approx({"1": 0, "2": 1.4}, abs=0.005)
    assert said(study) == ""


@pytest.mark.parametrize("day", ["1925-01-01", "1900-01-01", "1970-01-01", "2019-07-04"])
@pytest.mark.parametrize("place", ["scans", "sessions", "sidecars"])
def test_one_day_for_all_gives_way_to_any_other_source(tmp_path, day, place):
    clocks = [f"{day}T15:20:00", f"{day}T09:05:00"]
    files = {"scans": scans_tsv(dict(zip(TWO, clocks, strict=True))), "sidecars": sidecars(*clocks)}.get(
        place, {}
    )
    dates = {"acq_time": clocks} if place == "sessions" else {}
    study = read(tmp_path, visits(*TWO) | files | in_sessions(age=[70.2, 72.4], **dates))
    assert years(study) == pytest.approx({"1": 0, "2": 2.2})
    assert f"{day} is taken for a placeholder" in said(study)


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        ({"pre": "1925-01-01T15:20:00", "post": "1925-01-01T09:05:00"}, None),
        ({"1": "2019-07-04T15:20:00", "2": "2019-07-04T09:05:00"}, ["1", "2"]),
        ({"1": "2015-03-02", "2": "1970-01-01"}, ["1", "2"]),
        ({"1": "1925-01-01T15:20:00", "2": "1925-01-01T09:05:00", "3": "1927-02-03"}, ["1", "2", "3"]),
    ],
)
def test_a_placeholder_gives_neither_time_nor_order(tmp_path, dates, order):
    study = read(tmp_path, visits(*dates) | scans_tsv(dates))
    assert set(years(study).values()) == {None}
    assert (list(years(study)) if study.people[0].ordered else None) == order


def test_a_rescan_on_one_day_and_a_shifted_series_keep_their_times(tmp_path):
    rescan = {"b": "2019-07-04T09:05:00", "a": "2019-07-04T15:20:00"}
    study = read(tmp_path / "rescan", visits(*rescan) | scans_tsv(rescan))
    assert list(years(study)) == ["b", "a"]
    assert "all lie on 2019-07-04" in said(study)
    shifted = {"1": "1800-01-01T15:00:00", "2": "1801-07-02T09:00:00"}
    study = read(tmp_path / "shifted", visits(*shifted) | scans_tsv(shifted))
    assert years(study)["2"] == pytest.approx(1.5, abs=0.01)
    assert said(study) == ""


def source(name, span):
    """Columns of sessions.tsv, and other files, that put two visits `span` whole years apart."""
    dates = ["2010-03-04", f"{2010 + span}-03-04"]
    return {
        "acq_time in sessions.tsv": ({"acq_time": dates}, {}),
        "acq_time in scans.tsv": ({}, scans_tsv(dict(zip(TWO, dates, strict=True)))),
        "AcquisitionDateTime in the sidecars": ({}, sidecars(*dates)),
        "examination_date in sessions.tsv": ({"examination_date": dates}, {}),
        "days in sessions.tsv": ({"days": [0, round(365.25 * span)]}, {}),
        "age in sessions.tsv": ({"age": [70.3, 70.3 + span]}, {}),
    }[name]


SOURCES = [
    "acq_time in sessions.tsv",
    "acq_time in scans.tsv",
    "AcquisitionDateTime in the sidecars",
    "examination_date in sessions.tsv",
    "days in sessions.tsv",
    "age in sessions.tsv",
]


@pytest.mark.parametrize(("first", "second"), list(itertools.combinations(SOURCES, 2)))
@pytest.mark.parametrize("other_span", [1, 2])
def test_any_two_sources_are_compared_and_both_are_named(tmp_path, first, second, other_span):
    columns, files = source(first, 1)
    more_columns, more_files = source(second, other_span)
    study = read(tmp_path, visits(*TWO) | files | more_files | in_sessions(**columns, **more_columns))
    assert years(study)["2"] == pytest.approx(1, abs=0.01)
    if other_span == 1:
        assert said(study) == ""
    else:
        assert f"1.00 years by {first}, but 2.00 years by {second}" in said(study)


@pytest.mark.parametrize(
    ("label", "warned"), [("M018", False), ("M024", False), ("M036", True), ("Y5", True)]
)
def test_labels_and_a_visit_table_are_compared_too(tmp_path, label, warned):
    table = [("subject", "session", "days"), (1, "BL", 0), (1, label, 707)]
    assert ("by session labels" in said(read(tmp_path, visits("BL", label), visit_table=table))) == warned


@given(st.lists(st.floats(0, 15), min_size=2, max_size=6), st.floats(50, 70))
def test_rounding_alone_is_never_a_disagreement(times, age):
    readings = [
        Reading("exact", times, 0),
        Reading("ages", [float(int(age + time)) for time in times], 1),
        Reading("half years", [round(2 * time) / 2 for time in times], 0.5),
    ]
    assert not any(disagreement(*pair) for pair in itertools.permutations(readings, 2))


@pytest.mark.parametrize(
    ("files", "named"),
    [
        (in_sessions(examination_date=["03/04/2010", "05/06/2011"]), "ambiguous"),
        (in_sessions(years=[0, "one"]), "column years"),
        (in_sessions(time=[0, 14]), "time has no unit"),
        (in_sessions(month=[3, 11]), "month has no unit"),
        (in_sessions(age=[7, 8]) | described(age="decades"), "'decades'"),
        (in_sessions(years=[0, 14]) | described(years="months"), "described as months"),
        (in_sessions(source_session_id=["d0100", "later"]), "'later'"),
        (sidecars("REMOVED", "REMOVED"), "sidecars"),
    ],
)
@pytest.mark.parametrize("dated", [False, True])
def test_what_cannot_be_read_is_named_and_no_unit_is_guessed(tmp_path, files, named, dated):
    dates = scans_tsv({"1": "2010-03-04", "2": "2012-03-04"}) if dated else {}
    study = read(tmp_path, visits(*TWO) | files | dates)
    assert named in said(study)
    assert years(study)["2"] == (pytest.approx(2, abs=0.01) if dated else None)


def test_a_damaged_table_stops_a_person_only_if_nothing_better_is_there(tmp_path):
    files = visits(*TWO) | scans_tsv({"1": "2010-03-04", "2": "soon"})
    assert read(tmp_path, files).refused == ["sub-01"]
    study = read(tmp_path, files | in_sessions(acq_time=["2010-03-04", "2012-03-04"]))
    assert study.refused == []
    assert "'soon'" in said(study)


def test_a_column_of_an_unknown_name_is_pointed_out(tmp_path):
    files = in_sessions(date_of_mri=["2010-03-04", "2012-03-04"], education_years=[12, 13])
    assert "In sessions.tsv, date_of_mri may hold times" in said(read(tmp_path, visits(*TWO) | files))


@pytest.mark.parametrize("columns", [{"years": [0, 12]}, {"years": [0, 365]}, {"age": [108, 120]}])
def test_an_implausible_span_is_questioned(tmp_path, columns):
    assert "check their unit" in said(read(tmp_path, visits(*TWO) | in_sessions(**columns))).lower()


def test_whole_years_that_differ_from_the_labels_are_questioned(tmp_path):
    labels = ["M00", "M18"]
    assert "whole years" in said(read(tmp_path, visits(*labels) | sessions_tsv(labels, years=[0, 1])))


def test_other_peoples_dates_settle_day_and_month(tmp_path):
    files = visits(*TWO) | in_sessions(examination_date=["01/06/2010", "01/12/2011"])
    files |= visits("1", person="sub-02") | sessions_tsv(["1"], "sub-02", examination_date=["25/06/2010"])
    assert years(read(tmp_path, files))["2"] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(
    "labels",
    [
        "SC BL V04 V10",
        "baseline followup",
        "baseline followup2 followup10",
        "screening baseline 1 2",
        "base FU1 FU2",
        "bl tp2",
        "PREEN00 PREBL00 PREFU12 PREFU24",
        "NAPBL00 NAPFU03 PREFU36",
        "studyBL studyFU1 studyFU2",
        "baselineYear1Arm1 2YearFollowUpYArm1 4YearFollowUpYArm1",
        "baselineArm1 visit2Arm1",
        "00A 02A",
    ],
)
def test_a_baseline_and_numbered_follow_ups_have_an_order(tmp_path, labels):
    study = read(tmp_path, visits(*labels.split()))
    assert study.people[0].ordered
    assert list(years(study)) == labels.split()


@pytest.mark.parametrize(
    "labels", ["pre post", "BL V04 U01", "BL V04 ST", "BL 3T", "BL site2", "BL baseline", "BL V0", "fu fu2"]
)
def test_other_labels_have_none(labels):
    assert label_ranks(labels.split()) is None
