"""Tables as people save them: any common separator or encoding, a title above the header, or .xlsx."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from longhippo.core.errors import DatasetError
from longhippo.io.tables.workbook import read_sheets
from longhippo.io.text import decode, listed, read_bytes

if TYPE_CHECKING:
    import pandas as pd

MAX_TABLE_BYTES = 2**26
MAX_TITLE_ROWS = 50
PARTICIPANT_COLUMNS = ("participant_id", "participant", "subject_id", "subject", "sub")
SESSION_COLUMNS = ("session_id", "session", "ses", "visit_id", "visit")

_MISSING = {"n/a", "na", "n.a.", "nan", "nat", "null", "<na>", "#n/a", "#nv", "-", "–", "—", ".", "?"}
_END = "\ufeff"  # Decoding removes it from the text, so it can mark the last row.

Row = tuple[int, list[str]]
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Table:
    """Trimmed text under normalised column names, ``""`` where missing. `lines` numbers the rows."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    notes: list[str] = field(default_factory=list)

    def find(self, names: Iterable[str]) -> str | None:
        """Give the first of `names` that is a column, with or without its underscores."""
        present = {_squeezed(name): name for name in self.columns}
        return next((present[_squeezed(name)] for name in names if _squeezed(name) in present), None)

    def parse(self, column: str, parser: Callable[[Sequence[str]], Parsed]) -> Parsed:
        """Apply a parser of `longhippo.io.tables.values`, and name the file and column if it objects."""
        try:
            return parser(self.columns[column])
        except ValueError as error:
            raise DatasetError(f"{self.path}, column {column}: {error}") from error


def column_name(header: str) -> str:
    """Normalise a header: ``Participant ID`` and ``participant-id`` become ``participant_id``."""
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")


