"""The review page in Chromium, opened from disk and worked by keyboard."""

import re
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from longhippo.cli.main import main
from longhippo.cli.review import refresh_review
from longhippo.core.errors import Failure
from longhippo.io.study.bids import read_study
from longhippo.results.review.entries import read_entry
from longhippo.results.review.page import review_page
from longhippo.results.sets import further_sets
from tests.helpers import ROOT, table, texture
from tests.results.review.conftest import REASON, RUNS, STATUSES, copy_person, edit_visits, reprocess
from tests.studies import anat

pytestmark = pytest.mark.xdist_group("review")

ODD_COMMENT = '=SUM(1) "cut, off; #3\tlike sub-02_ses-1_T1w.nii.gz | sub-02\u2028sub-02 \\ <i>é🙂'
SELECTED = '.visit[aria-current="true"]'


def shown(browser):
    return browser.text("#title").split()[0]


def comment(browser, form="#person-mark"):
    return browser.value(f"document.querySelector('{form} textarea').value")


def left_out(bids, output, marks):
    assert main([str(bids), str(output), "group", "--keep-failed", "--exclude", str(marks)]) == 0
    people = table(output / "group/people.tsv").set_index("participant_id")
    return people["left_out"].dropna().to_dict()


def test_keys_step_through_people_worst_first_with_their_contours_and_reasons(browser, output, real_output):
    browser.open(output / "review.html")
    assert f"fail: {REASON}" in browser.text("#findings")
    for label in STATUSES:
        assert shown(browser) == label
        assert browser.count(".tile") == 2 * 2 * 6
        browser.press("ArrowDown")
    assert "last person" in browser.text("#message")
    drawn = browser.value("document.querySelector('.visit:last-child .contour.L').getAttribute('d')")
    in_report = re.search(r'id="L1-2-L"[^>]* d="([^"]+)"', (real_output / "sub-1018.html").read_text())
    assert drawn == in_report[1]
    browser.press("o", "s")
    assert browser.count(".contour") == 0
    assert browser.count("image.subfields") == 2 * 2 * 5
    browser.press("a")
    assert browser.count(".tile") == 2 * 2 * 12
    browser.press("o", "m")
    assert browser.count(".contour.amygdala[style*=rgb]") >= 2 * 2
    assert "temporal horn" in browser.text("#legend")


def test_m_steps_through_every_set_whether_it_has_sides_or_not(browser, output, monkeypatch):
    unsided = replace(further_sets()[0], name="core", title="Core")
    monkeypatch.setattr("longhippo.results.review.page.further_sets", lambda: [further_sets()[0], unsided])
    tile = '<image id="core{0}-axial" width="9" height="9" href="data:,"/>'
    tile += '<path id="core{0}-axial-deep_core" d="M1 1H8"/>'
    section = (
        f'<section id="core" data-set="Core"><svg class="store">{tile.format(0)}{tile.format(1)}</svg>'
        '<div class="legend"><span><i style="background: red"></i>deep core</span></div></section>'
    )
    report = output / "sub-03.html"
    report.write_text(report.read_text().replace("</main>", f"{section}</main>"))
    browser.open(refresh_review(output))
    for tiles in (2 * 2 * 5, 2, 2 * 2 * 6):
        browser.press("m")
        assert browser.count(".tile") == tiles
    browser.press("m", "m")
    assert browser.count(".contour.deep_core[style*=red]") == 2
    browser.press("j")
    assert "no core" in browser.text("#legend")


def test_flicker_alternates_the_visits_in_one_place_and_marks_none_in_passing(browser, output):
    browser.open(output / "review.html")
    browser.press("f")
    places = []
    for session in ("ses-2", "ses-1"):
        browser.wait_until(lambda session=session: session in browser.text(f"{SELECTED} h2"))
        assert browser.count(".visit") == 1
        places.append(
            browser.value(f"document.querySelector('{SELECTED} .tile').getBoundingClientRect().top")
        )
    assert places[0] == places[1]
    browser.press("B")
    browser.press("g", repeat=True)
    assert browser.text("#progress") == "0 of 3 reviewed, 0 with a bad mark"


