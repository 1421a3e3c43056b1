"""No verdict is lost in Chromium: not to another reviewer, to a slip of the hand, or to an upgrade."""

import json
import random
import shutil
from dataclasses import asdict

import pytest

from longhippo.cli.review import refresh_review
from longhippo.io.study.marks import Mark, cleared, merge_marks, read_marks, standings, write_marks
from longhippo.results.review.entries import results_checksum
from longhippo.results.review.page import study_id
from tests.helpers import ROOT
from tests.results.review.conftest import RUNS, reprocess
from tests.results.review.test_page import comment, shown

pytestmark = pytest.mark.xdist_group("review")

LAST_RELEASE = ROOT / "tests/fixtures/review-0.2"


@pytest.fixture
def sit_down(browser, output):
    """Open the page as in a browser that has never seen it."""

    def open_as(name=""):
        browser.value("location.protocol === 'file:' && localStorage.clear()")
        browser.open(output / "review.html")
        if name:
            browser.click("#reviewer")
            browser.type(name)
            browser.press("Enter")

    return open_as


def verdicts(*files):
    """Read the files as the command line does."""
    merged = merge_marks(mark for path in files for mark in read_marks(path))
    return {f"{one.person} {one.session}".strip(): one.verdict for one in standings(merged) if one.verdict}


def test_a_bad_mark_outlasts_a_later_comment_and_a_later_mark_that_was_cleared(browser, sit_down, tmp_path):
    sit_down()
    browser.press("b", *"ghost", "Enter", "b", "Enter")
    first = browser.save(tmp_path / "first.tsv")
    sit_down()
    browser.press("c", *"hm", "Escape", "j", "g", "k", "u")
    second = browser.save(tmp_path / "second.tsv")
    browser.load(first)
    both = browser.save(tmp_path / "both.tsv")
    assert verdicts(both) == verdicts(first, second) == {"sub-03": "bad", "sub-01": "bad"}
    assert {mark.comment for mark in read_marks(both)} == {"ghost", "hm", ""}

    # Having seen the mark, the second reviewer can clear it for everyone.
    browser.press("u")
    clearing = browser.save(tmp_path / "clearing.tsv")
    assert verdicts(clearing, first) == {"sub-03": "bad"}
    browser.load(first)
    assert "sub-01 not taken" in browser.text("#loaded")
    sit_down()
    browser.load(first)
    assert browser.count("#loaded") == 0
    browser.load(clearing)
    assert browser.text("#loaded li") == "sub-01 overwritten: bad. Now: no mark."
    assert browser.text("#progress") == "1 of 3 reviewed, 1 with a bad mark"
    browser.press("z")
    assert browser.text("#progress") == "2 of 3 reviewed, 2 with a bad mark"


def test_reviewers_who_disagree_are_both_shown_until_that_is_settled(browser, sit_down, tmp_path):
    sit_down("Ana")
    browser.press("b", *"ghost", "Enter", "b", "Enter")
    ana = browser.save(tmp_path / "ana.tsv")
    sit_down("Ben")
    browser.press("c", *"fine", "Escape", "g")
    browser.load(ana)
    assert "sub-03 reviewers disagree" in browser.text("#loaded")
    # Nor does a quick G wipe out a colleague's bad mark that is already there.
    browser.press("g")
    assert browser.text("#progress") == "0 of 3 reviewed, 2 with a bad mark, 2 disputed"
    browser.click("#loaded li button")
    assert all(word in browser.text("#person-mark") for word in ("Ana", "ghost", "Ben", "fine"))
    reasons = [one.reason for one in standings(read_marks(browser.save(tmp_path / "open.tsv")))]
    assert reasons[1] == "ghost (Ana); but also marked good: fine (Ben)"
    browser.press("g", "b", "Escape")
    assert browser.text("#progress") == "2 of 3 reviewed, 1 with a bad mark"
    settled = browser.save(tmp_path / "settled.tsv")
    assert verdicts(ana, settled, tmp_path / "open.tsv") == {"sub-03": "good", "sub-01": "bad"}


