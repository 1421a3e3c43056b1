"""Whether the people's results were made alike, so that they may be pooled."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longhippo.core.errors import UsageError
from longhippo.io.files import read_json
from longhippo.io.text import listed
from longhippo.results.derivatives.provenance import FORMAT_VERSION

Method = dict[str, Any]

_FILTER_SKIPPED = "temporal filter was skipped"
_LEAST_VISITS_TO_FILTER = 3


@dataclass(frozen=True)
class Record:
    """From a person's provenance: the version, model and settings, and whether the temporal filter ran.

    `method` is empty where there is no provenance.
    """

    method: Method
    filtered: bool


def read_record(output: Path, label: str) -> Record:
    """Read what made a person's results."""
    path = output / label / f"{label}_provenance.json"
    try:
        record = read_json(path)
        if record["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path} was written by a newer longhippo.\nUpgrade longhippo.")
        settings = {
            name: values for name, values in record["settings"].items() if name not in ("slurm", "group")
        }
        skipped = any(_FILTER_SKIPPED in note for note in record.get("notes", []))
        has_visits = len(record.get("visits", [])) >= _LEAST_VISITS_TO_FILTER
        filtered = bool(settings.get("filter", {}).get("enabled")) and has_visits and not skipped
        return Record(
            {"version": record["version"], "model": record["model"], "settings": settings}, filtered
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Record({}, False)


def shared_method(
    methods: dict[str, Method], earlier: Collection[str], allow_mixed: bool, notes: list[str]
) -> tuple[Method, bool]:
    """Find what most people were processed with, and whether others differ.

    The `earlier` people have results of the first release. Pooling them with later ones is warned of. Any
    other difference is refused, unless `allow_mixed`.
    """
    old = {label: method for label, method in methods.items() if label in earlier}
    new = {label: method for label, method in methods.items() if label not in earlier}
    releases = [_kinds(own) for own in (old, new) if own]
    for usual, *others in releases:
        if not others:
            continue
        unusual = listed([label for _, labels in others for label in labels])
        text = f"The results of {unusual} differ from the others' {_difference(usual[0], others[0][0])}."
        if not allow_mixed:
            raise UsageError(f"{text}\nRun everyone with one model and settings, or pass --allow-mixed.")
        notes.append(f"Results of different methods are pooled: {text}")
    if len(releases) > 1:
        old_method, new_method = (kinds[0][0] for kinds in releases)
        detail = f" They differ {_difference(old_method, new_method)}." if old_method != new_method else ""
        notes.append(
            f"Warning: old and new results are mixed. Those of {listed(old)} ({len(old)} of {len(methods)} "
            "people) are from an earlier release, which did not harmonise the visits and gave no "
            f"intervals.{detail} That can look like a difference between groups: run the participant level "
            "again for them."
        )
    return _kinds(methods)[0][0], len(releases) > 1 or len(releases[0]) > 1


def _kinds(methods: dict[str, Method]) -> list[tuple[Method, list[str]]]:
    """Each method with its people, the most common first."""
    people = defaultdict(list)
    for label, method in methods.items():
        people[json.dumps(method, sort_keys=True)].append(label)
    return [(json.loads(text), people[text]) for text in sorted(people, key=lambda text: -len(people[text]))]


def _difference(first: Method, second: Method) -> str:
    if not (first and second):
        return "by lacking a provenance file on one side"
    ours = _flat(first)
    theirs = _flat(second)
    return f"in {listed(sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)), 4)}"


def _flat(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
