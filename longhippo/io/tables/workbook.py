"""The visible sheets of an .xlsx workbook, as text."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from longhippo.core.errors import DatasetError

MAX_UNPACKED_BYTES = 2**27
MAX_CELLS = 5_000_000

Sheet = list[tuple[int, list[str]]]


def read_sheets(path: Path, content: bytes) -> dict[str, Sheet]:
    """Read each sheet's rows with their numbers. A formula gives the value that was saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(path)
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions.
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            return _sheets(path, book)
    except DatasetError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise DatasetError(
            f"{path} is not a readable .xlsx workbook.\nSave it again as .xlsx or CSV."
        ) from error


def _too_large(path: Path) -> DatasetError:
    return DatasetError(
        f"{path} is past the limit of {MAX_CELLS:,} cells or {MAX_UNPACKED_BYTES >> 20} MB unpacked.\n"
        "Save only the rows and columns needed."
    )


def _sheets(path: Path, book: Any) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    cells = 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # Some programs declare too few rows, and the rest would be lost.
        rows = sheets[sheet.title] = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells += max(len(values), 1)
            if cells > MAX_CELLS:
                raise _too_large(path)
            if values:
                rows.append((number, [_as_text(value) for value in values]))
    return sheets


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value)
