"""Taking in a command's edits, exclusions and marks at either level, and telling which are in force."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path

from longhippo.cli.exits import printable
from longhippo.cli.folders import require_writable
from longhippo.core.errors import UsageError
from longhippo.io.digests import has_digest
from longhippo.io.study.decisions import (
    Decisions,
    changing_decisions,
    mark_names,
    read_decisions,
    short_name,
    with_reason,
)
from longhippo.io.study.edits import edit_decision
from longhippo.io.study.exclusions import labels_of, named_by, scan_decision
from longhippo.io.study.given import Given
from longhippo.io.study.layout import list_folder
from longhippo.results.derivatives.dataset import describe_dataset
from longhippo.results.derivatives.decided import decided_before_version_0_3, keep_edit
from longhippo.results.review.verdicts import require_same_study

_MOST_LINES = 20
_EFFECTS = {"edit": "corrected by hand", "scan": "left out", "person": "left out of the group level"}


def decide(args: argparse.Namespace, people: Sequence[str]) -> Decisions:
    """Add the command's decisions to those kept with the output, and print the ones in force.

    `people` are all labels of the study. Nothing is kept in a dry run, or unless every file can be read.
    """
    earlier = read_decisions(args.output)
    selected = selected_labels(args, people)
    given = Given(list_folder(args.bids), people)
    if args.level == "participant":
        given.read_edits(args.edits or [], earlier.in_force("edit"))
    for path in (args.exclude if args.level == "group" else args.exclude_scans) or []:
        marks = given.read_list(path, of_people=args.level == "group")
        require_same_study(path, marks, args.output, earlier.marks)
    if args.level == "participant":
        _adopt(args, selected, earlier, given)
    decisions = deepcopy(earlier)
    withdrawn = _apply(args, given, decisions)
    if not args.dry_run and (given.decisions or given.marks or withdrawn):
        require_writable(args.output)
        if args.level == "participant":
            describe_dataset(args.output, args.bids)
        with changing_decisions(args.output) as decisions:
            given.decisions = [
                keep_edit(args.output, decisions, one) if one.kind == "edit" else one
                for one in given.decisions
            ]
            _apply(args, given, decisions)
    for warning in [*given.warnings, *_replaced_scans(args.bids, decisions, selected)]:
        print(printable(f"warning: {warning}").replace("\n", "\n  "), file=sys.stderr)
    for line in [*withdrawn, *_listing(args, decisions, selected)]:
        print(printable(line))
    return given.with_unfit(decisions)


def selected_labels(args: argparse.Namespace, people: Sequence[str]) -> list[str]:
    """List the people of --participant-label, or all. Each level reports the labels that name nobody."""
    wanted = [text.rstrip("/") for text in args.participant_label or people]
    return list(dict.fromkeys(labels_of(wanted, people, "--participant-label", []).values()))


def _adopt(args: argparse.Namespace, selected: list[str], earlier: Decisions, given: Given) -> None:
    """Take over what the results of an earlier release rest on, unless the user has spoken of it since."""
    marked = [scan for mark in earlier.marks + given.marks for scan in mark.scans]
    known = {*map(short_name, marked), *(short_name(one.name) for one in earlier.record + given.decisions)}
    for label in selected:
        edits, scans = decided_before_version_0_3(args.output, label)
        for name in scans:
            files = [] if short_name(name) in known else named_by(name, given.root, given.people)
            given.adopted += [scan_decision(file, given.root) for file in files]
        for path in (args.bids / path for path in edits if short_name(path.name) not in known):
            if (edit := edit_decision(path, given.root, [])).scan:
                given.adopted.append(edit)
            else:
                given.warnings.append(
                    f"The results of {label} rest on the edit {path}, which is gone or no longer fits.\n"
                    "Pass its folder to --edits, or the segmentation becomes automatic again."
                )
    given.decisions += given.adopted


def _apply(args: argparse.Namespace, given: Given, decisions: Decisions) -> list[str]:
    """Add what is given, withdraw what is named, and describe the withdrawals."""
    decisions.add(given.decisions, given.marks)
    stated = {short_name(one.name) for one in given.decisions if one not in given.adopted}
    lines = []
    for name in args.withdraw or []:
        if short_name(name) in stated:
            raise UsageError(
                f"--withdraw names {name}, which this command also gives.\n"
                "Take it out of your list or folder of edits, or leave that flag out."
            )
        outcome = "would be withdrawn" if args.dry_run else "is withdrawn"
        lines.append(f"{name} {outcome if decisions.withdraw(name) else 'is not in force'}.")
    return lines


def _replaced_scans(bids_root: Path, decisions: Decisions, selected: list[str]) -> Iterator[str]:
    for edit in decisions.in_force("edit"):
        scan = bids_root / edit.scan
        if edit.person in selected and scan.exists() and not has_digest(scan, edit.scan_sha256):
            yield (
                f"{scan} has changed since {edit.name} was drawn on it.\n"
                "If the edit still fits, pass it to --edits again; otherwise pass its name to --withdraw."
            )


def _listing(args: argparse.Namespace, decisions: Decisions, selected: list[str]) -> list[str]:
    wanted = set(selected)
    rows = [
        (one.name, with_reason(effect, one.reason))
        for kind, effect in _EFFECTS.items()
        for one in decisions.in_force(kind)
        if one.person in wanted
    ]
    rows += [
        (mark_names(mark)[0], with_reason("marked bad", mark.reason))
        for mark in decisions.bad_marks()
        if mark.person in wanted
    ]
    if not rows:
        return []
    lines = [f"  {name}  {effect}" for name, effect in sorted(set(rows))]
    if len(lines) > _MOST_LINES and not args.dry_run:
        lines[_MOST_LINES:] = [f"  and {len(lines) - _MOST_LINES} more, which --dry-run lists"]
    return [
        f"Decisions that every run applies, kept in {decisions.folder} (undo one with --withdraw NAME):",
        *lines,
    ]
