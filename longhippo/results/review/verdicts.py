"""What a reviewer's marks mean for the group level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from longhippo.io.study.marks import Mark
from longhippo.io.text import listed
from longhippo.results.derivatives.earlier import Coverage
from longhippo.results.review.entries import results_checksum


def reasons_to_leave_out(
    output: Path, marks: Mapping[str, Sequence[Mark]], source: str, notes: list[str]
) -> dict[str, str]:
    """Say who is left out, and why. `marks` are those of each person with results, from the file `source`.

    A person's visits are measured together, so a bad visit spoils all their results until they are redone.
    """
    with_bad_visit = [label for label, theirs in marks.items() if _rests_on_bad_visit(output, label, theirs)]
    of_people = {label: [mark for mark in theirs if not mark.scans] for label, theirs in marks.items()}
    bad = [label for label, theirs in of_people.items() if any(mark.verdict == "bad" for mark in theirs)]
    if to_redo := [label for label in with_bad_visit if label not in bad]:
        notes.append(
            f"The results of {listed(to_redo, 20)} still rest on a visit that is marked bad. "
            f"To keep their other visits, run the participant level with --exclude-scans {source}."
        )
    judged = {label: [mark for mark in theirs if mark.verdict] for label, theirs in of_people.items()}
    if stale := [label for label, theirs in judged.items() if _is_stale(output, label, theirs)]:
        notes.append(f"The results of {listed(stale, 20)} changed after their review. Review them again.")
    if unseen := [label for label, theirs in judged.items() if not theirs and label not in with_bad_visit]:
        notes.append(f"{source} has no verdict on {listed(unseen, 20)}.")
    return dict.fromkeys(with_bad_visit, "as a visit is marked bad") | dict.fromkeys(bad, "by --exclude")


def _rests_on_bad_visit(output: Path, label: str, marks: Sequence[Mark]) -> bool:
    bad = [mark for mark in marks if mark.verdict == "bad" and mark.scans]
    if not bad:
        return False
    used = Coverage.of_results(output, label).scans
    for mark in bad:
        names = {PurePosixPath(scan).name.removesuffix(".gz") for scan in mark.scans}
        scans = used.get(mark.session or None)
        # With a damaged provenance, the visit is known but its scans are not.
        if scans is not None and (not scans or names & {name.removesuffix(".gz") for name in scans}):
            return True
    return False


def _is_stale(output: Path, label: str, marks: Sequence[Mark]) -> bool:
    """Tell whether the person was reprocessed since. Missing tables are reported where they are read."""
    with suppress(OSError):
        return any(not results_checksum(output, label).startswith(mark.results or "?") for mark in marks)
    return False
