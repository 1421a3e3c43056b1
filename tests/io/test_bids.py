"""Which scans and times are taken from a data set."""

import json

import nibabel as nib
import numpy as np
import pytest

from longhippo.io.study.bids import read_study


@pytest.fixture
def study(tmp_path):
    """Makes sub-01 from names such as ses-1_run-2_T1w, and text files, and reads it."""

    def read(names, files=None, **options):
        for seed, name in enumerate(names):
            session = name.split("_")[0] if name.startswith("ses-") else ""
            path = tmp_path / "sub-01" / session / "anat" / f"sub-01_{name}.nii.gz"
            path.parent.mkdir(parents=True, exist_ok=True)
            nib.Nifti1Image(
                np.random.default_rng(seed).integers(0, 9, (40,) * 3, np.uint8), np.diag([4, 4, 4, 1])
            ).to_filename(path)
        for name, text in {"dataset_description.json": "{}", **(files or {})}.items():
            (tmp_path / name).write_text(text)
        return read_study(tmp_path, **{key: tmp_path / name for key, name in options.items()})

    return read


def messages(found):
    return " ".join(problem.message for problem in found.problems)


def sessions(column, *values):
    return {
        "sub-01/sub-01_sessions.tsv": f"session_id\t{column}\n"
        + "".join(f"ses-{n + 1}\t{v}\n" for n, v in enumerate(values))
    }


TWO = ["ses-1_T1w", "ses-2_T1w"]
DATES = sessions("acq_time", "2020-01-01T10:00:00", "2021-01-01T10:00:00")
SCANS = {
    f"sub-01/ses-{n}/sub-01_ses-{n}_scans.tsv": (
        "filename\tacq_time\n" + f"anat/sub-01_ses-{n}_T1w.nii.gz\t{2000 + 2 * n}-01-01T00:00:00\n"
    )
    for n in (1, 2)
}
SIDECARS = {
    f"sub-01/ses-{n}/anat/sub-01_ses-{n}_T1w.json": json.dumps(
        {"AcquisitionDateTime": f"{2000 + 3 * n}-01-01T00:00:00"}
    )
    for n in (1, 2)
}


@pytest.mark.parametrize(
    ("files", "years", "source"),
    [
        (DATES | SCANS | SIDECARS, 1, "sessions.tsv"),
        (SCANS | SIDECARS, 2, "scans.tsv"),
        (SIDECARS | sessions("age", 70.1, 74.1), 3, "sidecar"),
        (sessions("age", 70.1, 74.1), 4, "age"),
        (sessions("acq_time", "1899-06-01T00:00:00", "1904-06-01T00:00:00"), 5, "sessions.tsv"),
    ],
)
def test_times_come_from_the_first_source_that_has_them(study, files, years, source):
    person = study(TWO, files).people[0]
    assert [visit.years for visit in person.visits] == pytest.approx([0, years], abs=0.01)
    assert source in person.time_source


@pytest.mark.parametrize(
    "text",
    [
        "fsid fsid-base years\nsub-01_ses-1 sub-01 0\nsub-01_ses-2 sub-01 1.5\n",
        "Subject;Session;Years\n1;1;0\n1;2;1,5\n",
    ],
    ids=["qdec", "spreadsheet"],
)
def test_a_visit_table_comes_first(study, text):
    assert study(TWO, DATES | {"visits": text}, visit_table="visits").people[0].visits[1].years == 1.5


@pytest.mark.parametrize("ages", [(89, 89), (88, "89+"), (70, 70)])
def test_capped_or_tied_ages_are_no_times(study, ages):
    assert study(TWO, sessions("age", *ages)).people[0].visits[1].years is None


@pytest.mark.parametrize(
    ("labels", "years", "ordered"),
    [
        (["M06", "M12"], 0.5, True),
        (["20190304", "20200304"], 1, True),
        (["2", "10"], None, True),
        (["post", "pre"], None, False),
    ],
)
def test_what_labels_tell(study, labels, years, ordered):
    found = study([f"ses-{label}_T1w" for label in labels])
    person = found.people[0]
    assert [visit.session for visit in person.visits] == [f"ses-{label}" for label in labels]
    assert (person.visits[1].years, person.ordered) == (pytest.approx(years, abs=0.01), ordered)
    assert ("--visit-table" in messages(found)) == (years is None)


def test_dates_decide_the_order_and_an_ambiguous_one_is_refused(study):
    assert study(TWO, sessions("acq_time", "2021-01-01", "2020-01-01")).people[0].visits[0].session == "ses-2"
    found = study(TWO, sessions("acq_time", "03/04/2020", "05/06/2021"))
    assert found.refused == ["sub-01"]
    assert "ambiguous" in messages(found)


def test_runs_are_kept_together_and_a_visit_without_a_t1w_is_named(study):
    found = study(
        ["ses-1_run-1_T1w", "ses-1_run-2_T1w", "ses-2_T1w", "ses-3_T2w"],
        {"sub-01/ses-2/anat/._sub-01_ses-2_T1w.nii.gz": "", ".DS_Store": ""},
    )
    assert [len(visit.t1w) for visit in found.people[0].visits] == [2, 1]
    assert "ses-3" in messages(found)


def test_the_shared_magnitude_series_is_taken(study):
    names = [
        "ses-1_acq-a_T1w",
        "ses-1_acq-b_part-mag_T1w",
        "ses-1_acq-b_part-phase_T1w",
        "ses-2_acq-b_part-mag_T1w",
        "ses-2_ce-gd_T1w",
    ]
    assert [[path.name[13:] for path in visit.t1w] for visit in study(names).people[0].visits] == [
        ["acq-b_part-mag_T1w.nii.gz"]
    ] * 2


def test_a_real_choice_is_left_to_the_user(study):
    names = [f"ses-{n}_acq-{kind}_T1w" for n in (1, 2) for kind in "ab"]
    assert "--bids-filter-file" in messages(study(names))
    found = study(names, {"filter.json": '{"t1w": {"acquisition": "b"}}'}, filter_file="filter.json")
    assert all("acq-b" in visit.t1w[0].name for visit in found.people[0].visits)


def test_no_session_level_is_one_visit(study):
    assert [visit.session for visit in study(["T1w"]).people[0].visits] == [None]


def test_a_datalad_link_with_no_content_names_the_cure(study, tmp_path):
    (tmp_path / "sub-01/ses-2/anat").mkdir(parents=True)
    (tmp_path / "sub-01/ses-2/anat/sub-01_ses-2_T1w.nii.gz").symlink_to("../../../.git/annex/objects/absent")
    assert "datalad get" in messages(study(["ses-1_T1w"]))
