"""Edits, exclusions and marks are kept with the output, and hold until they are withdrawn."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest

from longhippo.cli.folders import settle_folders
from longhippo.cli.main import main
from longhippo.cli.parser import build_parser
from longhippo.cli.selection import selected_study
from longhippo.core.errors import NothingSelectedError, UsageError
from longhippo.io.study.decisions import read_decisions
from longhippo.io.study.marks import Mark, write_marks
from longhippo.results.derivatives.decided import people_left_out
from tests.studies import anat, said, scan, visits, write_study

EDIT = "sub-01_ses-1_seg-hippocampus_dseg.nii.gz"


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path / "bids", visits(1, 2, 3) | visits(1, 2, person="sub-02"))
    return tmp_path


def start(*words):
    """Do all that the participant level does before it processes anyone."""
    args = build_parser().parse_args(["bids", "out", "participant", *map(str, words)])
    settle_folders(args)
    return selected_study(args)


def sessions(study):
    return {person.label: "".join(v.session[4:] for v in person.visits) for person in study.people}


def written(path, text):
    path.write_text(text)
    return path


def draw(path, left=5, right=5, shape=(64, 64, 64)):
    data = np.zeros(shape, np.uint8)
    data[10 : 10 + left, 20:30, 20:30] = 17
    data[40 : 40 + right, 20:30, 20:30] = 53
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(data, np.diag([2, 2, 2, 1])).to_filename(path)


def applied(study):
    """The voxels of each side in the first visit's edit."""
    edit = study.people[0].visits[0].edit
    return edit and [int(np.sum(nib.load(edit).get_fdata() == label)) for label in (17, 53)]


def bad(path, person, *visit_numbers, study=""):
    common = {"comment": "ghosting", "time": "2026-01-01T10:00:00.000Z", "author": "a", "study": study}
    marks = [
        Mark(person, f"ses-{n}", "bad", (anat(n, person=person),), "r1", **common) for n in visit_numbers
    ]
    return write_marks(path, marks or [Mark(person, "", "bad", (), "r1", **common)])


def results(study, numbers=(1, 2, 3), edit=None, **more):
    """Stand in for sub-01's results."""
    rows = [{"session_id": f"ses-{n}", "t1w": [f"bids:raw:{anat(n)}"], "edit": None} for n in numbers]
    rows[0]["edit"] = edit
    files = {"sub-01_provenance.json": {"visits": rows} | more, "sub-01_volumes.tsv": "numbers"}
    write_study(study / "out/sub-01", files)
    (study / "out/sub-01/dataset_description.json").unlink()


def left_out(study):
    decisions = read_decisions(study / "out")
    return people_left_out(study / "out", study / "bids", decisions, ["sub-01", "sub-02"], [])


def test_repeated_lists_are_all_read_remembered_told_and_withdrawn(study, capsys):
    first = written(study / "a.txt", f"{anat(2)}\tmoved")
    second = bad(study / "b.tsv", "sub-02", 1)
    flags = ["--exclude-scans", first, "--exclude-scans", second]
    assert sessions(start(*flags, "--dry-run")) == {"sub-01": "13", "sub-02": "2"}
    assert not (study / "out").exists()
    given = start(*flags)
    record = (study / "out/decisions/decisions.json").read_bytes()
    assert start(*flags).people == given.people
    assert (study / "out/decisions/decisions.json").read_bytes() == record
    capsys.readouterr()
    assert start().people == given.people
    told = capsys.readouterr().out
    for words in (
        "sub-01_ses-2_T1w.nii.gz  left out: moved",
        "sub-02_ses-1  marked bad: ghosting",
        "--withdraw",
    ):
        assert words in told
    for _ in range(2):
        start("--withdraw", "sub-01_ses-2_T1w", "sub-02_ses-1")
        assert sessions(start("--exclude-scans", second)) == {"sub-01": "123", "sub-02": "12"}


def test_a_refused_command_keeps_nothing(study):
    scans = written(study / "a.txt", anat(2))
    with pytest.raises(UsageError, match=r"Did you mean sub-01_ses-2_T1w\.nii\.gz"):
        start("--exclude-scans", scans, "--withdraw", "sub-01_ses-9_T1w.nii.gz")
    with pytest.raises(UsageError, match="also gives"):
        start("--exclude-scans", scans, "--withdraw", anat(2))
    written(write_study(study / "out/review", {}) / "id.txt", "ours\n")
    with pytest.raises(UsageError, match="another study"):
        start("--exclude-scans", scans, "--exclude-scans", bad(study / "r.tsv", "sub-01", 1, study="theirs"))
    assert not (study / "out/decisions").exists()


def test_an_edit_outlives_its_folder_a_move_and_a_faulty_successor(study):
    draw(study / "edits" / EDIT)
    start("--edits", "edits", "--participant-label", "02")
    draw(study / "edits" / EDIT, shape=(60, 60, 60))
    refused = start("--edits", "edits")
    assert refused.refused == ["sub-01"]
    assert "does not lie on the grid" in said(refused)
    shutil.rmtree(study / "edits")
    (study / "out").rename(study / "elsewhere")
    shutil.copytree(study / "elsewhere", study / "out")
    shutil.rmtree(study / "elsewhere")
    assert applied(start()) == [500, 500]
    draw(study / "edits" / EDIT, left=4)
    start("--edits", "edits")
    assert applied(start()) == [400, 500]
    start("--withdraw", EDIT)
    assert applied(start()) is None
    assert len(list(study.glob(f"out/decisions/edits/*/{EDIT}"))) == 2


