"""Where the review page gets a person's slices.

A page that is opened from disk may not read other files, but it may frame one and get a message from it. A
person's report answers with its slices, which are thus drawn and stored once. Only a report of the first
release, and a person who failed, need a page of their own, in ``OUT/review``.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from longhippo.io.files import write_text
from longhippo.results.report.page import environment

FOLDER = "review"

_ANSWERS = b'<script id="review-source">'
_BYTES_BEFORE_SLICES = 2**16
_DRAWINGS = re.compile(r'<svg class="store".*?</svg>|<section id="subfields">.*?</section>', re.DOTALL)


def stand_in(label: str) -> str:
    """Name the page, under the output folder, that stands in for a person's report."""
    return f"{FOLDER}/{label}.html"


def write_source(output: Path, label: str, **content: Any) -> str:
    """Write a page that holds only slices, given as `tiles` or as `copied` markup, and return its name."""
    page = (
        environment(__package__)
        .get_template("review-slices.html")
        .render({"tiles": [], "copied": ""} | content)
    )
    write_text(output / stand_in(label), page)
    return stand_in(label)


def source_of_report(output: Path, label: str) -> str | None:
    """Name the page with the slices of a person's report, copying them out if the report cannot answer."""
    report = output / f"{label}.html"
    (output / stand_in(label)).unlink(missing_ok=True)
    if not report.is_file():
        return None
    with report.open("rb") as file:
        if _ANSWERS in file.read(_BYTES_BEFORE_SLICES):
            return report.name
    drawings = _DRAWINGS.findall(report.read_text(encoding="utf-8", errors="replace"))
    return write_source(output, label, copied="\n".join(drawings)) if drawings else None
