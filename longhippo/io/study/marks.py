"""Reviewers' marks: the table that the review page saves, and how several such tables become one.

Each author has a mark of their own on a person or a visit, so no reviewer's verdict replaces another's.
Within a mark the later verdict wins, and apart from it the later comment. To overrule someone is to clear
their verdict. The page's review-marks.js follows the same rules.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.tables.columns import MAX_TABLE_BYTES, PARTICIPANT_COLUMNS, Table, read_columns
from longhippo.io.tables.tsv import write_tsv
from longhippo.io.tables.values import bare_label, match_labels
from longhippo.io.text import listed, read_bytes

# The tables of version 0.2 have the first eight columns, and no version.
FORMAT_VERSION = "2"
MARK_COLUMN = "review_mark"
COLUMNS = (
    *("participant_id", "session_id", MARK_COLUMN, "comment", "scans", "results", "study", "time"),
    *("reviewer", "comment_time", "author", "format_version"),
)

_NEEDED = ("participant_id", "session_id", MARK_COLUMN, "scans", "results")
_VERDICTS = {"good", "bad", ""}
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z")
_TRACE_OF_MARKS = re.compile(rb"review_mark|\b(r[0-9a-f]{12}){1,2}\b")
# What a spreadsheet would run as a formula, or a reader take for a missing value.
NEEDS_APOSTROPHE = re.compile(r"[=+\-@'#]|(n/a|na|n\.a\.|nan|nat|null|<na>|[–—.?])$", re.IGNORECASE)


@dataclass(frozen=True, order=True)
class Mark:
    """One author's verdict and comment on a person or, if it names `scans`, on the visit that has those."""

    person: str
    session: str
    verdict: str
    """``good``, ``bad``, or empty if none was given or it was cleared."""
    scans: tuple[str, ...]
    results: str
    """The checksum of the results on which the verdict was given."""
    comment: str = ""
    reviewer: str = ""
    time: str = ""
    """Of the verdict or its clearing, in UTC, spelled so that text order is time order. Empty if unknown."""
    comment_time: str = ""
    author: str = "unknown"
    """An id of one reviewer in one browser, as reviewers need not give a name."""
    study: str = field(default="", compare=False)


@dataclass(frozen=True)
class Standing:
    """What all `marks` on one person or one visit come to. `scans` is empty for a person."""

    person: str
    session: str
    scans: tuple[str, ...]
    marks: tuple[Mark, ...]

    @property
    def verdict(self) -> str:
        """The verdict: ``bad`` as long as any reviewer says so; otherwise ``good``, or empty."""
        return min((mark.verdict for mark in self.marks if mark.verdict), default="")

    @property
    def disputed(self) -> bool:
        """Whether reviewers disagree."""
        return {mark.verdict for mark in self.marks} >= {"good", "bad"}

    @property
    def reason(self) -> str:
        """What was typed, and by whom, as in ``ghosting (Ana); but marked good (Ben)``. It may be empty."""
        parts = []
        for mark in sorted(self.marks, key=lambda mark: (mark.verdict or "none", mark.time)):
            words = mark.comment or ("no reason given" if mark.verdict and mark.reviewer else "")
            if self.disputed and mark.verdict == "good":
                words = ": ".join(filter(None, ["but also marked good", mark.comment]))
            if words:
                parts.append(f"{words} ({mark.reviewer})" if mark.reviewer else words)
        return "; ".join(dict.fromkeys(parts))


def standings(marks: Iterable[Mark]) -> list[Standing]:
    """Gather merged marks by the person or the visit that they are of."""
    by_target = defaultdict(list)
    for mark in sorted(marks):
        by_target[mark.person, mark.session, mark.scans].append(mark)
    return [Standing(*target, tuple(by_target[target])) for target in sorted(by_target)]


def merge_marks(marks: Iterable[Mark], kept: Iterable[Mark] = ()) -> list[Mark]:
    """Keep each author's latest verdict and latest comment. The order of `marks` does not matter.

    A spreadsheet changes a mark but not its times. So of two versions that are equally old, one among `marks`
    replaces one that was `kept` from before, and two among `marks` both stay.
    """
    marks = list(marks)
    given = {(mark.person, mark.session, mark.author, mark.time, mark.comment_time) for mark in marks}
    for mark in kept:
        name = (mark.person, mark.session, mark.author)
        if given.isdisjoint([(*name, mark.time, mark.comment_time), (*name, "", "")]):
            marks.append(mark)
    by_author = defaultdict(list)
    for mark in marks:
        by_author[mark.person, mark.scans, mark.author].append(mark)
    return sorted({mark for versions in by_author.values() for mark in _latest(versions)})


def _latest(versions: list[Mark]) -> Iterable[Mark]:
    time = max(mark.time for mark in versions)
    commented = max(versions, key=lambda mark: (mark.comment_time, mark.comment))
    for mark in versions:
        if mark.time == time and mark.comment_time == commented.comment_time:
            yield mark
        elif mark.time == time:
            yield replace(mark, comment=commented.comment, comment_time=commented.comment_time)