def test_two_edits_of_one_visit_stop_the_person_and_neither_is_kept(study):
    draw(study / "ana" / EDIT, left=4)
    draw(study / "ben" / EDIT, left=3)
    assert "edits of one visit" in said(start("--edits", "ana", "--edits", "ben"))
    assert applied(start()) is None


def test_a_side_that_was_left_alone_stays_automatic_when_the_automatic_one_moves(study):
    results(study, code_digest="a")
    draw(study / "out/sub-01/ses-1/anat" / EDIT)
    draw(study / "edits" / EDIT, left=4)
    assert applied(start("--edits", "edits")) == [400, 0]
    measure = {"session_id": "ses-1", "hemi": "L", "metric": "outline_edited"}
    results(study, code_digest="a", measures=[measure])
    draw(study / "out/sub-01/ses-1/anat" / EDIT, left=4, right=6)
    draw(study / "edits" / EDIT, left=3)
    assert applied(start("--edits", "edits")) == [300, 0]
    draw(study / "edits" / EDIT, left=4, right=2)
    assert applied(start("--edits", "edits")) == [400, 200]


def test_a_scan_that_changed_or_went_under_a_decision_is_named(study, capsys):
    draw(study / "edits" / EDIT)
    start("--edits", "edits", "--exclude-scans", written(study / "a.txt", anat(2)))
    nib.Nifti1Image(np.full((64,) * 3, 2, np.uint8), np.diag([2, 2, 2, 1])).to_filename(
        study / "bids" / anat(1)
    )
    (study / "bids" / anat(2)).rename(study / "bids" / anat(2, "run-1_T1w.nii.gz"))
    assert "If it was renamed" in said(start())
    assert "has changed since" in capsys.readouterr().err
    start("--edits", "edits")
    assert "has changed since" not in capsys.readouterr().err


def test_what_an_earlier_release_was_given_is_taken_over_once(study, capsys):
    path = study / "my edits" / EDIT
    draw(path)
    results(study, (1, 3), path.as_uri(), notes=["Left out by --exclude-scans: sub-01_ses-2_T1w.nii.gz."])
    path.rename(study / EDIT)
    start("--dry-run")
    assert "is gone" in capsys.readouterr().err
    (study / EDIT).rename(path)
    upgraded = start()
    assert (sessions(upgraded)["sub-01"], applied(upgraded)) == ("13", [500, 500])
    start("--withdraw", EDIT, anat(2))
    assert (sessions(start())["sub-01"], applied(start())) == ("123", None)


@pytest.mark.parametrize("alone", [False, True])
def test_a_person_with_no_good_visit_keeps_no_results(study, alone):
    results(study)
    flags = ["--exclude-scans", bad(study / "r.tsv", "sub-01", 1, 2, 3)]
    start(*flags, "--dry-run")
    start(*flags, "--participant-label", "02")
    assert (study / "out/sub-01").exists()
    if alone:
        with pytest.raises(NothingSelectedError):
            start("--participant-label", "01")
    else:
        start()
    assert not (study / "out/sub-01").exists()
    assert [path.read_text() for path in study.glob("out/set-aside/*/sub-01/*.tsv")] == ["numbers"]
    assert left_out(study) == {"sub-01": "as every visit is marked bad or excluded"}


def test_the_group_level_waits_for_results_that_follow_the_decisions(study):
    results(study, code_digest="a")
    start("--exclude-scans", bad(study / "r.tsv", "sub-01", 3))
    assert left_out(study) == {"sub-01": "as a visit is marked bad"}
    assert read_decisions(study / "out").visits_left_out("sub-01") == ["ses-3, marked bad: ghosting"]
    draw(study / "edits" / EDIT)
    start("--edits", "edits")
    results(study, (1, 2), code_digest="a")
    assert "correction by hand" in left_out(study)["sub-01"]
    results(study, (1, 2), "file:///edit", code_digest="a")
    assert left_out(study) == {}
    start("--withdraw", EDIT)
    assert "correction by hand" in left_out(study)["sub-01"]


def test_what_the_group_level_is_given_holds_at_both_levels(study):
    results(study)
    listed = written(study / "people.txt", "2 withdrew consent\n")
    main(
        [
            "bids",
            "out",
            "group",
            "--exclude",
            str(listed),
            "--exclude",
            str(bad(study / "r.tsv", "sub-01", 3)),
        ]
    )
    assert left_out(study) == {
        "sub-01": "as a visit is marked bad",
        "sub-02": "by --exclude: withdrew consent",
    }
    assert sessions(start()) == {"sub-01": "12", "sub-02": "12"}
    main(["bids", "out", "group", "--withdraw", "sub-02"])
    assert "sub-02" not in left_out(study)


def test_runs_that_share_the_folder_lose_no_decision(study):
    write_study(study / "bids", {anat(n): scan() for n in range(4, 10)})
    lists = [written(study / f"{n}.txt", anat(n)) for n in range(2, 10)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda path: start("--exclude-scans", path), lists))
    assert sessions(start())["sub-01"] == "1"


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("decisions.json", '{"format_version": 1, "decis', "damaged"),
        ("decisions.json", json.dumps({"format_version": 2}), "later version"),
        ("review.tsv", "", "damaged"),
    ],
)
def test_decisions_that_cannot_be_read_stop_the_run(study, name, content, complaint):
    write_study(study / "out/decisions", {name: content})
    with pytest.raises(UsageError, match=complaint):
        start()
