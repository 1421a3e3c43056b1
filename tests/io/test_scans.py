"""Which scans are used, which count as one protocol, and that the advice of each message works."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from longhippo.core.errors import NothingSelectedError, UsageError
from longhippo.core.image import Grid
from longhippo.results.qc.protocol import protocol_readings
from longhippo.study import Visit
from tests.studies import anat, read, said, scan, scans_tsv, sessions_tsv, used, visits, years

LABELS = ("M00", "M12")


def series(*names, labels=LABELS):
    return {anat(label, f"{name}.nii.gz"): scan() for label in labels for name in names}


RUNS = series("run-1_T1w", "run-2_T1w")
SPOILT = [anat("M00", "run-1_T1w.nii.gz"), anat("M12", "run-2_T1w.nii.gz")]
SOUND = {"M00": ["run-2_T1w"], "M12": ["run-1_T1w"]}


@pytest.mark.parametrize(
    "line",
    [
        "{path}",
        "{name}",
        "./{path}",
        "{root}/{path}",
        "{stem}",
        '"{windows}",motion\r',
        "{name} # blur",
        "{path} too noisy",
    ],
)
def test_single_scans_are_left_out_however_they_are_listed(tmp_path, line):
    lines = ["\ufefffilename", ""]
    for path in SPOILT:
        name = path.rpartition("/")[2]
        windows = path.replace("/", "\\")
        lines.append(line.format(path=path, name=name, root=tmp_path, stem=name[:-7], windows=windows))
    study = read(tmp_path, RUNS, exclude_scans="\n".join(lines))
    assert used(study) == SOUND
    assert "such a scan" not in said(study)


@pytest.mark.parametrize(
    "line", ["sub-01_ses-M00_run-3_T1w.nii.gz", SPOILT[0].replace("M00/", "M12/"), "sub-01"]
)
def test_a_line_that_names_no_scan_is_reported(tmp_path, line):
    study = read(tmp_path, RUNS, exclude_scans=line)
    assert f"lists {line}," in said(study)
    assert [len(runs) for runs in used(study).values()] == [2, 2]


def test_a_damaged_scan_a_t2w_and_a_whole_visit_can_be_left_out(tmp_path):
    files = series("T1w", "T2w") | {anat("M24"): "not an image"}
    study = read(tmp_path, files, exclude_scans=f"{anat('M24')}\n{anat('M00', 'T2w.nii.gz')}")
    assert [visit.t2w is None for visit in study.people[0].visits] == [True, False]
    assert "ses-M24 is skipped" in said(study)


def test_what_bidsignore_lists_is_left_out_or_named(tmp_path):
    assert used(read(tmp_path, RUNS | {".bidsignore": "\n".join(SPOILT)})) == SOUND
    study = read(tmp_path, {".bidsignore": "*_run-1_*\nses-M12/"})
    assert used(study) == {"M00": ["run-2_T1w"], "M12": ["run-1_T1w", "run-2_T1w"]}
    assert "used all the same" in said(study)


def protocol_changes(*sidecars):
    people = [Visit(None, None, (), metadata=sidecar) for sidecar in sidecars]
    readings = protocol_readings(people, [Grid((9, 9, 9), np.eye(4))] * len(people))
    return sum(reading.value for reading in readings if reading.metric == "protocol_changes")


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ({"ImageType": ["M", "NORM", "DIS3D"]}, {"ImageType": ["M", "ND", "NORM"]}, False),
        ({"ImageType": ["M", "DIS3D"]}, {"ImageType": ["M", "DIS2D"]}, False),
        ({"ImageType": ["M", "ND", "NORM"]}, {"ImageType": ["M", "ND"]}, False),
        ({"ImageTypeText": ["M", "DIS3D"]}, {"ImageType": ["M", "ND"]}, False),
        ({"NonlinearGradientCorrection": True}, {"ImageType": "ORIGINAL\\M\\ND"}, False),
        ({"ReceiveCoilName": "Head_32"}, {"ReceiveCoilName": "HeadNeck_64"}, False),
        ({"ParallelReductionFactorInPlane": 2}, {"ParallelReductionFactorInPlane": 3}, False),
        ({"DeviceSerialNumber": 35177}, {"DeviceSerialNumber": 35248}, False),
        ({"PixelBandwidth": 240}, {"PixelBandwidth": 130}, False),
        ({"ImageType": ["M", "ND", "NORM"]}, {"ImageType": "NORM\\ND\\M\\MAGNITUDE"}, True),
        ({"NonlinearGradientCorrection": True}, {"ImageType": ["DIS3D"]}, True),
        ({"EchoTime": 0.00298, "SAR": 0.1}, {"EchoTime": 0.00301, "SAR": 0.2}, True),
        ({"SeriesDescription": "MPRAGE"}, {"SeriesDescription": "MPRAGE repeat"}, True),
    ],
)
def test_runs_and_visits_are_one_protocol_by_the_same_rule(tmp_path, first, second, same):
    sidecars = {anat("M00", "run-2_T1w.json"): first, anat("M00", "run-3_T1w.json"): second}
    study = read(tmp_path, series("run-1_T1w", "run-2_T1w", "run-3_T1w", labels=["M00"]) | sidecars)
    assert len(used(study)["M00"]) == (3 if same else 2)
    assert (protocol_changes({}, first, second) == 0) == same


@pytest.mark.parametrize("field", [("ImageType", ["ND"], ["DIS3D"]), ("FlipAngle", 8, 12)])
def test_every_visit_takes_the_same_of_two_protocols(tmp_path, field):
    name, one, other = field
    values = {("M00", 1): one, ("M00", 2): other, ("M12", 1): other, ("M12", 2): one}
    sidecars = {anat(label, f"run-{run}_T1w.json"): {name: value} for (label, run), value in values.items()}
    first, second = read(tmp_path, RUNS | sidecars).people[0].visits
    assert first.metadata == second.metadata


@pytest.mark.parametrize("space", ["MNI152NLin2009cAsym", "MNI305", "Talairach", "IXI549Space", "study"])
def test_a_scan_in_a_templates_space_is_never_used(tmp_path, space):
    warped = f"space-{space}_desc-preproc_T1w"
    assert read(tmp_path, series(warped)).refused == ["sub-01"]
    assert read(tmp_path, {}, filter_file={"t1w": {"space": space}}).refused == ["sub-01"]
    assert used(read(tmp_path, series("T1w", labels=["M00"]))) == {"M00": ["T1w"]}
    assert used(read(tmp_path, series("space-T1w_T1w", labels=["M12"])))["M12"] == ["space-T1w_T1w"]


def test_other_signs_of_a_template_are_seen(tmp_path):
    sidecar = {"T1w.json": {"SpatialReference": "https://example.org/tpl-MNI152Lin_T1w.nii.gz"}}
    assert read(tmp_path / "sidecar", series("T1w") | sidecar).refused == ["sub-01"]
    assert "may lie in a template" in said(read(tmp_path / "name", series("space-ours_T1w")))
    assert "may lie in a template" in said(
        read(tmp_path / "grid", {anat(1): scan((182, 218, 182), (1, 1, 1))})
    )


@pytest.mark.parametrize(
    ("files", "chosen"),
    [
        (series("UNIT1") | series("T1w", labels=["M12"]), "UNIT1"),
        (series("UNIT1") | {anat("M00", "acq-a_T1w.nii.gz"): scan(), anat("M12"): scan()}, "UNIT1"),
        (series("UNIT1", "T1w"), "T1w"),
        (series("ce-gd_T1w") | series("T1w", labels=["M12"]), "ce-gd_T1w"),
        (series("ce-gd_T1w", "T1w"), "T1w"),
        (series("T1w") | {anat(n, "acq-a_T1w.nii.gz"): scan(voxel_mm=(2, 2, 5)) for n in LABELS}, "T1w"),
        (series("T1w") | {anat(n, "acq-a_T1w.nii.gz"): scan(voxel_mm=(2, 2, 1)) for n in LABELS}, "T1w"),
    ],
)
def test_the_series_that_serves_all_visits_best_is_taken(tmp_path, files, chosen):
    assert used(read(tmp_path, files)) == {label: [chosen] for label in LABELS}


@pytest.mark.parametrize(
    "query",
    [
        {"acquisition": "b"},
        {"acq": ["b", "c"], "run": [], "scope": "raw"},
        {"acquisition": "^B", "regex_search": True},
        {"reconstruction": "*"},
        {"reconstruction": "<Query.ANY: 2>", "run": "Query.OPTIONAL", "ceagent": None},
        {"run": 2, "datatype": "anat", "suffix": "T1w", "extension": [".nii", ".nii.gz"]},
        {"res": "2"},
        {"loc": "head"},
        {"MagneticFieldStrength": 3.0},
        {"ImageType": "NORM"},
    ],
)
def test_filters_take_what_pybids_takes(tmp_path, query):
    wanted = "acq-b_rec-x_run-02_res-2_loc-head_T1w"
    sidecar = {"acq-b_T1w.json": {"MagneticFieldStrength": 3, "ImageType": ["M", "NORM"]}}
    study = read(tmp_path, series("acq-a_T1w", wanted) | sidecar, filter_file={"t1w": query, "bold": {}})
    assert used(study) == {label: [wanted] for label in LABELS}


@pytest.mark.parametrize("query", [{"acqusition": "a"}, {"run": {}}, {"acq": "(", "regex_search": True}])
def test_a_mistyped_filter_is_refused(tmp_path, query):
    with pytest.raises(UsageError, match="filter_file"):
        read(tmp_path, RUNS, filter_file={"t1w": query})


@pytest.mark.parametrize(
    ("filters", "named"),
    [
        ({"t1w": {"session": ["M00", "M21"]}}, "session M21"),
        ({"t1w": {"session": ["M00", "M24"], "run": 1}}, "ses-M24 is skipped"),
        ({"t1w": {"subject": ["01", "02"]}}, "subject 02"),
        ({"t2w": {"session": "M12"}}, "ses-M12 has no T2w"),
        ({"t2w": {"acquisition": "tse"}}, "ses-M00 has no T2w"),
    ],
)
def test_a_filter_that_matches_nothing_warns(tmp_path, filters, named):
    files = RUNS | visits("M24") | series("T2w", labels=["M00"])
    assert named in said(read(tmp_path, files, filter_file=filters))


def test_a_filter_that_leaves_nothing_says_what_there_is(tmp_path):
    with pytest.raises(NothingSelectedError, match="run-1_T1w"):
        read(tmp_path, RUNS, filter_file={"t1w": {"run": 3}})


ENTITIES = {
    "acq": ["a", "b", "NM", "ax2D"],
    "ce": ["gd"],
    "rec": ["norm"],
    "run": ["1", "2"],
    "echo": ["1", "02"],
    "part": ["mag"],
    "space": ["T1w", "ours"],
    "res": ["2"],
    "loc": ["neck"],
}
NAMES = st.builds(
    lambda entities, suffix: "_".join([*(f"{key}-{value}" for key, value in entities.items()), suffix]),
    st.fixed_dictionaries({}, optional={key: st.sampled_from(values) for key, values in ENTITIES.items()}),
    st.sampled_from(["T1w", "T1w", "UNIT1"]),
)


@given(st.sets(NAMES, max_size=3), st.sets(NAMES, min_size=1, max_size=3), st.sets(NAMES, max_size=2))
def test_every_advised_filter_lets_the_run_go_on(tmp_path_factory, shared, first, second):
    root = tmp_path_factory.mktemp("advice")
    study = read(root, series(*shared) | series(*first, labels=["M00"]) | series(*second, labels=["M12"]))
    advised = re.findall(r'\{"t1w".*\}', said(study))
    assert study.people or advised
    for text in advised:
        cured = read(root, {}, filter_file=text)
        assert cured.people
        asked = [value for value in json.loads(text)["t1w"].values() if value]
        assert all(value in visit.t1w[0].name for visit in cured.people[0].visits for value in asked)


DATES = ["2020-02-03", "2021-02-03"]
TABLE = [("participant_id", "session_id", "years"), ("sub-01", "ses-a", 0), ("sub-01", "ses-b", 1)]
DUMMY = scans_tsv({"a": "1925-01-01T10:00:00", "b": "1925-01-01T09:00:00"})
TIMED = sessions_tsv("ab", time=[0, 12])


@pytest.mark.parametrize(
    ("files", "advice", "cure", "options"),
    [
        ({}, "Add acq_time to sub-01/sub-01_sessions.tsv", sessions_tsv("ab", acq_time=DATES), {}),
        ({}, "pass --visit-table", {}, {"visit_table": TABLE}),
        (DUMMY, "true times with --visit-table", {}, {"visit_table": TABLE}),
        (
            TIMED,
            '"Units" in sub-01_sessions.json',
            {"sub-01/sub-01_sessions.json": {"time": {"Units": "months"}}},
            {},
        ),
        (sessions_tsv("ab", mr_days=[0, 365]), "name that column", sessions_tsv("ab", days=[0, 365]), {}),
        (
            sessions_tsv("ab", age=[70, 70]),
            "Give exact dates",
            sessions_tsv("ab", age=[70, 70], date=DATES),
            {},
        ),
        (sessions_tsv("ab", age=[70, 71]), "ages with decimals", sessions_tsv("ab", age=[70.4, 71.4]), {}),
        (sessions_tsv("xy", date=DATES), "Use the folders' labels", sessions_tsv("ab", date=DATES), {}),
        (sessions_tsv("ab", date=["2/3/2020", "2/3/2021"]), "YYYY-MM-DD", sessions_tsv("ab", date=DATES), {}),
    ],
)
def test_the_advice_about_times_gives_times(tmp_path, files, advice, cure, options):
    assert advice in said(read(tmp_path, visits("a", "b") | files))
    study = read(tmp_path, cure, **options)
    assert years(study) == pytest.approx({"a": 0, "b": 1}, abs=0.01)
    assert said(study) == ""


def test_the_advice_about_another_run_gives_that_run(tmp_path):
    files = series("run-1_T1w", labels=["M00"]) | {anat("M00", "run-2_T1w.nii.gz"): scan(voxel_mm=(2, 2, 3))}
    name = re.search(r"list (\S+) in --exclude-scans", said(read(tmp_path, files)))[1]
    assert used(read(tmp_path, {}, exclude_scans=name)) == {"M00": ["run-2_T1w"]}
