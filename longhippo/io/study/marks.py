"""The table of marks that the review page saves, which --exclude and --exclude-scans both read."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.tables.columns import MAX_TABLE_BYTES, read_columns
from longhippo.io.text import read_bytes

# No other table has this column, so it tells a table of marks from a plain list.
MARK_COLUMN = "review_mark"
_NEEDED = ("participant_id", "session_id", MARK_COLUMN, "scans", "results")


@dataclass(frozen=True)
class Mark:
    """A reviewer's verdict on a person or, if it names `scans`, on the visit that has those.

    `verdict` is ``good``, ``bad``, or empty for a mere comment. `results` is the checksum of what was seen.
    """

    person: str
    session: str
    verdict: str
    scans: tuple[str, ...]
    results: str


def read_marks(path: Path) -> list[Mark] | None:
    """Read a table of marks, or give None if the file is of another kind.

    A damaged table is an error: read as a plain list, it would exclude those marked good too.
    """
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        table = read_columns(path, [MARK_COLUMN])
    except DatasetError as error:
        if MARK_COLUMN.encode() in read_bytes(path, MAX_TABLE_BYTES, UsageError).replace(b"\0", b""):
            raise UsageError(str(error)) from error
        return None
    if absent := [name for name in _NEEDED if name not in table.columns]:
        raise UsageError(f"{path} has no column {absent[0]}.\nSave the marks again from review.html.")
    rows = zip(table.lines, *(table.columns[name] for name in _NEEDED), strict=True)
    marks = []
    for line, person, session, verdict, scans, results in rows:
        mark = Mark(person, session, verdict.casefold(), tuple(filter(None, scans.split("|"))), results)
        _check(mark, f"{path}, line {line}")
        marks.append(mark)
    return marks


def _check(mark: Mark, place: str) -> None:
    if mark.verdict not in ("good", "bad", ""):
        raise UsageError(f"{place}: the {MARK_COLUMN} is {mark.verdict!r}.\nWrite good, bad or n/a.")
    if not mark.person:
        raise UsageError(f"{place}: the mark names nobody.\nFill in its participant_id.")
    if mark.session and not mark.scans:
        raise UsageError(
            f"{place}: the mark of {mark.session} names no scans.\n"
            "List the visit's files under scans, separated by |."
        )
