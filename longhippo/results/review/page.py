"""Keeping ``OUT/review.html`` up to date, while any number of runs finish people at once."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

from filelock import FileLock

from longhippo.io.files import read_json, write_text
from longhippo.io.study.decisions import read_decisions
from longhippo.io.study.marks import COLUMNS, FORMAT_VERSION, NEEDS_APOSTROPHE, Mark
from longhippo.results.report.page import environment
from longhippo.results.review.entries import (
    Entry,
    read_entry,
    table_path,
    tables_of,
    without_results,
    worst_first,
)
from longhippo.results.review.sources import FOLDER, source_of_report, stand_in
from longhippo.results.sets import further_sets

PAGE = "review.html"

_ID_FILE = f"{FOLDER}/id.txt"
# Raise it whenever an entry's content changes, so that none is taken from an older cache.
_CACHE_VERSION = 3
_NO_RESULTS = "This person has no results.\nIf every visit is marked bad, clear a mark to bring a visit back."
_UNFINISHED = "The last run of this person was stopped, or is still going.\nRun the participant level again."


def failure_path(output: Path, label: str) -> Path:
    """Give the file that holds the entry of a person who failed."""
    return output / FOLDER / f"{label}.json"


def update_page(output: Path, unfinished: Callable[[Path], Collection[str]]) -> Path:
    """Bring the page up to date with all who have results, failed, or are listed by `unfinished`.

    Only people whose files changed are read. Of the runs that wait here together, as the tasks of a job
    array do, the first does the work of all.
    """
    state = output / ".longhippo"
    state.mkdir(exist_ok=True)
    request = state / "review.pending"
    request.touch()
    with FileLock(state / "review.lock"):
        if request.exists():
            request.unlink()
            try:
                entries = _entries(output, set(unfinished(output)), state / "review.json")
                kept = read_decisions(output).marks
                _write_if_changed(output / PAGE, review_page(entries, _ensure_id(output), kept))
            except BaseException:
                request.touch()
                raise
    return output / PAGE


def review_page(entries: Collection[Entry], study_id: str, kept: Collection[Mark] = ()) -> str:
    """Render the page. A browser keeps its marks under `study_id`, and starts from those that are `kept`."""
    unmeasured = {mark.person for mark in kept if mark.scans} - {entry["label"] for entry in entries}
    template = environment(__package__).get_template("review.html")
    return template.render(
        people=worst_first([*entries, *(without_results(label, _NO_RESULTS) for label in unmeasured)]),
        study_id=study_id,
        kept=[asdict(mark) for mark in kept],
        sets={structure_set.name: structure_set.title for structure_set in further_sets()},
        columns=COLUMNS,
        format_version=FORMAT_VERSION,
        needs_apostrophe=NEEDS_APOSTROPHE.pattern,
    )


def study_id(output: Path) -> str:
    """Read the id that tells this study's marks from others'. It is empty before the first review page.

    A path would not do: it changes when the folder moves, and in containers every study has the same.
    """
    path = output / _ID_FILE
    return path.read_text(encoding="utf-8", errors="replace").strip() if path.is_file() else ""


def _ensure_id(output: Path) -> str:
    if not study_id(output):
        write_text(output / _ID_FILE, f"s{secrets.token_hex(8)}\n")
        _hide_from_validator(output / ".bidsignore")
    return study_id(output)


def _hide_from_validator(ignore: Path) -> None:
    """Add our folder to the .bidsignore of derivatives that an earlier release wrote."""
    lines = ignore.read_text(encoding="utf-8", errors="replace").splitlines() if ignore.is_file() else []
    if lines and f"/{FOLDER}" not in lines:
        write_text(ignore, "\n".join([*lines, f"/{FOLDER}", ""]))


def _entries(output: Path, unfinished: set[str], cache: Path) -> list[Entry]:
    cached = _read_cache(cache)
    labels = {path.name for path in output.glob("sub-*") if "." not in path.name}
    labels |= {path.stem for path in (output / FOLDER).glob("sub-*.json")} | unfinished
    current = {}
    for label in sorted(labels):
        stamp = _stamp(output, label, label in unfinished)
        known = cached.get(label)
        if known and known["stamp"] == stamp and _has_its_pictures(output, known["entry"]):
            current[label] = known
        elif entry := _read(output, label, label in unfinished):
            current[label] = {"stamp": stamp, "entry": entry}
    if current != cached:
        write_text(cache, json.dumps({"version": _CACHE_VERSION, "people": current}))
    return [known["entry"] for known in current.values()]


def _read_cache(cache: Path) -> dict[str, Any]:
    """Read the last update's entries. A cache that is absent or damaged only costs time."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = read_json(cache)
        if content["version"] == _CACHE_VERSION:
            return dict(content["people"])
    return {}


def _stamp(output: Path, label: str, unfinished: bool) -> str:
    """Describe the state of a person's files without opening them."""
    tables = chain(*tables_of(output, label))
    stamps = [str(unfinished)]
    for path in (*tables, output / f"{label}.html", failure_path(output, label)):
        with suppress(OSError):
            status = path.stat()
            stamps.append(f"{status.st_mtime_ns}-{status.st_size}")
    return " ".join(stamps)


def _has_its_pictures(output: Path, entry: Entry) -> bool:
    page = stand_in(entry["label"])
    return entry["pictures"] != page or (output / page).exists()


def _read(output: Path, label: str, unfinished: bool) -> Entry | None:
    """Make a person's entry. A failure withdraws earlier results, so any that are there came after it."""
    failure = failure_path(output, label)
    if table_path(output, label, "volumes").exists():
        failure.unlink(missing_ok=True)
        entry = read_entry(output, label)
        entry["pictures"] = source_of_report(output, label)
        if unfinished:
            entry["status"] = "none"
            entry["problem"] = f"{_UNFINISHED}\nWhat is shown is from an earlier run."
            entry["no_volumes"] = "the last run has not ended"
            entry["no_change"] = dict.fromkeys(entry["change_pct"], entry["no_volumes"])
        return entry
    if failure.exists():
        try:
            return read_json(failure)
        except (OSError, ValueError):
            return without_results(label, f"The run failed, and {failure} is damaged.\nSee the run's log.")
    return without_results(label, _UNFINISHED) if unfinished else None


def _write_if_changed(path: Path, text: str) -> None:
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)