def test_a_reason_that_is_typed_never_runs_as_keys(browser, sit_down, tmp_path):
    sit_down()
    browser.click("#reviewer")
    browser.type("Ana")
    browser.click("#person-mark .good")
    browser.press("ArrowDown")
    assert shown(browser) == "sub-01"
    browser.press("k")
    browser.click("#person-mark .good")
    browser.press("g")
    browser.click("#person-mark .bad")
    browser.press(*"hos")
    # As when pictures arrive, or another tab marks someone.
    browser.value("showMarks()")
    browser.press(*"ting", "Enter", "f", "B", *"ghosting", "Enter")
    assert browser.text("#progress") == "1 of 3 reviewed, 1 with a bad mark"
    if browser.value("document.activeElement.textContent") == "ses-1":
        browser.press("ArrowRight")
    assert "ses-2" in browser.text('.visit[aria-current="true"] h2')
    browser.press("Enter")
    marks = read_marks(browser.save(tmp_path / "review.tsv"))
    assert [(mark.person, mark.session, mark.verdict, mark.comment, mark.reviewer) for mark in marks] == [
        ("sub-01", "ses-2", "bad", "ghosting", "Ana"),
        ("sub-03", "", "bad", "ghosting", "Ana"),
    ]


def test_a_long_comment_is_shown_whole_and_all_can_be_undone_even_once_saved(browser, sit_down, tmp_path):
    words = "The contour runs into the horn. " * 8
    sit_down()
    browser.press("b")
    browser.type(words)
    browser.press("Escape", "u")
    assert comment(browser) == words.strip()
    box = "document.querySelector('#person-mark textarea')"
    assert browser.value(f"{box}.scrollHeight <= {box}.clientHeight && {box}.clientHeight > 100")
    without = browser.save(tmp_path / "without.tsv")
    browser.press("j", "Ctrl+z")
    assert shown(browser) == "sub-03"
    restored = browser.save(tmp_path / "restored.tsv")
    assert verdicts(without) == {}
    assert verdicts(restored, without) == {"sub-03": "bad"}
    browser.press("z", "z")
    undone = read_marks(browser.save(tmp_path / "undone.tsv"))
    assert [(mark.verdict, mark.comment) for mark in merge_marks(undone + read_marks(restored))] == [("", "")]


def test_a_stale_mark_keeps_its_date_and_does_not_hide_a_failure(browser, output, sit_down, tmp_path):
    old = Mark("sub-03", "", "good", (), results_checksum(output, "sub-03"), time="2020-02-03T10:00:00.000Z")
    reprocess(output, "sub-03")
    refresh_review(output)
    sit_down()
    browser.load(write_marks(tmp_path / "old.tsv", [old]))
    browser.press("c", *"hm", "Escape")
    assert "marked good on 2020-02-03" in browser.text("#person-mark")
    assert browser.text(".row") == "sub-03failstale good"
    browser.press("g", "k", "c", *"!", "Escape")
    [mine] = [mark for mark in read_marks(browser.save(tmp_path / "new.tsv")) if mark.verdict]
    assert mine.time < mine.comment_time


def test_a_search_hides_nobody_from_n_and_ends_with_escape(browser, sit_down):
    sit_down()
    browser.press("/", *"02", "Escape")
    assert (shown(browser), browser.count(".row")) == ("sub-02", 3)
    browser.press("/", *"02", "Enter", "g", "n")
    assert (shown(browser), browser.count(".row")) == ("sub-03", 3)
    browser.press("g", "g", "n")
    assert browser.text("#message") == "Everyone is reviewed."


