"""One person's loose scans, kept as a small BIDS data set for the participant level to read.

Only voxels, their place in the world, the protocol and the days since the first scan are written.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from longhippo import __version__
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
    record = _read_record(output)
    person = person or _named_person(sources)
    copies = [copy_scan(source.file, scratch / f"{n}.nii.gz") for n, source in enumerate(sources)]
    digests = list(map(file_digest, copies))
    for (first, digest), (second, other) in itertools.combinations(zip(sources, digests, strict=True), 2):
        if digest == other:
            raise UsageError(f"{first.file} and {second.file} are the same scan.\nGive each scan once.")
    known = record.setdefault(person, {})
    if known and known.keys().isdisjoint(digests):
        raise UsageError(
            f"{output} holds other scans as {person}, and none of these.\nTo add a visit, give the earlier "
            "scans too. For another person, pass another --out or --participant-label."
        )
    earlier_days = [known.get(digest, {}).get("days") for digest in digests]
    days = [(time - min(years)) * DAYS_PER_YEAR for time in years] if years else earlier_days
    sessions = _label_sessions(sources, digests, days if None not in days else None, known)
    for entry in known.values():
        entry["days"] = None if years else entry["days"]  # They may count from another day.
    for source, copy, digest, session, day in zip(sources, copies, digests, sessions, days, strict=True):
        known[digest] = {"session": session, "days": day}
        stem = root / person / session / "anat" / f"{person}_{session}_T1w"
        _place(copy, stem.with_suffix(".nii.gz"))
        if fields := anonymous_fields(source.sidecar()):
            write_json(stem.with_suffix(".json"), fields)
    rows = [(entry["session"], entry["days"] and f"{entry['days']:.10f}") for entry in known.values()]
    write_tsv(root / person / f"{person}_sessions.tsv", ("session_id", "days"), sorted(rows))
    write_json(root / LOOSE_SCANS_RECORD, {"format_version": FORMAT_VERSION, "people": record})
    description = {"Name": f"Scans given to longhippo {__version__}", "BIDSVersion": "1.10.0"}
    write_json(root / "dataset_description.json", description)
    left_out = [entry["session"] for digest, entry in known.items() if digest not in digests]
    return Kept(root, person, sessions, left_out)


def _read_record(output: Path) -> dict[str, dict[str, dict]]:
    """Read each person's sessions and times, by the digest of the scan."""
    path = output / FOLDER / LOOSE_SCANS_RECORD
    if not path.exists():
        if (output / "dataset_description.json").exists():
            raise UsageError(f"{output} holds a BIDS data set, or the results of one.\nPass another --out.")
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


def _label_sessions(
    sources: Sequence[Source], digests: list[str], days: list[float] | None, known: dict[str, dict]
) -> list[str]:
    """Keep the known labels, take those of BIDS file names if there are times, and number the rest."""
    sessions = {digest: entry["session"] for digest, entry in known.items()}
    named = _entities(sources, "ses") if days else [None] * len(sources)
    for index in sorted(range(len(sources)), key=lambda index: days[index] if days else index):
        options = itertools.chain([named[index]], (f"ses-{n}" for n in itertools.count(len(sessions) + 1)))
        free = next(label for label in options if label and label not in sessions.values())
        sessions.setdefault(digests[index], free)
    labels = [sessions[digest] for digest in digests]
    if not days and labels != sorted(labels, key=natural_key):
        raise UsageError(
            "The scans have no times, and are given in another order than before.\nPass --years or --dates."
        )
    return labels


def _place(copy: Path, target: Path) -> None:
    """Leave a file that is there untouched, so that the run need not read it again."""
    content = copy.read_bytes()
    if not target.exists() or file_digest(target) != hashlib.sha256(content).hexdigest():
        with atomic_path(target) as temporary:
            temporary.write_bytes(content)
