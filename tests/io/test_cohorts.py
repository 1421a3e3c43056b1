"""Made-up people of public cohorts, laid out as the usual converters write them, read with no flag."""

import pytest

from tests.studies import anat, read, said, scan, scans_tsv, sessions_tsv, used, visits, years


def test_adni_by_clinica(tmp_path):
    person = "sub-ADNI002S0001"
    labels = ["M000", "M006", "M024"]
    files = visits(*labels, person=person) | sessions_tsv(
        ["M000", "M003", "M006", "M024"],
        person,
        examination_date=["2006-04-18", "n/a", "2006-11-02", "2008-07-23"],
        age=[74.3, "n/a", 74.8, 76.6],
        diagnosis=["CN"] * 4,
    )
    for label in labels:
        files[f"{person}/ses-{label}/{person}_ses-{label}_scans.tsv"] = [
            ("filename", "scan_id", "mri_field"),
            (f"anat/{person}_ses-{label}_T1w.nii.gz", 45108, 3.0 if label == "M024" else 1.5),
        ]
    study = read(tmp_path, files)
    assert years(study) == pytest.approx({"M000": 0, "M006": 198 / 365.25, "M024": 827 / 365.25})
    assert [visit.metadata["MagneticFieldStrength"] for visit in study.people[0].visits] == [1.5, 1.5, 3]
    assert said(study) == ""


def test_aibl_by_clinica(tmp_path):
    """Every date of the first person could be read day first. The second has the days of the scans too."""
    labels = ["M000", "M018"]
    files = {}
    for person in ("sub-AIBL10", "sub-AIBL11"):
        files |= visits(*labels, person=person)
        files |= sessions_tsv(labels, person, examination_date=["05/07/2010", "02/03/2012"], age=[68, 70])
    files |= scans_tsv({"M000": "2010-06-01T00:00:00", "M018": "2012-02-01T00:00:00"}, "sub-AIBL11")
    study = read(tmp_path, files)
    assert years(study, 0)["M018"] == pytest.approx(637 / 365.25)
    assert years(study, 1)["M018"] == pytest.approx(610 / 365.25)
    assert said(study) == ""


def test_oasis3_by_clinica(tmp_path):
    person = "sub-OAS30001"
    labels = ["M006", "M024", "M102"]
    files = visits(*labels, ending="run-01_T1w.nii.gz", person=person)
    files |= visits("M024", ending="run-02_T1w.nii.gz", person=person)
    files |= sessions_tsv(labels, person, source_session_id=["d0129", "d0757", "d3132"], age=[65, 67, 73])
    study = read(tmp_path, files)
    assert years(study) == pytest.approx({"M006": 0, "M024": 628 / 365.25, "M102": 3003 / 365.25})
    assert [len(runs) for runs in used(study).values()] == [1, 2, 1]
    assert said(study) == ""


def test_oasis3_as_downloaded(tmp_path):
    files = {
        "sub-OAS30001/ses-d0129/anat/sub-OAS30001_ses-d0129_run-01_T1w.nii.gz": scan(),
        "sub-OAS30001/ses-d0129/anat/sub-OAS30001_ses-d0129_run-02_T1w.nii.gz": scan(),
        "sub-OAS30001/ses-d0757/anat/sub-OAS30001_sess-d0757_T1w.nii.gz": scan(),
        "sub-OAS30001/ses-d0757/anat/sub-OAS30001_ses-d0757_T1w.json": {"EchoTime": 0.003},
        "sub-OAS30001/ses-d3132/anat/sub-OAS30001_sess-d3132_T1w.nii.gz": scan(),
    }
    study = read(tmp_path, files)
    assert years(study) == pytest.approx({"d0129": 0, "d0757": 628 / 365.25, "d3132": 3003 / 365.25})
    assert study.people[0].visits[1].metadata == {"EchoTime": 0.003}
    assert said(study) == ""


@pytest.mark.parametrize("dated", [True, False])
def test_ppmi_by_heudiconv(tmp_path, dated):
    dates = {"SC": "2011-02-01T08:05:22.5", "V04": "2012-03-01T08:05:22.5", "V10": "2015-02-01T08:05:22.5"}
    files = {}
    for label, date in dates.items():
        for series in ("sag3D", "ax2D", "NM"):
            files[anat(label, f"acq-{series}_run-01_T1w.nii.gz", "sub-3001")] = scan()
        files[f"sub-3001/ses-{label}/sub-3001_ses-{label}_scans.tsv"] = [
            ("filename", "acq_time", "operator", "randstr"),
            (
                f"anat/sub-3001_ses-{label}_acq-sag3D_run-01_T1w.nii.gz",
                date if dated else "n/a",
                "n/a",
                "5e1f",
            ),
        ]
    study = read(tmp_path, files)
    assert list(used(study).items()) == [(label, ["acq-sag3D_run-01_T1w"]) for label in dates]
    assert list(years(study).values()) == (pytest.approx([0, 394 / 365.25, 4]) if dated else [None] * 3)
