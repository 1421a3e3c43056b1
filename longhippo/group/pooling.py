"""Whether the people's results were made alike, so that they may be pooled."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longhippo.core.errors import UsageError
from longhippo.core.findings import Fact
from longhippo.io.files import read_json
from longhippo.io.text import listed
from longhippo.results.derivatives.provenance import FORMAT_VERSION, stored_facts

Method = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """From a person's provenance: the version, model and settings, and whether the temporal filter ran.

    `method` is empty where there is no provenance.
    """

    method: Method
    filtered: bool = False
    code_digest: str | None = None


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
        method = {"version": record["version"], "model": record["model"], "settings": settings}
        return Record(method, Fact.FILTERED in stored_facts(record), record.get("code_digest"))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Record({})


def shared_method(
    records: dict[str, Record], earlier: Collection[str], allow_mixed: bool, notes: list[str]
) -> tuple[Method, bool]:
    """Find what most people were processed with, and whether others differ.

    The `earlier` people have results of the first release. Pooling them with later ones is warned of. Any
    other difference is refused, unless `allow_mixed`.
    """
    methods = {label: record.method for label, record in records.items()}
    notes += _different_code(records)
    old = {label: method for label, method in methods.items() if label in earlier}
    new = {label: method for label, method in methods.items() if label not in earlier}
    releases = [_kinds(release) for release in (old, new) if release]
    for usual, *others in releases:
        if not others:
            continue
        unusual = listed([label for _, labels in others for label in labels])
        text = f"The results of {unusual} differ from the others' {difference(usual[0], others[0][0])}."
        if not allow_mixed:
            raise UsageError(f"{text}\nRun everyone with one model and settings, or pass --allow-mixed.")
        notes.append(f"Results of different methods are pooled: {text}")
    if len(releases) > 1:
        old_method, new_method = (kinds[0][0] for kinds in releases)
        detail = f" They differ {difference(old_method, new_method)}." if old_method != new_method else ""
        notes.append(
            f"Warning: old and new results are mixed. Those of {listed(old)} ({len(old)} of {len(methods)} "
            "people) are from an earlier release, which did not harmonise the visits and gave no "
            f"intervals.{detail} That can look like a difference between groups: run the participant level "
            "again for them."
        )
    return _kinds(methods)[0][0], len(releases) > 1 or len(releases[0]) > 1


def _different_code(records: dict[str, Record]) -> Iterator[str]:
    """Name those who were measured by other code than most people of their version."""
    people: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for label, record in records.items():
        if record.code_digest:
            people[record.method["version"]][record.code_digest].append(label)
    for version, by_code in people.items():
        if others := [label for labels in sorted(by_code.values(), key=len)[:-1] for label in labels]:
            yield (
                f"Warning: {listed(others)} and the others were measured by different code, under one "
                f"version number, {version}. Run the participant level again with one installation."
            )


def _kinds(methods: dict[str, Method]) -> list[tuple[Method, list[str]]]:
    """Each method with its people, the most common first."""
    people = defaultdict(list)
    for label, method in methods.items():
        people[json.dumps(method, sort_keys=True)].append(label)
    return [(json.loads(text), people[text]) for text in sorted(people, key=lambda text: -len(people[text]))]


def difference(first: Method, second: Method) -> str:
    """Say in what two methods differ, as a clause."""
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
