"""`longhippo-tools run`, and the kinds of scan that every tool takes."""

import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest

from longhippo.cli import main as participant_level
from longhippo.cli.tools import main
from longhippo.core.errors import InputError
from longhippo.io.images.sources import find_source
from longhippo.io.study.bids import read_study
from tests.helpers import make_bids, table, texture
from tests.studies import said, years

pydicom = pytest.importorskip("pydicom")


def run(*words):
    return main(["run", *map(str, words), "--nprocs=1"])


def assert_numbers_of_bids(out, scans, times, config, folder):
    bids = make_bids(folder / "bids", {f"sub-01/ses-{n}": scan for n, scan in enumerate(scans, 1)})
    (bids / "sub-01/sub-01_sessions.tsv").write_text(
        "session_id\tacq_time\nses-1\t{}\nses-2\t{}\n".format(*times)
    )
    words = [bids, folder / "of-bids", "participant", "--config", config, "--nprocs=1"]
    assert participant_level.main(list(map(str, words))) == 0
    for name in ("volumes", "change"):
        ours, theirs = (table(root / f"sub-01/sub-01_{name}.tsv") for root in (out, folder / "of-bids"))
        assert len(ours) > 10
        assert ours.equals(theirs)


def test_real_dicom_gives_the_numbers_of_bids_and_no_identifier(data_dir, quick, tmp_path):
    out = tmp_path / "out"
    assert run(data_dir / "dicom/prone", data_dir / "dicom/supine", "--out", out, "--config", quick) == 0
    scans = [data_dir / f"positions/{name}.nii.gz" for name in ("supine", "prone")]
    assert_numbers_of_bids(
        out, scans, ["2022-04-07T15:04:41.525", "2022-04-07T15:19:06.5725"], quick, tmp_path
    )
    tags = pydicom.dcmread(min((data_dir / "dicom/prone").iterdir()))
    private = [tags.StationName, tags.InstitutionName, tags.StudyInstanceUID, "1970-06-06", "2022-04-07"]
    private += ["Rorden", "Time=15", "dicom/prone"]
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        content = nib.load(path).header.binaryblock if ".nii" in path.name else path.read_bytes()
        text = re.sub(r"base64,[^\"')]+", "", content.decode("latin-1"))
        assert [word for word in private if word in text] == [], path
    assert (out / "sub-01.html").exists()


def test_freesurfers_scans_give_the_numbers_of_bids(data_dir, quick, tmp_path):
    folders = [data_dir / "two-scanners" / name for name in ("philips", "siemens")]
    dates = ["2018-03-01", "2019-03-01"]
    words = [folders[0], folders[1] / "brain.mgz", "--dates", *dates, "--out", tmp_path / "out"]
    assert run(*words, "--config", quick) == 0
    images = [nib.load(folder / "brain.mgz") for folder in folders]
    scans = [nib.Nifti1Image(np.asarray(image.dataobj), image.affine).to_filename for image in images]
    assert_numbers_of_bids(tmp_path / "out", scans, dates, quick, tmp_path)


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """Run the tool on small scans named by letters, and give the study that the participant level reads."""
    studies = []

    def read_only(words):
        sessions = [word for word in words if word.startswith("ses-")]
        studies.append(read_study(words[0], participants=[words[4]], sessions=sessions))
        return 0

    def plan(names, *words, code=0):
        paths = [tmp_path / f"{name}.nii" for name in names]
        for name, path in zip(names, paths, strict=True):
            nib.Nifti1Image(texture((8, 8, 8), ord(name[-1])), np.eye(4)).to_filename(path)
        assert run(*paths, "--out", tmp_path / "out", *words) == code
        return None if code else studies.pop()

    monkeypatch.setattr(participant_level, "main", read_only)
    return plan


def test_a_scan_keeps_its_session_and_time_when_another_is_added_or_left_out(planned):
    assert years(planned("ba", "--years", 3, 1)) == {"1": 0, "2": 2}
    assert years(planned("abc", "--years", 1, 3, 1.5)) == {"1": 0, "3": 0.5, "2": 2}
    assert years(planned("cb")) == {"3": 0, "2": 1.5}
    assert years(planned("abc")) == {"1": 0, "3": 0.5, "2": 2}


