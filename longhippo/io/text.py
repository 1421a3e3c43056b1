"""Text and JSON files, in whichever encoding an editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import difflib
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from longhippo.core.errors import LonghippoError
from longhippo.io.access import unreadable

MAX_JSON_BYTES = 2**24

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\u00ad]")


class Text(NamedTuple):
    r"""A decoded file.

    Lines end in ``\n``. If `guessed`, the file was not Unicode and was read as Windows-1252.
    """

    content: str
    guessed: bool


def read_bytes(path: Path, max_bytes: int, error: type[LonghippoError]) -> bytes:
    """Read a user's file, or raise `error` with the cure if it is unreadable, empty or too large."""
    if cause := unreadable(path):
        raise error(cause)
    if path.stat().st_size > max_bytes:
        raise error(
            f"{path} is larger than the limit of {max_bytes >> 20} MB.\nCheck that it is the right file."
        )
    return path.read_bytes()


def _declared_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    if start.count(0) * 4 > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def decode(path: Path, content: bytes, error: type[LonghippoError]) -> Text:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252, and normalise line ends and invisible characters."""
    not_text = error(f"{path} is not a text file, or is damaged.\nSave it again as UTF-8 text.")
    encoding = _declared_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise not_text from None
        text = content.decode("cp1252", "replace")
        guessed = True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise not_text
    return Text(unicodedata.normalize("NFC", _INVISIBLE.sub("", re.sub(r"\r\r?\n|\r", "\n", text))), guessed)


def read_json_object(path: Path, error: type[LonghippoError]) -> dict[str, Any]:
    """Read a user's JSON file, which must hold one object.

    A key that stands twice with two values is an error: JSON would quietly keep the last.
    """
    text = decode(path, read_bytes(path, MAX_JSON_BYTES, error), error).content
    try:
        content = json.loads(text, strict=False, object_pairs_hook=_without_conflicts)
    except (ValueError, RecursionError) as fault:
        raise error(
            f"{path} is not valid JSON: {fault}.\n"
            "Fix it: JSON takes straight double quotes, no comments and no comma before a closing bracket."
        ) from fault
    if not isinstance(content, dict):
        raise error(f'{path} does not hold a JSON object.\nWrite its content as {{"key": value, ...}}.')
    return content


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        for key, value in pairs:
            if counts[key] > 1 and value != content[key]:
                raise ValueError(f"the key {key!r} has two values")
    return content


def suggestion(word: str, known: Iterable[str]) -> str:
    """Write a sentence that offers the nearest of `known`, or lists them if none is near."""
    by_folded = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[near[0]]}?"
    return f"Choose from: {listed(by_folded.values(), 30)}." if by_folded else "There is nothing to choose."


def listed(names: Iterable[str], most: int = 6) -> str:
    """Join names as ``a, b and c``. A list of more than `most` ends with a count."""
    items = list(names)
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
