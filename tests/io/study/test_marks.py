"""Reading, merging and writing tables of marks."""

from dataclasses import replace
from itertools import permutations

import pytest

from longhippo.core.errors import UsageError
from longhippo.io.study.marks import Mark, cleared, merge_marks, read_marks, standings, write_marks
from tests.helpers import ROOT

LAST_RELEASE = ROOT / "tests/fixtures/review-0.2/review.tsv"
MAY, JUNE, JULY = (f"2026-0{month}-01T10:00:00.000Z" for month in (5, 6, 7))
BAD = Mark("sub-01", "", "bad", (), "r1", "ghosting", "Ana", MAY, MAY, "a")


def edited(tmp_path, *replacements):
    text = LAST_RELEASE.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "review.tsv").write_text(text)
    return tmp_path / "review.tsv"


def test_a_table_of_the_last_release_opens_whole():
    assert [
        (one.person, one.session, one.verdict, one.reason) for one in standings(read_marks(LAST_RELEASE))
    ] == [
        ("sub-sim2", "", "good", ""),
        ("sub-sim2", "ses-2", "bad", "wrap-around"),
        ("sub-sim3", "", "", "ask the site"),
        ("sub-sim4", "", "bad", '=ghosting, "severe"'),
    ]


def test_two_reviewers_tables_of_the_last_release_lose_no_verdict(tmp_path):
    later = edited(tmp_path, ("2026-", "2027-"), ("n/a\tbad", "n/a\tn/a"), ("ses-2\tbad", "ses-2\tgood"))
    merged = standings(merge_marks(read_marks(LAST_RELEASE) + read_marks(later)))
    assert [(one.verdict, one.disputed) for one in merged[1::2]] == [("bad", True), ("bad", False)]


@pytest.mark.parametrize("words", ["NA", "?", "n/a", "'tis", '=SUM("a")', "-1", "# é🙂; a|b, c"])
def test_any_comment_and_name_come_back_as_written(tmp_path, words):
    marks = [replace(BAD, comment=words, reviewer=words), cleared(replace(BAD, time="", comment_time=""))]
    assert read_marks(write_marks(tmp_path / "review.tsv", marks)) == marks


def test_the_latest_verdict_and_comment_of_each_author_stay_in_any_order():
    other = Mark("sub-01", "", "good", (), "r1", "", "Ben", JULY, "", "b")
    versions = [BAD, replace(BAD, comment="motion", comment_time=JULY), cleared(BAD), other]
    expected = [replace(cleared(BAD), comment="motion", comment_time=JULY), other]
    for order in permutations(versions):
        assert merge_marks(order) == merge_marks(order[:2], merge_marks(order[2:])) == expected
    assert merge_marks([replace(BAD, time=JUNE)], expected)[0].verdict == "bad"


def test_a_row_that_was_edited_by_hand_replaces_the_kept_one_but_not_that_of_another_file():
    good = replace(BAD, verdict="good")
    assert merge_marks([good], kept=[BAD]) == [good]
    assert merge_marks([good, BAD]) == [BAD, good]
    typed = Mark("sub-01", "", "bad", (), "")
    assert merge_marks([typed], kept=[cleared(typed)]) == [typed]


@pytest.mark.parametrize("session", ["2", "2.0", "SES-02", "n/a"])
def test_a_session_is_spelled_as_its_scans_spell_it(tmp_path, session):
    path = edited(tmp_path, ("\tses-2\t", f"\t{session}\t"), ("ses-2", "ses-02"))
    assert read_marks(path)[0].session == "ses-02"


@pytest.mark.parametrize(
    ("replacements", "complaint"),
    [
        ([("review_mark", "mark")], "no column review_mark"),
        ([("review_mark", "mark"), ("scans", "files")], "no column review_mark"),
        ([("review_mark", "mark"), ("\tgood\t", "\tok\t")], "no column review_mark"),
        ([("review_mark", "mark"), ("participant_id", "who")], "no header row with a column review_mark"),
        ([("\tses-2\t", "\t3\t")], "line 2: the session_id is 3, but the scans are of ses-2"),
        ([("\ttime\n", "\tformat_version\n")], "Upgrade longhippo"),
        ([("2026-12", "2026-13")], "is no time"),
        ([('severe"""', 'severe""')], "not closed"),
        ([("\tgood\t", "\tpoor\t")], "line 3: the review_mark is 'poor'"),
        ([("sim2\tn/a", "sim2\tses-1")], "names no scans"),
        ([("sub-sim3", "n/a")], "names nobody"),
    ],
)
def test_a_damaged_table_of_marks_is_never_read_as_a_plain_list(tmp_path, replacements, complaint):
    with pytest.raises(UsageError, match=complaint):
        read_marks(edited(tmp_path, *replacements))


@pytest.mark.parametrize("text", ["sub-01\nsub-02\n", "participant_id\tqc\nsub-01\tbad\n"])
def test_a_plain_list_is_no_table_of_marks(tmp_path, text):
    (tmp_path / "list.tsv").write_text(text)
    assert read_marks(tmp_path / "list.tsv") is None


def test_marks_are_read_after_a_spreadsheet_saved_them(tmp_path):
    text = "participant_id;session_id;review_mark;comment;scans;results\r\n"
    text += 'sub-01;2;Bad;"a; b\r\nsub-02";a.nii|b.nii;r1\r\n'
    (tmp_path / "marks.csv").write_text(text, encoding="utf-16")
    expected = Mark("sub-01", "ses-2", "bad", ("a.nii", "b.nii"), "r1", "a; b sub-02")
    assert read_marks(tmp_path / "marks.csv") == [expected]