def test_without_times_the_order_given_counts(planned, capsys):
    study = planned("ab")
    assert (years(study), study.people[0].ordered) == ({"1": None, "2": None}, True)
    assert "--years or --dates" in said(study)
    planned("acb", code=2)
    assert "another order" in capsys.readouterr().err


def test_another_persons_scans_never_replace_the_first_ones(planned, tmp_path, capsys):
    planned("ab")
    (tmp_path / "out/sub-01").mkdir()
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("sub-01_*")}
    planned("xy", code=2)
    assert "--participant-label" in capsys.readouterr().err
    assert planned("xy", "--participant-label", "b").people[0].label == "sub-b"
    assert {path: path.read_bytes() for path in before} == before


def test_scans_that_gave_no_results_do_not_hold_the_folder(planned):
    planned("x")
    assert list(years(planned("ab"))) == ["2", "3"]


def test_bids_names_give_the_labels(planned):
    study = planned(["sub-k7_ses-M12_a", "sub-k7_ses-M00_b"], "--years", 1.1, 0)
    assert (study.people[0].label, years(study)) == ("sub-k7", {"M00": 0, "M12": 1.1})


@pytest.mark.parametrize(
    ("names", "words", "cause"),
    [
        ("ab", ["--years", 0], "2 scans and 1 times"),
        ("ab", ["--years", 0, "nan"], "2 scans and 1 times"),
        ("ab", ["--dates", "03/04/2020", "05/06/2021"], "ambiguous"),
        (["a", "copy-a"], [], "the same scan"),
        (["sub-1_a", "sub-2_b"], [], "one person's"),
        ("a", ["--participant-label", "../x"], "letters and digits"),
    ],
)
def test_bad_arguments_write_nothing(planned, tmp_path, capsys, names, words, cause):
    planned(names, *words, code=2)
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_results_of_a_study_are_not_written_into(planned, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/dataset_description.json").write_text(json.dumps({"Name": "a study"}))
    planned("ab", code=2)


def copy_series(data_dir, folder, number, **tags):
    folder.mkdir(exist_ok=True)
    for path in (data_dir / "dicom/supine").iterdir():
        image = pydicom.dcmread(path)
        image.update({"SeriesNumber": number, "SeriesInstanceUID": f"1.2.3.{number}", **tags})
        image.save_as(folder / f"{number}-{path.name[:4]}")


def test_a_disc_gives_its_plain_t1w_or_lists_the_choices(data_dir, tmp_path):
    disc = tmp_path / "disc"
    copy_series(data_dir, disc, 4, SeriesDescription="tse", EchoTime=90, RepetitionTime=4000)
    with pytest.raises(InputError, match=r"(?s)no T1w.*series 4, tse"):
        find_source(disc, tmp_path)
    copy_series(data_dir, disc, 5)
    copy_series(data_dir, disc, 6, SeriesDescription="t1_fl2d_sag_post")
    assert "series 5," in find_source(disc, tmp_path).choice
    copy_series(data_dir, disc, 7)
    with pytest.raises(InputError, match=r"(?s)several T1w.*series 5,.*series 7,.*disc:5"):
        find_source(disc, tmp_path)
    assert find_source(tmp_path / "disc:7", tmp_path).file.name == "disc_7.nii"


def test_a_series_that_lacks_a_slice_is_refused(data_dir, tmp_path):
    folder = shutil.copytree(data_dir / "dicom/supine", tmp_path / "disc", copy_function=shutil.copyfile)
    sorted(folder.iterdir())[17].unlink()
    with pytest.raises(InputError, match="missing"):
        find_source(folder, tmp_path)


def test_dicom_given_as_bids_is_pointed_to_the_tools(data_dir, tmp_path, capsys):
    assert participant_level.main([str(data_dir / "dicom"), str(tmp_path), "participant"]) == 16
    assert re.search(r"(?s)longhippo-tools run.*dcm2bids or HeuDiConv", capsys.readouterr().err)