def test_saved_marks_exclude_the_bad_person_and_every_run_of_the_bad_visit(browser, output, bids, tmp_path):
    browser.open(output / "review.html")
    browser.press("b")
    browser.type(ODD_COMMENT)
    browser.press("Enter", "G", "ArrowRight", "B")
    browser.type(ODD_COMMENT)
    browser.press("Enter", "g", "g")
    marks = browser.save(tmp_path / "review.tsv")
    assert set(table(marks).comment.dropna()) == {"'" + " ".join(ODD_COMMENT.split())}

    study = read_study(bids, exclude_scans=marks)
    scans = {path for person in study.people for visit in person.visits for path in visit.t1w}
    assert set(bids.rglob("*.nii.gz")) - scans == {bids / run for run in RUNS}
    assert not [problem for problem in study.problems if str(marks) in problem.message]
    reasons = left_out(bids, output, marks)
    assert list(reasons) == ["sub-01", "sub-03"]
    assert " ".join(ODD_COMMENT.split()) in reasons["sub-03"]

    # Once the person is redone without that visit they count again, and the visit must stay excluded.
    edit_visits(output, "sub-01", list.pop)
    reprocess(output, "sub-01")
    assert list(left_out(bids, output, marks)) == ["sub-03"]
    browser.open(output / "review.html")
    assert "Not a visit of these results" in browser.text("#visit-mark")
    assert browser.save(tmp_path / "again.tsv").read_text() == marks.read_text()


def test_marks_survive_a_reload_and_a_move_and_stay_in_their_study(browser, output, real_output, tmp_path):
    browser.open(output / "review.html")
    browser.press("b")
    browser.type("go back")
    moved = output.rename(tmp_path / "moved")
    browser.open(moved / "review.html")
    assert shown(browser) == "sub-01"
    browser.press("k")
    assert comment(browser) == "go back"
    marks = browser.save(tmp_path / "review.tsv")

    copy_person(real_output, output, "sub-03")
    browser.open(refresh_review(output))
    assert comment(browser) == ""
    browser.load(marks)
    assert "another study" in browser.text("#message")
    assert browser.text("#progress") == "0 of 1 reviewed, 0 with a bad mark"


def test_a_saved_file_restores_the_marks_but_not_one_that_was_removed_since(browser, output, tmp_path):
    browser.open(output / "review.html")
    browser.press("b")
    browser.type(ODD_COMMENT)
    browser.press("Enter", "g")
    marks = browser.save(tmp_path / "review.tsv")
    browser.value("localStorage.clear()")
    browser.open(output / "review.html")
    assert browser.text("#progress") == "0 of 3 reviewed, 0 with a bad mark"
    browser.load(marks)
    assert browser.text("#progress") == "2 of 3 reviewed, 1 with a bad mark"
    assert comment(browser) == " ".join(ODD_COMMENT.split())
    browser.press("u")
    browser.load(shutil.copy(marks, tmp_path / "older.tsv"))
    assert browser.text("#progress") == "1 of 3 reviewed, 0 with a bad mark"


def test_a_mark_from_before_reprocessing_is_stale_until_it_is_made_again(browser, output):
    browser.open(output / "review.html")
    browser.press("g", "g", "g")
    reprocess(output, "sub-01")
    browser.open(refresh_review(output))
    assert shown(browser) == "sub-01"
    assert "Stale: marked good" in browser.text("#person-mark")
    browser.press("c")
    browser.type("a comment is no verdict")
    browser.press("Escape")
    assert browser.text("#progress") == "2 of 3 reviewed, 0 with a bad mark, 1 stale"
    browser.press("g")
    assert browser.text("#progress") == "3 of 3 reviewed, 0 with a bad mark"


