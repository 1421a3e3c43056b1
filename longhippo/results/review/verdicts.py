"""A reviewer's marks held against the results of an output folder."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from longhippo.core.errors import UsageError
from longhippo.io.study.marks import Mark, Standing, standings
from longhippo.io.text import listed
from longhippo.results.derivatives.earlier import Coverage
from longhippo.results.review.entries import results_checksum
from longhippo.results.review.page import study_id


def require_same_study(path: Path, marks: Collection[Mark], output: Path, kept: Iterable[Mark] = ()) -> None:
    """Refuse the `marks` of the file `path` if they were made on another study, whose labels may be alike.

    They are of this one if they bear its id or that of a mark that it has `kept`, or were made on someone's
    very results. A new folder has no id yet, and takes any.
    """
    ours = study_id(output)
    theirs = {mark.study for mark in marks} - {""}
    if not ours or not theirs or theirs & {ours, *(mark.study for mark in kept)}:
        return
    if not any(_made_on_these_results(output, mark) for mark in marks):
        raise UsageError(
            f"{path} holds the marks of another study: its id is {min(theirs)}, and that of {output} is "
            f"{ours}.\nGive the file that this folder's review.html saved. If the marks are of these very "
            "scans, measured into another folder, delete the file's column study."
        )


def review_notes(output: Path, marks: Iterable[Mark], people: Collection[str]) -> list[str]:
    """Say where the review of `people`, who have results, is not finished. `marks` are merged ones."""
    reviewed = [standing for standing in standings(marks) if standing.person in people]
    if not reviewed:
        return []
    judged = [standing for standing in reviewed if standing.verdict and not standing.scans]
    notes = []
    if disputed := [f"{one.person} {one.session}".strip() for one in reviewed if one.disputed]:
        notes.append(
            f"Reviewers disagree on {listed(disputed, 20)}. The bad mark holds until that is settled in "
            "review.html."
        )
    if stale := [standing.person for standing in judged if _is_stale(output, standing)]:
        notes.append(f"The results of {listed(stale, 20)} changed after their review. Review them again.")
    if unseen := sorted(set(people) - {standing.person for standing in judged}):
        notes.append(f"The review has no verdict on {listed(unseen, 20)}.")
    return notes


def _is_stale(output: Path, standing: Standing) -> bool:
    marks = [mark for mark in standing.marks if mark.verdict == standing.verdict]
    return not any(_made_on_these_results(output, mark) for mark in marks)


def _made_on_these_results(output: Path, mark: Mark) -> bool:
    with suppress(OSError):
        return bool(mark.results) and results_checksum(output, mark.person).startswith(mark.results)
    return False


def reasons_to_leave_out(
    output: Path, marks: Mapping[str, Sequence[Mark]], source: str, notes: list[str]
) -> dict[str, str]:
    """Say who is left out, and why. `marks` are those of each person with results, from the file `source`.

    A person's visits are measured together, so a bad visit spoils all their results until they are redone.
    """
    with_bad_visit = [label for label, theirs in marks.items() if _rests_on_bad_visit(output, label, theirs)]
    bad = [label for label in marks if any(one.verdict == "bad" and not one.scans for one in marks[label])]
    if to_redo := [label for label in with_bad_visit if label not in bad]:
        notes.append(
            f"The results of {listed(to_redo, 20)} still rest on a visit that is marked bad. "
            f"To keep their other visits, run the participant level with --exclude-scans {source}."
        )
    notes += review_notes(output, [mark for theirs in marks.values() for mark in theirs], list(marks))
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
