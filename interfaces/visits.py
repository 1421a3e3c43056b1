"""A builder's inputs, checked, and named as a person's visits."""

import re
from pathlib import Path
from typing import Any, TypedDict

from filelock import FileLock

from longhippo.core.errors import UsageError
from longhippo.interfaces.stage import Listing
from longhippo.io.digests import file_digest
from longhippo.io.files import read_json, write_json
from longhippo.study import Person, Visit


class VisitsOutputs(TypedDict):
    """A person's scans and times, as lists over the visits."""

    scans: list[list[Path]]
    t2w: list[Path | None]
    years: list[float] | None
    edits: list[Path | None]
    person: Person
    bids_root: Path


def visits(
    *,
    t1w: list[list[Path] | Path] | Path | None = None,
    years: list[float] | None = None,
    t2w: list[Path | None] | None = None,
    participant: str | None = None,
    sessions: list[str] | None = None,
    person: Person | None = None,
    bids_root: Path | None = None,
    output: Path | None = None,
    out_dir: Path | None = None,
) -> VisitsOutputs:
    """List the scans and times of `person`, or else of the person whom the other arguments describe."""
    if person is None:
        person = _described(t1w, years, t2w, participant, sessions)
        if output and not participant:
            _claim(output, person)
    return VisitsOutputs(
        scans=[list(visit.t1w) for visit in person.visits],
        t2w=[visit.t2w for visit in person.visits],
        years=person.years,
        edits=[visit.edit for visit in person.visits],
        person=person,
        bids_root=bids_root or person.visits[0].t1w[0].parent,
    )


def _described(t1w: Any, years: Any, t2w: Any, participant: str | None, sessions: Any) -> Person:
    if not t1w:
        raise UsageError("inputnode.t1w is empty.\nGive it one person's scans, in order of time.")
    runs = [tuple(_listed(visit)) for visit in _listed(t1w)]
    for field, values in (("years", years), ("t2w", t2w), ("sessions", sessions)):
        if values is not None and len(values) != len(runs):
            raise UsageError(
                f"inputnode has {len(runs)} t1w but {len(values)} {field}.\nGive one for each visit."
            )
    if years is not None and years != sorted(years):
        raise UsageError(f"inputnode.years is {years}, which is not in order.\nList the visits by time.")
    names = [f"ses-{label.removeprefix('ses-')}" for label in sessions or _session_labels(runs)]
    if len(set(names)) < len(names):
        raise UsageError(f"inputnode.sessions is {sessions}.\nGive each visit a label of its own.")
    times = [year - years[0] for year in years] if years else [None] * len(runs)
    label = (participant or _person_label(runs)).removeprefix("sub-")
    found = map(Visit, names, times, runs, t2w or [None] * len(runs))
    return Person(f"sub-{label}", tuple(found), time_source="the workflow's inputs")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _entity(key: str, path: Path) -> str | None:
    found = re.search(rf"(?:^|_){key}-([A-Za-z0-9+]+)(?=[_.])", path.name)
    return found[1] if found else None


def _session_labels(runs: list[tuple[Path, ...]]) -> list[str]:
    labels = [label for scans in runs if (label := _entity("ses", scans[0]))]
    return labels if len(set(labels)) == len(runs) else [str(n + 1) for n in range(len(runs))]


def _person_label(runs: list[tuple[Path, ...]]) -> str:
    labels = sorted({label for scans in runs for path in scans if (label := _entity("sub", path))})
    if len(labels) > 1:
        raise UsageError(
            f"The scans in inputnode.t1w are named sub-{labels[0]} and sub-{labels[1]}.\n"
            "Give one person's scans; if they are, set inputnode.participant."
        )
    return labels[0] if labels else "01"


def _claim(output: Path, person: Person) -> None:
    """Refuse a label that nobody gave us, if other scans have been written under it."""
    scans = [path for visit in person.visits for path in visit.t1w]
    ours = {*map(str, scans), *map(file_digest, scans)}
    claim = output / ".longhippo" / person.label / "scans.json"
    provenance = output / person.label / f"{person.label}_provenance.json"
    claim.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(claim.with_suffix(".lock")):
        if claim.exists():
            taken = ours.isdisjoint(read_json(claim))
        else:
            names = tuple(path.name for path in scans)
            taken = provenance.exists() and not any(
                source.endswith(names) for source in read_json(provenance)["sources"]
            )
        if taken:
            raise UsageError(
                f"{scans[0]} would be written to {output / person.label}, which belongs to other scans.\n"
                "Set inputnode.participant, to a label for each person."
            )
        write_json(claim, sorted(ours))


class Visits(Listing, function=visits, publishes=True):
    """Check a builder's inputs, and take the labels that are not given from BIDS file names."""
