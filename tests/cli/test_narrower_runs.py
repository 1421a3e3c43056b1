"""A run on fewer visits or scans never destroys the results of more."""

import json
import shutil

import pytest

from longhippo.cli.main import main
from longhippo.cli.parser import build_parser
from longhippo.cli.selection import keeping_wider_results
from longhippo.results.derivatives.folder import replacing_person
from tests.helpers import longhippo, table
from tests.studies import anat, read, scan, write_study


def contents(root, label):
    paths = [root / f"{label}.html", *(root / label).rglob("*.*")]
    return {path.relative_to(root): path.read_bytes() for path in paths}


def test_one_session_of_a_finished_person_sets_the_others_aside(quick_job, quick_output, tmp_path):
    output = shutil.copytree(quick_output, tmp_path / "out")
    before = contents(output, "sub-1018")
    planned = longhippo(*quick_job(output), "--session-label", "2", "--dry-run")
    assert not (output / "set-aside").exists()
    printed = longhippo(*quick_job(output), "--session-label", "2")
    (kept,) = (output / "set-aside").iterdir()
    assert contents(kept, "sub-1018") == before
    for text in (planned, printed):
        assert "include ses-1," in text
        assert f"set aside in {kept}" in text
    assert set(table(output / "sub-1018/sub-1018_volumes.tsv").session_id) == {"ses-2"}


def publish(output, scans):
    """Stand in for a finished run on `scans`, which maps a visit's label to its runs."""
    visits = [
        {
            "session_id": f"ses-{label}",
            "t1w": [f"bids:raw:{anat(label, f'run-{n}_T1w.nii.gz')}" for n in runs],
        }
        for label, runs in scans.items()
    ]
    with replacing_person(output, "sub-01") as staging:
        (staging / "sub-01").mkdir(parents=True)
        (staging / "sub-01/sub-01_provenance.json").write_text(json.dumps({"visits": visits}))
        (staging / "sub-01.html").write_text(str(scans))
    return contents(output, "sub-01")


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        ({"a": [1, 2]}, True),
        ({"b": [1], "c": [1]}, True),
        ({"a": [2], "b": [1]}, True),
        ({"a": [1, 2], "b": [1]}, False),
        ({"a": [1, 2], "b": [1], "c": [1]}, False),
    ],
)
def test_whoever_publishes_less_sets_the_rest_aside(tmp_path, later, kept):
    before = publish(tmp_path, {"a": [1, 2], "b": [1]})
    publish(tmp_path, later)
    assert [contents(folder, "sub-01") for folder in tmp_path.glob("set-aside/*")] == [before] * kept


@pytest.mark.parametrize(
    ("flag", "content", "named"),
    [
        ("--exclude-scans", "sub-01_ses-a_run-2_T1w.nii.gz", "include sub-01_ses-a_run-2_T1w.nii.gz,"),
        ("--bids-filter-file", '{"t1w": {"session": "a"}}', "include ses-b,"),
        ("--exclude-scans", "", None),
    ],
)
def test_the_dry_run_names_what_any_narrowing_would_set_aside(tmp_path, capsys, flag, content, named):
    files = {anat(label, f"run-{n}_T1w.nii.gz"): scan() for label, n in (("a", 1), ("a", 2), ("b", 1))}
    bids = write_study(tmp_path / "bids", files | {"code/choice": content})
    publish(tmp_path / "out", {"a": [1, 2], "b": [1]})
    main([str(bids), str(tmp_path / "out"), "participant", "--dry-run", flag, str(bids / "code/choice")])
    printed = capsys.readouterr().out
    assert named in printed if named else "set aside" not in printed


def test_a_file_that_new_settings_do_not_write_is_kept_and_named(tmp_path, capsys):
    publish(tmp_path, {"a": [1]})
    (tmp_path / "sub-01/sub-01_hemi-L_seg-subfields_probseg.nii.gz").write_text("posteriors")
    before = contents(tmp_path, "sub-01")
    study = read(tmp_path / "bids", {anat("a", "run-1_T1w.nii.gz"): scan()})
    args = build_parser().parse_args([str(study.root), str(tmp_path), "participant"])
    with keeping_wider_results(args, study):
        publish(tmp_path, {"a": [1]})
    (kept,) = tmp_path.glob("set-aside/*")
    assert contents(kept, "sub-01") == before
    assert str(kept) in capsys.readouterr().err


def test_a_narrower_run_that_fails_loses_nothing(tmp_path):
    bids = write_study(tmp_path / "bids", {anat("a", "run-1_T1w.nii.gz"): "damaged"})
    before = publish(tmp_path / "out", {"a": [1], "b": [1]})
    longhippo(bids, tmp_path / "out", "participant", "--session-label", "a", code=1)
    assert [contents(folder, "sub-01") for folder in tmp_path.glob("out/set-aside/*")] == [before]