def test_a_report_that_is_newer_than_the_page_is_neither_shown_nor_marked(browser, output):
    report = output / "sub-03.html"
    report.write_text(re.sub(r"volumes\.L = \[", "volumes.L = [1", report.read_text()))
    browser.open(output / "review.html")
    browser.press("g")
    assert "was reprocessed" in browser.text("#visits")
    assert browser.count(".tile") == 0
    assert browser.text("#progress").startswith("0 of 3")


def test_a_report_of_the_last_release_shows_its_further_set(browser, output):
    script = (ROOT / "tests/fixtures/review-0.2/source.html").read_text()
    script = re.sub(r"volumes\.[LR] = .*", "", script)
    report = output / "sub-03.html"
    page = re.sub('(?s)<script id="review-source">.*?</script>', lambda _: script, report.read_text())
    report.write_text(re.sub(' data-set="[^"]*"', "", page))
    browser.open(output / "review.html")
    browser.press("m")
    assert browser.count(".contour.amygdala[style*=rgb]") >= 2 * 2


def test_no_plain_number_is_shown_of_a_failed_person_nor_a_change_between_thick_slices(browser, output):
    with (output / "sub-01/sub-01_qc.tsv").open("a") as file:
        file.write("ses-2\tn/a\tlargest_voxel_mm\t3\tcheck\tThick.\n")
    browser.open(refresh_review(output))
    seen = []
    for _ in STATUSES:
        seen.append(("mm³" in browser.text("#visits"), "% (95% interval" in browser.text("#findings")))
        assert ("left not measurable" in browser.text("#findings")) != seen[-1][1]
        browser.press("j")
    assert seen == [(False, False), (True, False), (True, True)]


def test_a_report_of_the_first_release_is_shown_and_a_missing_one_is_named(browser, output):
    report = output / "sub-03.html"
    report.write_text(re.sub('(?s)<script id="review-source">.*?</script>', "", report.read_text()))
    refresh_review(output)
    (output / "sub-01.html").unlink()
    assert [path.name for path in output.glob("review/*.html")] == ["sub-03.html"]
    browser.open(output / "review.html")
    browser.press("s")
    assert browser.count(".contour") > 20
    assert browser.count("image.subfields") == 2 * 2 * 5
    browser.press("m")
    assert "no neighbours" in browser.text("#legend")
    browser.press("j")
    assert "sub-01.html is missing" in browser.text("#visits")


def test_people_who_failed_come_first_and_their_bad_scan_can_be_excluded(browser, output, bids, tmp_path):
    nib.Nifti1Image(texture((64, 64, 64)), np.diag([2, 2, 2, 1])).to_filename(bids / anat(1, person="sub-02"))
    shutil.rmtree(output / "sub-02")
    failed = {"sub-02": Failure("The scan shows nothing.")}
    browser.open(refresh_review(output, read_study(bids), failed))
    assert shown(browser) == "sub-02"
    assert "The scan shows nothing." in browser.text("#findings")
    assert "sub-02_ses-2_T1w.nii.gz is not shown" in browser.text("#findings")
    assert browser.count(".tile") == 3
    browser.press("ArrowRight", "B", "Enter")
    study = read_study(bids, participants=["02"], exclude_scans=browser.save(tmp_path / "review.tsv"))
    assert [visit.session for visit in study.people[0].visits] == ["ses-1"]


def test_of_2000_people_only_those_in_view_are_drawn_and_loaded(browser, output):
    entry = read_entry(output, "sub-02") | {"pictures": "sub-02.html"}
    people = [entry | {"label": f"sub-{number:04}"} for number in range(2000)]
    (output / "review.html").write_text(review_page(people, "many"))
    browser.open(output / "review.html")
    browser.press("/")
    browser.type("1999")
    browser.press("Enter", "g")
    assert browser.text("#progress").startswith("1 of 2000")
    browser.open(output / "review.html")
    assert 0 < browser.count(".row") < 50
    assert 0 < len(browser.frames) < 10
