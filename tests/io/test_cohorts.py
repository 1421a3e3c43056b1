"""Made-up people of public cohorts, laid out as the usual converters write them, read with no flag."""

import pytest

from longhippo.io.images.nifti import stored_grid
from longhippo.io.study.protocol import differences, protocol_of
from tests.studies import anat, read, said, scan, sessions_tsv, used, visits, years


def scans_table(person, label, *rows):
    return {f"{person}/ses-{label}/{person}_ses-{label}_scans.tsv": list(rows)}


@pytest.mark.parametrize("xml_path", [True, False])
def test_adni_by_clinica(tmp_path, xml_path):
    """The first scan is from the screening, 21 days before the baseline visit."""
    person = "sub-ADNI002S0001"
    scanned = {"M000": "2006-03-28", "M006": "2006-11-02", "M024": "2008-07-23"}
    files = visits(*scanned, person=person) | sessions_tsv(
        ["M000", "M003", "M006", "M024"],
        person,
        examination_date=["2006-04-18", "n/a", "2006-11-02", "2008-07-23"],
        age=[74.3, "n/a", 74.8, 76.6],
        diagnosis=["CN"] * 4,
    )
    for label, day in scanned.items():
        tesla = 3.0 if label == "M024" else 1.5
        rows = [
            ("filename", "scan_id", "mri_field", "acq_time"),
            (f"anat/{person}_ses-{label}_T1w.nii.gz", 45108, tesla, f"{day}T00:00:00"),
            (f"pet/{person}_ses-{label}_trc-18FFDG_rec-coregiso_pet.nii.gz", 45109, "", ""),
        ]
        files |= scans_table(person, label, *(row[: 3 + xml_path] for row in rows))
    study = read(tmp_path, files)
    assert years(study)["M006"] * 365.25 == pytest.approx(219 if xml_path else 198)
    assert [visit.metadata["MagneticFieldStrength"] for visit in study.people[0].visits] == [1.5, 1.5, 3]
    assert said(study) == "" if xml_path else "--xml_path" in study.people[0].notes[0]


@pytest.mark.parametrize(
    ("t1w", "flair", "days", "warning"),
    [
        ("2010-06-01T00:00:00", "2010-05-20T00:00:00", 610, ""),
        ("n/a", "2010-05-20T00:00:00", 622, "so that of sub-AIBL10_ses-M000_FLAIR.nii.gz is used"),
        ("n/a", "n/a", 637, "scans.tsv are not used: there is none for ses-M000"),
    ],
)
def test_aibl_by_clinica(tmp_path, t1w, flair, days, warning):
    """The PET is from another day, and each examination_date could be read day first."""
    person = "sub-AIBL10"
    labels = ["M000", "M018"]
    files = visits(*labels, person=person)
    files |= sessions_tsv(labels, person, examination_date=["05/07/2010", "02/03/2012"], age=[68, 70])
    dates = {"M000": (t1w, flair, "2010-04-01T00:00:00"), "M018": ("2012-02-01T00:00:00", "n/a", "n/a")}
    for label, cells in dates.items():
        stem = f"{person}_ses-{label}"
        names = (f"anat / {stem}_T1w", f"anat / {stem}_FLAIR", f"pet / {stem}_trc-11CPIB_pet")
        rows = [(f"{name}.nii.gz", cell) for name, cell in zip(names, cells, strict=True)]
        files |= scans_table(person, label, ("filename", "acq_time"), *rows)
    study = read(tmp_path, files)
    assert years(study)["M018"] * 365.25 == pytest.approx(days)
    assert warning in said(study) if warning else said(study) == ""


@pytest.mark.parametrize("pet", [True, False])
def test_oasis3_by_clinica(tmp_path, pet):
    person = "sub-OAS30001"
    labels = ["M006", "M024", "M102"]
    files = visits(*labels, ending="run-01_T1w.nii.gz", person=person)
    files |= visits("M024", ending="run-02_T1w.nii.gz", person=person)
    files |= sessions_tsv(labels, person, source_session_id=["d0129", "d0757", "d3132"], age=[65, 67, 73])
    if pet:
        files[f"{person}/ses-M024/pet/{person}_ses-M024_trc-18FAV45_run-01_pet.nii.gz"] = scan()
    study = read(tmp_path, files)
    assert years(study) == pytest.approx({"M006": 0, "M024": 628 / 365.25, "M102": 3003 / 365.25})
    assert [len(runs) for runs in used(study).values()] == [1, 2, 1]
    assert "day of the PET in ses-M024," in said(study) if pet else said(study) == ""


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


def test_ppmi_with_another_plane_at_each_visit_takes_the_3d_scans_with_a_check(tmp_path):
    files = visits("BL", ending="acq-sag3D_T1w.nii.gz") | visits("V04", ending="acq-ax3D_T1w.nii.gz")
    files |= {anat(label, "acq-ax2D_T1w.nii.gz"): scan(voxel_mm=(2, 2, 5)) for label in ("BL", "V04")}
    study = read(tmp_path, files)
    assert used(study) == {"BL": ["acq-sag3D_T1w"], "V04": ["acq-ax3D_T1w"]}
    first, second = (protocol_of(v.metadata, stored_grid(v.t1w[0])) for v in study.people[0].visits)
    assert differences(second, first) == ["The series is acq-ax3D, not acq-sag3D"]


@pytest.mark.parametrize("plain", ["ce-None_", "ce-NoGad_", "ce-pre_"])
def test_a_label_that_denies_a_contrast_agent_is_the_plain_scan(tmp_path, plain):
    files = visits("M00", "M12", "M24", ending="ce-gad_T1w.nii.gz")
    files |= visits("M00", "M12", ending=f"{plain}T1w.nii.gz") | visits("M24")
    study = read(tmp_path, files)
    assert used(study) == {"M00": [f"{plain}T1w"], "M12": [f"{plain}T1w"], "M24": ["T1w"]}
    assert "contrast agent" not in said(study)
    assert "share no" not in said(study)


def test_dcm2niix_does_not_pad_seconds(tmp_path):
    times = {"1": "2016-02-08T12:49:5.679690", "2": "2017-02-07T18:49:0.000000"}
    sidecars = {anat(label, "T1w.json"): {"AcquisitionDateTime": time} for label, time in times.items()}
    assert years(read(tmp_path, visits(*times) | sidecars))["2"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("columns", "days"),
    [
        ({"year": [2018, 2020], "month": [11, 2], "day": [20, 3]}, 440),
        ({"Day": [20.0, 3.0], "Month": ["Nov", "Feb"], "Year": [18, 20]}, 440),
        ({"MRIMO": [11, 2], "MRIDY": [20, 3], "MRIYR": [2018, 2020]}, 440),
        ({"years": [0, 1.2], "months": [0, 14.4], "days": [0, 438.3]}, 438.3),
    ],
)
def test_a_date_in_three_columns_is_a_date(tmp_path, columns, days):
    (rows,) = sessions_tsv("12", participant_id=["01", "01"], **columns).values()
    for study in (
        read(tmp_path / "table", visits(1, 2), visit_table=rows),
        read(tmp_path / "sessions", visits(1, 2) | sessions_tsv("12", **columns)),
    ):
        assert years(study)["2"] * 365.25 == pytest.approx(days)
        assert said(study) == ""


def test_calendar_years_alone_are_used_with_a_warning(tmp_path):
    rows = [("participant_id", "session_id", "year", "month"), ("01", 1, 2018, 11), ("01", 2, 2020, 2)]
    assert "holds calendar years" in said(read(tmp_path, visits(1, 2), visit_table=rows))