def cleared(mark: Mark) -> Mark:
    """Withdraw a verdict. That wins over `mark` in any merge, and loses to what its author decides later."""
    moment = datetime.fromisoformat(mark.time[:-1] or "1970-01-01") + timedelta(milliseconds=1)
    return replace(mark, verdict="", time=moment.isoformat(timespec="milliseconds") + "Z")


def write_marks(path: Path, marks: Iterable[Mark]) -> Path:
    """Write a table that `read_marks` and the review page read."""
    return write_tsv(path, COLUMNS, map(_row, marks))


def _row(mark: Mark) -> list[str]:
    cells = [mark.person, mark.session, mark.verdict, mark.comment, "|".join(mark.scans), mark.results]
    cells += [mark.study, mark.time, mark.reviewer, mark.comment_time, mark.author, FORMAT_VERSION]
    return [f"'{cell}" if NEEDS_APOSTROPHE.match(cell) else cell for cell in cells]


def read_marks(path: Path) -> list[Mark] | None:
    """Read a table of marks of any release, or give None if the file is of another kind.

    A damaged table is an error: read as a plain list, it would exclude those marked good too.
    """
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        table = read_columns(path, [MARK_COLUMN, *PARTICIPANT_COLUMNS])
    except DatasetError as error:
        if _TRACE_OF_MARKS.search(read_bytes(path, MAX_TABLE_BYTES, UsageError).replace(b"\0", b"")):
            raise UsageError(str(error)) from error
        return None
    if not _holds_marks(table):
        return None
    if unknown := sorted(set(table.columns.get("format_version", [])) - {"", FORMAT_VERSION}):
        raise UsageError(
            f"{path} holds marks in format {unknown[0]}, and this version reads format {FORMAT_VERSION}.\n"
            "Upgrade longhippo."
        )
    if absent := [name for name in _NEEDED if name not in table.columns]:
        raise UsageError(
            f"{path} holds a reviewer's marks, but has no column {absent[0]}.\n"
            "Give the column its name back, or save the marks again from review.html."
        )
    marks = []
    for index, line in enumerate(table.lines):
        row = dict.fromkeys(COLUMNS, "")
        row |= {name: cells[index].removeprefix("'") for name, cells in table.columns.items()}
        try:
            marks.append(_mark(row))
        except ValueError as error:
            raise UsageError(f"{path}, line {line}: {error}") from error
    return marks


def _holds_marks(table: Table) -> bool:
    """Recognise marks even if their column was renamed or deleted."""
    contents = [{cell.casefold() for cell in cells} for cells in table.columns.values()]
    says_good = any("good" in cells and cells <= _VERDICTS for cells in contents)
    return MARK_COLUMN in table.columns or {"scans", "results"} <= table.columns.keys() or says_good


def _mark(row: dict[str, str]) -> Mark:
    verdict = row[MARK_COLUMN].casefold()
    scans = tuple(filter(None, (scan.strip() for scan in row["scans"].split("|"))))
    if verdict not in _VERDICTS:
        raise ValueError(f"the {MARK_COLUMN} is {verdict!r}.\nWrite good, bad or n/a.")
    if not row["participant_id"]:
        raise ValueError("the mark names nobody.\nFill in its participant_id.")
    time = _time(row["time"])
    return Mark(
        person=row["participant_id"],
        session=_session(row["session_id"], scans),
        verdict=verdict,
        scans=scans,
        results=row["results"],
        comment=row["comment"],
        reviewer=row["reviewer"],
        time=time,
        # Version 0.2 had one time and no author, so each of its marks counts as that of another author.
        comment_time=_time(row["comment_time"]) if row["author"] else time,
        author=row["author"] or time or "unknown",
        study=row["study"],
    )


def _time(cell: str) -> str:
    """Take a time as the page writes it. One that a spreadsheet has respelled counts as unknown."""
    if not _TIME.fullmatch(cell):
        return ""
    try:
        datetime.fromisoformat(cell[:-1])
    except ValueError as error:
        raise ValueError(f"{cell} is no time.\nCorrect it, or write n/a.") from error
    return cell


def _session(cell: str, scans: tuple[str, ...]) -> str:
    """Spell a visit's label as its scans do, as ``ses-02`` where the table says 2."""
    if cell and not scans:
        raise ValueError(
            f"the mark of {cell} names no scans.\nList the visit's files under scans, separated by |."
        )
    sessions = sorted(set(re.findall(r"_(ses-[^_/\\|]+)_", "|".join(scans))))
    if not sessions:
        return cell and f"ses-{bare_label(cell, 'ses')}"
    if len(sessions) > 1 or (cell and match_labels([cell], sessions, "ses") == [None]):
        raise ValueError(
            f"the session_id is {cell or 'n/a'}, but the scans are of {listed(sessions)}.\n"
            "Give each visit a row of its own, with its label and its scans."
        )
    return sessions[0]
