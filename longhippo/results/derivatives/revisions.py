"""Every earlier version of a person's tables, and what replaced it, in ``OUT/revisions/sub-X``.

Version 1 of ``sub-X_volumes.tsv`` is kept as ``sub-X_volumes_v1.tsv``, so that a script which searches the
output folder for tables never counts it. Whoever writes here holds the lock of `replacing_person`.
"""

from __future__ import annotations

import dataclasses
import datetime
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from longhippo.io.files import atomic_path, read_json, write_json
from longhippo.results.derivatives.causes import causes_between
from longhippo.results.derivatives.moves import Move, Tables, compare_tables

FORMAT_VERSION = 1
REVISIONS = "revisions"

_TABLES = ("volumes", "change", "qc")


@dataclasses.dataclass(frozen=True)
class Revision:
    """What replaced one `version` of the tables: when, why, which numbers moved, and how many are `gone`.

    `under_trial` tells that the earlier tables came with the promise that a visit's numbers stay.
    """

    version: int
    date: str
    causes: list[str]
    moves: list[Move]
    gone: int
    under_trial: bool = False

    @property
    def is_warning(self) -> bool:
        """Whether a number moved beyond its error, or one moved that `trial` was meant to hold still."""
        return bool(self.beyond_error) or (self.under_trial and self._moved_a_visit)

    @property
    def _moved_a_visit(self) -> bool:
        return any(move.session_id or move.column == "volume_mm3" for move in self.moves)

    @property
    def beyond_error(self) -> list[Move]:
        """The moves that exceed the measurement error, the furthest first."""
        return [move for move in self.moves if move.in_errors > 1]

    @property
    def main_moves(self) -> list[Move]:
        """The headline volume and change that moved most, and the furthest of all if it exceeds the error."""
        headline = [move for move in self.moves if move.is_headline]
        volumes = [move for move in headline if move.column == "volume_mm3"]
        changes = [move for move in headline if move.column != "volume_mm3"]
        return list(dict.fromkeys([*volumes[:1], *changes[:1], *self.beyond_error[:1]]))

    @property
    def extent(self) -> str:
        """Sentences that count the numbers which moved."""
        sentences = []
        if not self._moved_a_visit:
            sentences.append("No visit's volume or change from baseline moved.")
        elif self.under_trial:
            sentences.append("Numbers that were delivered under trial have changed.")
        if self.moves:
            numbers = "number" if len(self.moves) == 1 else "numbers"
            which = "" if self._moved_a_visit else " of the fitted lines"
            beyond = f"{len(self.beyond_error) or 'none'} of them beyond the measurement error"
            sentences.append(f"{len(self.moves)} {numbers}{which} moved, {beyond}.")
        if self.gone:
            sentences.append(f"Numbers that are no longer reported: {self.gone}.")
        return " ".join(sentences)


def record_revision(output: Path, staging: Path, label: str) -> list[Revision]:
    """Keep the tables that those in `staging` will replace, if they differ, and return the person's history.

    After a failed run has withdrawn a person's results, the last kept version stands in for them.
    """
    later = _tables(staging / label, label)
    present = _tables(output / label, label)
    if (present and present.items() <= later.items()) or not keep_tables(output, label):
        return read_revisions(output, label, later)
    folder = output / REVISIONS / label
    version = _last_version(folder, label)
    suffix = f"_v{version}"
    earlier = _tables(folder, label, suffix)
    if earlier != later:
        moves, gone = compare_tables(earlier, later)
        record = _provenance(folder, label, suffix)
        causes = causes_between(record, _provenance(staging / label, label))
        revision = Revision(version, str(datetime.date.today()), causes, moves, gone, _under_trial(record))
        content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(revision)}
        write_json(_note(folder, label, version), content)
    return read_revisions(output, label, later)


def _under_trial(provenance: bytes) -> bool:
    with suppress(ValueError, KeyError, TypeError):
        return bool(json.loads(provenance)["settings"]["trial"]["enabled"])
    return False


def keep_tables(output: Path, label: str) -> bool:
    """Make the present tables and provenance the last kept version, and tell whether there is one."""
    folder = output / REVISIONS / label
    version = _last_version(folder, label)
    present = _tables(output / label, label)
    if not present:
        return version > 0
    kept = _tables(folder, label, f"_v{version}")
    # A version that a killed run left half copied is completed.
    half_copied = kept.items() < present.items() and not _note(folder, label, version).exists()
    if not version or not (kept == present or half_copied):
        version += 1
    for name in ["provenance.json", *(f"{table}.{kind}" for table in present for kind in ("json", "tsv"))]:
        source = output / label / f"{label}_{name}"
        if source.exists():
            with atomic_path(folder / f"{source.stem}_v{version}{source.suffix}") as copy:
                copy.write_bytes(source.read_bytes())
    return True


def read_revisions(output: Path, label: str, tables: Tables | None = None) -> list[Revision]:
    """List the revisions that led to the present tables, or to other `tables`, the latest first."""
    folder = output / REVISIONS / label
    if not (last := _last_version(folder, label)):
        return []
    revisions = []
    for version in range(last, 0, -1):
        # The tables are kept all the same where their note is damaged, or of a later format.
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = read_json(_note(folder, label, version))
            if content.pop("format_version") == FORMAT_VERSION:
                revisions.append(Revision(**content | {"moves": [Move(**move) for move in content["moves"]]}))
    # A run may have failed between noting a revision and publishing it.
    if (tables or _tables(output / label, label)) == _tables(folder, label, f"_v{last}"):
        return [revision for revision in revisions if revision.version != last]
    return revisions


def latest_revisions(output: Path, labels: Iterable[str]) -> dict[str, Revision]:
    """Give the last revision of each of these people who has one."""
    histories = ((label, read_revisions(output, label)) for label in sorted(labels))
    return {label: revisions[0] for label, revisions in histories if revisions}


def _note(folder: Path, label: str, version: int) -> Path:
    return folder / f"{label}_revision_v{version}.json"


def _last_version(folder: Path, label: str) -> int:
    numbers = [path.stem.rpartition("_v")[2] for path in folder.glob(f"{label}_*_v*")]
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def _tables(folder: Path, label: str, suffix: str = "") -> Tables:
    paths = sorted(path for kind in _TABLES for path in folder.glob(f"{label}_*{kind}{suffix}.tsv"))
    return {path.stem.removeprefix(f"{label}_").removesuffix(suffix): path.read_bytes() for path in paths}


def _provenance(folder: Path, label: str, suffix: str = "") -> bytes:
    path = folder / f"{label}_provenance{suffix}.json"
    return path.read_bytes() if path.exists() else b""
