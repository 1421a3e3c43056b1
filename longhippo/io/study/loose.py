"""One person's loose scans, kept as a small BIDS data set for the participant level to read.

Only voxels, their place in the world, the protocol and the days since the first scan are written.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from filelock import FileLock

from longhippo.core.errors import UsageError
from longhippo.io.digests import file_digest
from longhippo.io.files import atomic_path, read_json, write_json
from longhippo.io.images.nifti import copy_scan
from longhippo.io.images.sources import Source
from longhippo.io.study.layout import LOOSE_SCANS_RECORD, natural_key, parse_name
from longhippo.io.study.protocol import anonymous_fields
from longhippo.io.study.time_sources import sidecar_date
from longhippo.io.study.times import is_stub
from longhippo.io.tables.dates import DAYS_PER_YEAR, in_years, parse_dates
from longhippo.io.tables.tsv import write_tsv
from longhippo.io.text import listed

FORMAT_VERSION = 1
FOLDER = Path("sourcedata", "scans")


class _Entry(TypedDict):
    session: str
    days: float | None


# A person's sessions, by the digest of the scan.
_Entries = dict[str, _Entry]


@dataclass(frozen=True)
class Kept:
    """The place of a person's scans. `left_out` are the sessions of earlier runs that were not given."""

    root: Path
    person: str
    sessions: list[str]
    left_out: list[str]


def scanned_years(sources: Sequence[Source]) -> list[float] | None:
    """Read the scans' times from their DICOM fields or sidecars, if all have one that is no placeholder."""
    try:
        dates = parse_dates(sidecar_date(source.sidecar()) for source in sources)
    except ValueError:  # Anonymisers overwrite dates with anything.
        return None
    years = [in_years(date) for date in dates if date and not is_stub(date.date())]
    return years if len(set(years)) == len(sources) else None


def keep_scans(
    sources: Sequence[Source], years: Sequence[float] | None, person: str | None, output: Path, scratch: Path
) -> Kept:
    """Add the scans to the data set under `output`. One that is there already keeps its session's label.

    Without `years` the scans keep the times that they had, or else are taken in the order given.
    """
    root = output / FOLDER
    person = person or _named_person(sources)
    copies = [copy_scan(source.file, scratch / f"{n}.nii.gz") for n, source in enumerate(sources)]
    digests = list(map(file_digest, copies))
    for first, second in itertools.combinations(range(len(sources)), 2):
        if digests[first] == digests[second]:
            names = f"{sources[first].file} and {sources[second].file}"
            raise UsageError(f"{names} are the same scan.\nGive each scan once.")
    with _changing_record(output) as record:
        entries = record.setdefault(person, {})
        if entries.keys().isdisjoint(digests) and (output / person).exists():
            raise UsageError(
                f"{output} holds results of other scans as {person}.\nTo add a visit, give the earlier "
                "scans too. For another person, pass another --out or --participant-label."
            )
        sessions = _enter(sources, digests, years, entries)
        for source, copy, session in zip(sources, copies, sessions, strict=True):
            stem = root / person / session / "anat" / f"{person}_{session}_T1w"
            _place(copy, stem.with_suffix(".nii.gz"))
            if fields := anonymous_fields(source.sidecar()):
                write_json(stem.with_suffix(".json"), fields)
        rows = [(entry["session"], entry["days"] and f"{entry['days']:.10f}") for entry in entries.values()]
        write_tsv(root / person / f"{person}_sessions.tsv", ("session_id", "days"), sorted(rows))
    left_out = [entry["session"] for digest, entry in entries.items() if digest not in digests]
    return Kept(root, person, sessions, left_out)


@contextmanager
def _changing_record(output: Path) -> Iterator[dict[str, _Entries]]:
    """Yield each person's entries, and write them back. Runs that share the folder take turns."""
    root = output / FOLDER
    if (output / "dataset_description.json").exists() and not (root / LOOSE_SCANS_RECORD).exists():
        raise UsageError(f"{output} holds a BIDS data set, or the results of one.\nPass another --out.")
    description = {"Name": "Scans given to longhippo-tools run", "BIDSVersion": "1.10.0"}
    write_json(root / "dataset_description.json", description)
    with FileLock(root / ".lock"):
        record = _read_record(root / LOOSE_SCANS_RECORD)
        yield record
        write_json(root / LOOSE_SCANS_RECORD, {"format_version": FORMAT_VERSION, "people": record})


def _read_record(path: Path) -> dict[str, _Entries]:
    if not path.exists():
        return {}
    try:
        record = read_json(path)
        if record["format_version"] == FORMAT_VERSION:
            return dict(record["people"])
    except (ValueError, KeyError, TypeError):
        pass
    raise UsageError(f"{path} is damaged, or from a later longhippo.\nPass another --out.")


def _entities(sources: Sequence[Source], key: str) -> list[str | None]:
    names = [parse_name(source.file) if not source.choice else None for source in sources]
    labels = [name.entities.get(key, "") if name else "" for name in names]
    return [f"{key}-{label}" if label.isalnum() else None for label in labels]


def _named_person(sources: Sequence[Source]) -> str:
    labels = sorted(set(filter(None, _entities(sources, "sub"))))
    if len(labels) > 1:
        raise UsageError(
            f"The scans are named {listed(labels)}.\n"
            "Give one person's scans; if they are, pass --participant-label."
        )
    return labels[0] if labels else "sub-01"


def _enter(
    sources: Sequence[Source], digests: list[str], years: Sequence[float] | None, entries: _Entries
) -> list[str]:
    """Give each new scan a session, by its BIDS name if there are times or else by number. List them all."""
    order = sorted(range(len(sources)), key=lambda index: years[index] if years else index)
    named = _entities(sources, "ses") if years else [None] * len(sources)
    for index in order:
        taken = {entry["session"] for entry in entries.values()}
        options = itertools.chain([named[index]], (f"ses-{n}" for n in itertools.count(len(taken) + 1)))
        free = next(label for label in options if label and label not in taken)
        entries.setdefault(digests[index], _Entry(session=free, days=None))
    if years:
        # The earlier times may count from another day, so none of them is kept.
        given = dict(zip(digests, years, strict=True))
        for digest, entry in entries.items():
            entry["days"] = (given[digest] - min(years)) * DAYS_PER_YEAR if digest in given else None
    sessions = [entries[digest]["session"] for digest in digests]
    untimed = any(entries[digest]["days"] is None for digest in digests)
    if untimed and sessions != sorted(sessions, key=natural_key):
        raise UsageError(
            "The scans have no times, and are given in another order than before.\nPass --years or --dates."
        )
    return sessions


def _place(copy: Path, target: Path) -> None:
    """Leave a file that is there untouched, so that the run need not read it again."""
    content = copy.read_bytes()
    if not target.exists() or file_digest(target) != hashlib.sha256(content).hexdigest():
        with atomic_path(target) as temporary:
            temporary.write_bytes(content)
