"""When the review page is written, and how a saved table of marks is read."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from longhippo.cli import tools
from longhippo.cli.main import main
from longhippo.cli.review import refresh_review
from longhippo.core.errors import UsageError
from longhippo.io.study.marks import Mark, write_marks
from longhippo.results.review import page
from longhippo.results.review.entries import TABLES, results_checksum
from longhippo.results.review.verdicts import require_same_study
from longhippo.workflows.running.ledger import Ledger
from tests.helpers import ROOT
from tests.results.review.conftest import copy_person, reprocess
from tests.studies import anat

HEADER = "participant_id\tsession_id\treview_mark\tcomment\tscans\tresults\n"


def listed_in(output):
    text = re.search(r'id="study">(.*?)</script>', (output / "review.html").read_text())[1]
    return {person["label"]: person for person in json.loads(text)["people"]}


def test_the_participant_level_writes_the_page_and_stores_no_picture_twice(real_output):
    assert listed_in(real_output)["sub-1018"]["pictures"] == "sub-1018.html"
    assert [path.name for path in (real_output / "review").iterdir()] == ["id.txt"]
    assert not re.search(r'(src|href)="(?!data:)', (real_output / "review.html").read_text())


def test_tasks_that_end_together_lose_nobody_and_read_each_person_once(output, real_output, monkeypatch):
    read = []
    read_entry = page.read_entry
    monkeypatch.setattr(page, "read_entry", lambda out, label: read.append(label) or read_entry(out, label))
    labels = [f"sub-1{number}" for number in range(8)]
    for label in labels:
        copy_person(real_output, output / "waiting", label)

    def finish(label):
        for name in (f"{label}.html", label):
            (output / "waiting" / name).rename(output / name)
        refresh_review(output)
        return label in listed_in(output)

    with ThreadPoolExecutor(len(labels)) as pool:
        assert all(pool.map(finish, labels))
    assert sorted(read) == labels


def test_stopped_runs_and_damaged_tables_come_first_and_removed_people_go(output):
    Ledger(output, "sub-09").begin()
    (output / "sub-02/sub-02_qc.tsv").write_text("status\tmetric\npass")
    shutil.rmtree(output / "sub-01")
    assert tools.main(["review", str(output)]) == 0
    people = listed_in(output)
    assert list(people) == ["sub-02", "sub-09", "sub-03"]
    assert "sub-02_qc.tsv is cut short" in people["sub-02"]["problem"]
    assert "stopped" in people["sub-09"]["problem"]


def test_a_refused_person_is_listed_with_the_cause_until_they_have_results(bids, real_output, tmp_path):
    (bids / anat(2, person="sub-02")).write_text("no image")
    output = tmp_path / "out"
    assert main([str(bids), str(output), "participant", "--participant-label", "02"]) == 1
    person = listed_in(output)["sub-02"]
    assert "sub-02_ses-2_T1w.nii.gz" in person["problem"]
    assert str(bids) not in (output / "review.html").read_text()
    assert [visit["scans"] for visit in person["visits"]] == [[anat(n, person="sub-02")] for n in (1, 2)]
    copy_person(real_output, output, "sub-02")
    refresh_review(output)
    assert listed_in(output)["sub-02"]["status"] == "pass"
    assert not list(output.glob("review/sub-*"))


def test_the_tables_of_the_first_release_are_listed(tmp_path):
    output = shutil.copytree(ROOT / "tests/fixtures/format-1/derivatives", tmp_path / "out")
    assert tools.main(["review", str(output)]) == 0
    person = listed_in(output)["sub-sim2"]
    assert person["problem"] is None
    assert person["change_pct"]["L"][1:] == [None, None]
    assert all(visit["scans"] and visit["volumes_mm3"]["R"] > 1000 for visit in person["visits"])


def test_the_tool_refuses_a_folder_without_results(tmp_path):
    assert tools.main(["review", str(tmp_path)]) == 18
    assert not list(tmp_path.iterdir())


def test_the_group_level_names_stale_and_missing_verdicts(output, bids, tmp_path, capsys):
    rows = [f"sub-{n}\tn/a\tgood\tn/a\tn/a\t{results_checksum(output, f'sub-{n}')}\n" for n in ("01", "02")]
    (tmp_path / "review.tsv").write_text(HEADER + "".join(rows))
    reprocess(output, "sub-02")
    assert (
        main([str(bids), str(output), "group", "--dry-run", "--exclude", str(tmp_path / "review.tsv")]) == 0
    )
    printed = capsys.readouterr().out
    assert "The results of sub-02 changed after their review" in printed
    assert "The review has no verdict on sub-03." in printed


def test_the_checksum_covers_every_table_and_starts_with_that_of_the_last_release(real_output, tmp_path):
    folder = tmp_path / "sub-1018"
    folder.mkdir()
    names = [path for kind in TABLES for path in real_output.glob(f"sub-1018/*_{kind}.tsv")]
    tables = [shutil.copy(path, folder) for path in names]
    checksums = {results_checksum(tmp_path, "sub-1018")}
    for path in map(Path, tables):
        path.write_text(path.read_text() + "\n")
        checksums.add(results_checksum(tmp_path, "sub-1018"))
        path.write_text(path.name)
        if not path.match("*_desc-neighbours_*") and path.match("*_desc-*"):
            path.unlink()
    assert len(checksums) == len(tables) + 1 >= 6
    assert results_checksum(tmp_path, "sub-1018").startswith("r0b76c5dcb22d")


def test_marks_are_of_this_study_by_its_id_by_its_results_or_by_those_that_it_keeps(output, tmp_path):
    path = tmp_path / "review.tsv"
    foreign = Mark("sub-01", "", "bad", (), "r0", study="s0")
    with pytest.raises(UsageError, match="another study"):
        require_same_study(path, [foreign], output)
    require_same_study(path, [foreign], output, kept=[foreign])
    require_same_study(path, [foreign], tmp_path / "new folder")
    for fields in ({"study": page.study_id(output)}, {"results": results_checksum(output, "sub-01")}):
        require_same_study(path, [replace(foreign, **fields)], output)


def test_the_command_reads_several_reviewers_files_and_refuses_another_studys(output, bids, tmp_path, capsys):
    ana = Mark("sub-01", "", "bad", (), "r0", "ghosting", "Ana", author="a", study=page.study_id(output))
    ben = replace(ana, verdict="good", comment="", reviewer="Ben", author="b")
    files = [write_marks(tmp_path / f"{mark.reviewer}.tsv", [mark]) for mark in (ana, ben)]
    group = [str(bids), str(output), "group", "--dry-run"]
    assert main([*group, *(f"--exclude={path}" for path in files)]) == 0
    printed = capsys.readouterr().out
    assert "marked bad: ghosting (Ana); but also marked good (Ben)" in printed
    assert "Reviewers disagree on sub-01." in printed

    foreign = write_marks(tmp_path / "foreign.tsv", [replace(ana, study="s0")])
    assert main([*group, f"--exclude={foreign}"]) == 2
    assert main([str(bids), str(output), "participant", f"--exclude-scans={foreign}"]) == 2
    assert capsys.readouterr().err.count("another study") == 2
    assert not (output / "decisions").exists()
