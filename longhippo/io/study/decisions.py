"""What people decided about a study, kept in ``OUT/decisions`` so that every later run applies it."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Literal

from filelock import FileLock

from longhippo.core.errors import UsageError
from longhippo.io.files import read_json, write_json
from longhippo.io.images.nifti import image_name
from longhippo.io.study.marks import Mark, Standing, cleared, merge_marks, read_marks, standings, write_marks
from longhippo.io.text import suggestion

FORMAT_VERSION = 1
DECISIONS = "decisions"
_RECORD = "decisions.json"
_MARKS = "review.tsv"


def _today() -> str:
    return str(datetime.date.today())


def short_name(name: str) -> str:
    """Reduce a file's path or a label to what identifies it: ``sub-01_ses-1_t1w``."""
    return image_name(PurePosixPath(name)).casefold()


@dataclass(frozen=True)
class Decision:
    """An edit to apply, or a scan or person to leave out. It is in force until it has `ended`.

    `name` is the file's, or the person's label. `scan` is a path under BIDS: the scan that is left out, or
    that the edit was drawn on. `file` is the edit, under the folder of decisions once it is kept.
    """

    kind: Literal["edit", "scan", "person"]
    person: str
    name: str
    reason: str = ""
    scan: str = ""
    scan_sha256: str = ""
    file: str = ""
    file_sha256: str = ""
    given: str = field(default_factory=_today, compare=False)
    ended: str = ""


@dataclass
class Decisions:
    """The decisions on record, the oldest first, and the reviewers' marks, merged."""

    folder: Path = Path()
    record: list[Decision] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)

    def in_force(self, kind: str, person: str | None = None) -> list[Decision]:
        """List the decisions of one kind that have not ended, for one person or for all."""
        of_kind = [one for one in self.record if one.kind == kind and not one.ended]
        return [one for one in of_kind if person in (None, one.person)]

    def bad_marks(self, person: str | None = None) -> list[Standing]:
        """List the people and visits that stand as bad, for one person or for all."""
        theirs = standings(mark for mark in self.marks if person in (None, mark.person))
        return [standing for standing in theirs if standing.verdict == "bad"]

    def excluded_scans(self, person: str | None = None) -> list[str]:
        """List the scans that are left out by a list or by the mark of their visit."""
        marked = [scan for mark in self.bad_marks(person) for scan in mark.scans]
        return list(dict.fromkeys([*(one.scan for one in self.in_force("scan", person)), *marked]))

    def visits_left_out(self, person: str) -> list[str]:
        """Name a person's visits and scans that are left out, each with the reason that was typed."""
        marks = [mark for mark in self.bad_marks(person) if mark.scans]
        visits = [with_reason(f"{mark.session or 'the visit'}, marked bad", mark.reason) for mark in marks]
        scans = [with_reason(f"{one.name}, excluded", one.reason) for one in self.in_force("scan", person)]
        return list(dict.fromkeys(visits + scans))

    def add(self, decisions: Iterable[Decision], marks: Iterable[Mark] = ()) -> None:
        """Put decisions in force, each in place of the one with its name, and merge marks."""
        in_force = {short_name(one.name): index for index, one in enumerate(self.record) if not one.ended}
        for decision in decisions:
            if (index := in_force.get(short_name(decision.name))) is not None:
                earlier = self.record[index]
                if earlier == replace(decision, reason=decision.reason or earlier.reason):
                    continue
                self.record[index] = replace(earlier, ended=_today())
            in_force[short_name(decision.name)] = len(self.record)
            self.record.append(decision)
        self.marks = merge_marks(marks, self.marks)

    def withdraw(self, name: str) -> bool:
        """End the decisions and bad marks of this name, and tell whether any was still in force."""
        wanted = short_name(name)
        known = [one.name for one in self.record] + [name for mark in self.marks for name in mark_names(mark)]
        if wanted not in map(short_name, known):
            raise UsageError(
                f"--withdraw {name}: {self.folder} holds no decision of that name.\n{suggestion(name, known)}"
            )
        named = [one for one in self.record if short_name(one.name) == wanted and not one.ended]
        bad = [mark for mark in self.marks if mark.verdict == "bad"]
        marks = [mark for mark in bad if wanted in map(short_name, mark_names(mark))]
        self.record = [replace(one, ended=_today()) if one in named else one for one in self.record]
        self.add([], map(cleared, marks))
        return bool(named or marks)


def mark_names(mark: Mark | Standing) -> list[str]:
    """List the names by which a mark is withdrawn: ``sub-01``, or ``sub-01_ses-2`` and that visit's scans."""
    scans = [PurePosixPath(scan).name for scan in mark.scans]
    return [f"{mark.person}_{mark.session}", *scans] if mark.session else scans or [mark.person]


def with_reason(text: str, reason: str) -> str:
    """Add the words that someone typed, if there are any."""
    return f"{text}: {reason}" if reason else text


def read_decisions(output: Path) -> Decisions:
    """Read what is kept with an output folder. Damage is an error, as to go on would undo people's work."""
    folder = output / DECISIONS
    marks = read_marks(folder / _MARKS) if (folder / _MARKS).exists() else []
    if marks is None:
        raise _damaged(folder / _MARKS)
    return Decisions(folder, _read_record(folder / _RECORD), marks)


def _read_record(path: Path) -> list[Decision]:
    try:
        content = read_json(path)
        if content["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path} was written by a later version of longhippo.\nRun that version.")
        return [Decision(**entry) for entry in content["decisions"]]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path) from error


def _damaged(path: Path) -> UsageError:
    return UsageError(
        f"{path} is damaged, so the decisions in it cannot be applied.\n"
        "Restore it from a backup, or move it away and pass your edits, lists and reviews again."
    )


@contextmanager
def changing_decisions(output: Path) -> Iterator[Decisions]:
    """Yield the decisions, and write what was changed. Runs that share the folder take turns."""
    lock = output / ".longhippo" / "decisions.lock"
    lock.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock):
        decisions = read_decisions(output)
        record = list(decisions.record)
        marks = list(decisions.marks)
        yield decisions
        if decisions.record != record:
            entries = [asdict(decision) for decision in decisions.record]
            write_json(decisions.folder / _RECORD, {"format_version": FORMAT_VERSION, "decisions": entries})
        if decisions.marks != marks:
            write_marks(decisions.folder / _MARKS, decisions.marks)
