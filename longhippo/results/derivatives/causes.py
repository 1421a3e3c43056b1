"""Why a person's numbers were revised, from the provenance of the two results."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from longhippo.io.text import listed
from longhippo.results.derivatives.earlier import file_name

Record = Mapping[str, Any]

_UNKNOWN = "a cause that is not recorded, such as a changed scan or sidecar, or a table changed by hand"


def causes_between(earlier: bytes, later: bytes) -> list[str]:
    """Name all that differs between two provenance files of any release."""
    try:
        before, after = map(json.loads, (earlier, later))
        return [*_of_visits(before, after), *_of_method(before, after)] or [_UNKNOWN]
    except (ValueError, KeyError, TypeError, AttributeError):
        return ["an unknown cause, as the earlier provenance is missing or damaged"]


def _of_visits(before: Record, after: Record) -> Iterator[str]:
    old, new = ({visit["session_id"] or "the visit": visit for visit in r["visits"]} for r in (before, after))
    if added := [session for session in new if session not in old]:
        yield f"{listed(added)} added"
    if removed := [session for session in old if session not in new]:
        yield f"{listed(removed)} left out"
    common = [session for session in old if session in new]
    for session in common:
        scans = [[*visits[session]["t1w"], visits[session]["t2w"]] for visits in (old, new)]
        if _differ(before, after, *scans):
            yield f"other scans at {session}"
        old_edit = old[session]["edit"]
        new_edit = new[session]["edit"]
        if old_edit and not new_edit:
            yield f"the correction by hand of {session} no longer applied"
        elif new_edit and not old_edit:
            yield f"a correction by hand of {session}"
        elif _differ(before, after, [old_edit], [new_edit]):
            yield f"a changed correction by hand of {session}"
    reordered = common != [session for session in new if session in old]
    if reordered or _gaps_days(old, common) != _gaps_days(new, common):
        yield "other visit times"


def _differ(before: Record, after: Record, old_uris: list[str | None], new_uris: list[str | None]) -> bool:
    """Compare files by name, and by content where both results recorded it."""
    names = [file_name(uri) for uri in old_uris if uri]
    if names != [file_name(uri) for uri in new_uris if uri]:
        return True
    if "sha256" not in before or "sha256" not in after:
        return False
    return any(before["sha256"].get(name) != after["sha256"].get(name) for name in names)


def _gaps_days(visits: Record, sessions: list[str]) -> list[float]:
    """Count from the first of `sessions`, as leaving out the baseline shifts every time."""
    years = [visits[session]["years"] for session in sessions]
    return [] if None in years else [round(365.25 * (later - years[0]), 3) for later in years[1:]]


def _of_method(before: Record, after: Record) -> Iterator[str]:
    if before["version"] != after["version"]:
        yield f"longhippo {after['version']} in place of {before['version']}"
    elif before.get("code_digest") != after.get("code_digest"):
        yield f"another build of longhippo {after['version']}"
    settings = [dict(_flat(record["settings"])) for record in (before, after)]
    if changed := [f"{name} from {old} to {new}" for name, old, new in _changed(*settings)]:
        yield f"settings: {listed(changed)}"
    if parts := [name for name, _, _ in _changed(before["model"], after["model"])]:
        yield f"another model for {listed(parts)}"
    for name, old, new in _changed(before.get("libraries", {}), after.get("libraries", {})):
        yield f"{name} {new} in place of {old}"
    if before.get("backend") != after.get("backend"):
        yield f"the {after['backend']} backend in place of {before['backend']}"


def _flat(settings: Record, prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not prefix.startswith(("group.", "slurm.")):
            yield prefix + name, json.dumps(value)


def _changed(before: Record, after: Record) -> list[tuple[str, Any, Any]]:
    """Compare the common keys. The others come with a new version, which is named already."""
    return [(name, old, after[name]) for name, old in before.items() if after.get(name, old) != old]