def _squeezed(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def read_table(path: Path, keys: Collection[str] = PARTICIPANT_COLUMNS) -> pd.DataFrame:
    """Read a table as `read_columns` does, into a frame of str that is indexed by line number.

    Its notes are in ``attrs["notes"]``.
    """
    import pandas as pd

    table = read_columns(path, keys)
    frame = pd.DataFrame(table.columns, index=table.lines, dtype=object)
    frame.attrs["notes"] = table.notes
    return frame


def read_columns(path: Path, keys: Collection[str] = PARTICIPANT_COLUMNS) -> Table:
    """Read the table whose header holds one of the column names `keys`. Faults raise DatasetError."""
    path = Path(path)
    wanted = {_squeezed(key) for key in keys}
    content = read_bytes(path, MAX_TABLE_BYTES, DatasetError)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DatasetError(
            f"{path} is an old or encrypted Excel file.\nSave it as .xlsx or CSV, with no password."
        )
    read = _read_workbook if content.startswith(b"PK\x03\x04") else _read_text
    if (table := read(path, content, wanted)) is None:
        name = next(iter(keys))
        raise DatasetError(f"{path} has no header row with a column {name}.\nName that column {name}.")
    return table


def _read_workbook(path: Path, content: bytes, wanted: set[str]) -> Table | None:
    sheets = {name: list(_filled(rows)) for name, rows in read_sheets(path, content).items()}
    headers = {name: header for name, rows in sheets.items() if (header := _find_header(rows, wanted))}
    if len(headers) > 1:
        raise DatasetError(
            f"{path} has the table on several sheets: {listed(headers)}.\nKeep one, or save it as CSV."
        )
    for name, (line, cells) in headers.items():
        width = max(len(row) for _, row in sheets[name])
        return _assemble(path, (line, cells + [""] * (width - len(cells))), sheets[name], [])
    return None


def _read_text(path: Path, content: bytes, wanted: set[str]) -> Table | None:
    text, guessed = decode(path, content, DatasetError)
    found: dict[str, tuple[int, list[str]]] = {}
    for separator in ("\t", ";", ",", "|", " "):
        if separator == " " and any(len(cells) > 1 for _, cells in found.values()):
            break
        if header := _find_header(_filled(_split(path, text, separator, whole=False)), wanted):
            found[separator] = header
    if not found:
        return None
    separator = max(found, key=lambda candidate: len(found[candidate][1]))
    header = found[separator]
    rows = list(_filled(_split(path, text, separator, whole=True)))
    if separator in "\t ":
        rows = [_spaced_row(path, row, header, separator) for row in rows if row[0] > header[0]]
    notes = [
        f"{path} is not Unicode, and was read as Windows-1252.\nIf accents look wrong, save it as UTF-8."
    ]
    return _assemble(path, header, rows, notes if guessed else [])


def _split(path: Path, text: str, separator: str, whole: bool) -> Iterator[Row]:
    """Rows with their first line's number. Unless `whole`, a wrong separator is no error."""
    lines: Iterable[str] = ("\n" if _is_comment(line) else line for line in io.StringIO(text))
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    rows = _numbered(reader)
    try:
        previous = next(rows)
        for row in rows:
            yield previous
            previous = row
        closed = previous[1] == [_END]
    except csv.Error:
        previous = (reader.line_num, [])
        closed = False
    if whole and not closed:
        raise DatasetError(
            f'{path}, line {previous[0]}: a quotation mark (") is not closed.\nRemove or close it.'
        )


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not re.match(r"#\s*[\t;,]|#N/A", line)


def _numbered(reader: Iterator[list[str]]) -> Iterator[Row]:
    line = 1
    for cells in reader:
        yield line, cells
        line += 1 + sum(cell.count("\n") for cell in cells)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        trimmed = [" ".join(cell.split()) for cell in cells]
        if any(trimmed):
            yield line, trimmed


def _find_header(rows: Iterable[Row], wanted: set[str]) -> Row | None:
    """Find the row that names a key column. One of several cells wins, as a title may be that name too."""
    top = itertools.islice(rows, MAX_TITLE_ROWS)
    named = [row for row in top if any(_squeezed(cell) in wanted for cell in row[1])]
    return next((row for row in named if sum(map(bool, row[1])) > 1), named[0] if named else None)


def _spaced_row(path: Path, row: Row, header: Row, separator: str) -> Row:
    """Typed tables mix tabs and spaces. With spaces alone, a short row does not show which value it lacks."""
    (line, cells) = row
    width = len(header[1])
    if separator == "\t":
        words = " ".join(cells).split()
        aligned = len(cells) > width and len(words) == sum(map(bool, cells))
        return (line, words) if len(words) == width and (len(cells) == 1 or aligned) else row
    if len(cells) < width:
        raise DatasetError(
            f"{path}, line {line}: {len(cells)} values under {width} columns.\nWrite n/a for a missing one."
        )
    return row


def _assemble(path: Path, header: Row, rows: list[Row], notes: list[str]) -> Table:
    names = [column_name(cell) for cell in header[1]]
    body = [(line, cells) for line, cells in rows if line > header[0] and cells != header[1]]
    for line, cells in body:
        if any(cells[len(names) :]):
            raise DatasetError(
                f"{path}, line {line}: {len(cells)} values under {len(names)} columns.\n"
                "Put quotation marks around a value that holds the separator, such as a decimal comma."
            )
    if len(names) * len(body) > MAX_TABLE_BYTES:
        raise DatasetError(f"{path} has more than {MAX_TABLE_BYTES:,} cells.\nKeep only the columns needed.")
    columns: dict[str, list[str]] = {}
    for index, name in enumerate(names):
        if name:
            cells = [row[index] if index < len(row) else "" for _, row in body]
            cells = ["" if cell.casefold() in _MISSING else cell for cell in cells]
            if columns.setdefault(name, cells) != cells:
                raise DatasetError(f"{path} has two different columns named {name}.\nRename or remove one.")
    return Table(path, columns, [line for line, _ in body], notes)
