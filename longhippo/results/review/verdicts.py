"""A reviewer's marks held against the results of an output folder."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from longhippo.core.errors import UsageError
from longhippo.io.study.marks import Mark, Standing, standings
from longhippo.io.text import listed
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