def test_the_marks_of_the_last_release_open_whole_from_storage_and_file(browser, output, sit_down, tmp_path):
    def of_this_study(name):
        text = (LAST_RELEASE / name).read_text().replace("saee062beb0974350", study_id(output))
        for old, label, checksum in [
            ("sub-sim2", "sub-02", "rb9e955160adf"),
            ("sub-sim3", "sub-01", "ra461893d8163"),
            ("sub-sim4", "sub-03", "rd54bf4e1cf20"),
        ]:
            text = text.replace(old, label).replace(checksum, results_checksum(output, label)[:13])
        return text

    def saved():
        marks = read_marks(browser.save(tmp_path / "saved.tsv"))
        return {
            (one.person, one.session, one.verdict, one.comment) for one in marks if one.verdict or one.comment
        }

    expected = {
        ("sub-01", "", "", "ask the site"),
        ("sub-02", "", "good", ""),
        ("sub-02", "ses-2", "bad", "wrap-around"),
        ("sub-03", "", "bad", '=ghosting, "severe"'),
    }
    old_file = tmp_path / "old.tsv"
    old_file.write_text(of_this_study("review.tsv"))
    sit_down()
    browser.load(old_file)
    assert saved() == expected
    assert read_marks(tmp_path / "saved.tsv") == sorted(read_marks(old_file))

    browser.value(f"localStorage.clear(); Object.assign(localStorage, {of_this_study('storage.json')})")
    browser.open(output / "review.html")
    assert browser.text("#progress") == "2 of 3 reviewed, 2 with a bad mark"
    assert "changed" in browser.text("#save")
    assert saved() == expected
    browser.press("k", "u")
    browser.open(output / "review.html")
    browser.load(old_file)
    assert browser.text("#progress") == "1 of 3 reviewed, 1 with a bad mark"


def test_any_browser_starts_from_the_marks_that_the_output_keeps(browser, output, sit_down):
    mark = Mark("sub-01", "ses-2", "bad", tuple(RUNS), "", "ghost", "Ana", "2020-02-03T10:00:00.000Z")
    write_marks(output / "decisions/review.tsv", [mark])
    shutil.rmtree(output / "sub-01")
    refresh_review(output)
    sit_down()
    assert shown(browser) == "sub-01"
    assert "bad Ana, 2020-02-03: ghost" in browser.text("#visit-mark")
    write_marks(output / "decisions/review.tsv", [cleared(mark)])
    browser.open(refresh_review(output))
    assert "sub-01 ses-2 overwritten: bad" in browser.text("#loaded")
    assert browser.text("#progress") == "0 of 3 reviewed, 0 with a bad mark"


def test_the_page_reads_and_merges_as_the_command_line_does(browser, sit_down, tmp_path):
    sit_down()
    path = tmp_path / "typed.tsv"
    header = "participant_id\tsession_id\treview_mark\tscans\tresults\tformat_version\n"
    path.write_text(f"{header}1\t2\tBAD\t{'|'.join(RUNS)}\tn/a\t2\n")
    browser.load(path)
    assert verdicts(browser.save(tmp_path / "saved.tsv")) == {"sub-01 ses-2": "bad"}
    path.write_text(f"{header}sub-02\tn/a\tbad\tn/a\tn/a\t3\n")
    browser.load(path)
    assert "needs a newer longhippo" in browser.text("#message")

    pick = random.Random(1).choice
    times = ["", "2020-01-01T00:00:00.000Z", "2021-01-01T00:00:00.000Z"]

    def draw():
        verdict = pick(["good", "bad", ""])
        words = pick(["", "a", "b"])
        return Mark("sub-01", "", verdict, (), "r", words, "", pick(times), pick(times), pick("xy"))

    for _ in range(50):
        given = [draw() for _ in range(3)]
        kept = [draw() for _ in range(2)]
        merged = browser.value(f"mergeMarks(...{json.dumps([given, kept], default=asdict)})")
        assert sorted(Mark(**mark | {"scans": ()}) for mark in merged) == merge_marks(given, kept)
