"""The group level of the `longhippo` command."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from longhippo.cli.decisions import decide
from longhippo.cli.folders import require_writable
from longhippo.cli.review import refresh_review
from longhippo.configs.loader import load_settings
from longhippo.core.backends.cpu import use_threads
from longhippo.core.errors import DatasetError, NothingSelectedError, UsageError
from longhippo.group.analyses import ANALYSES
from longhippo.group.design import Request, read_design
from longhippo.group.gather import Gathered, gather, people_in
from longhippo.group.parts import Line
from longhippo.group.pooling import shared_method
from longhippo.group.report.writing import write_group
from longhippo.group.study import Study
from longhippo.group.variables import read_variables
from longhippo.io.study.exclusions import labels_of
from longhippo.io.text import listed
from longhippo.results.derivatives.decided import people_left_out
from longhippo.results.review.verdicts import review_notes
from longhippo.workflows.running.ledger import unfinished_people


def run_group_level(args: argparse.Namespace) -> int:
    """Gather the people's results, analyse them, write the group report, and return the exit code."""
    settings = load_settings(args.config).group
    notes = list[str]()
    if args.session_label or args.job_array:
        raise UsageError("--session-label and --job-array belong to the participant level.\nLeave them out.")
    if not args.bids.is_dir():
        raise DatasetError(f"{args.bids} is not a folder.\nGive the BIDS folder that holds participants.tsv.")
    labels, reasons, visits_left_out = _selection(args, notes)
    if not args.dry_run:
        # First, as the page is most needed when the statistics refuse to run.
        require_writable(args.output)
        refresh_review(args.output)
    gathered = gather(args.output, labels, reasons, args.keep_failed)
    notes += gathered.damaged
    for reason, people in gathered.people.groupby("left_out"):
        notes += [f"Left out, {reason}: {listed(people.index, 20)}."] if reason else []
    if not gathered.included:
        raise NothingSelectedError(
            "\n".join([*notes, "Nobody is left. See review.html, or pass --keep-failed."])
        )
    provenance, mixed = shared_method(gathered.records, set(gathered.earlier), args.allow_mixed, notes)
    request = Request(
        args.group_column, args.reference, args.covariates or [], args.predictors or [], args.visit_column
    )
    everyone = gathered.people.index
    variables = read_variables(args.bids, list(everyone), gathered.visits, args.missing_values or [], notes)
    design = read_design(variables, everyone, gathered.icv_mm3, request)
    other_runs = {
        folder: _other_run(folder, gathered, args.keep_failed, notes) for folder in args.compare or []
    }
    study = Study(
        args.output, gathered, design, settings, provenance, mixed, other_runs, visits_left_out, notes
    )
    if args.dry_run:
        print(*notes, design.groups.value_counts().rename_axis(None).to_string(), sep="\n")
        return 0
    with use_threads(1):
        parts = [part for analyse in ANALYSES for part in analyse(study)]
        write_group(study, parts)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    for part in parts:
        if isinstance(part, Line):
            print(part)
    print(f"{len(design.groups)} people. Report: {args.output / 'group.html'}")
    return int(bool(gathered.damaged))


def _other_run(folder: Path, ours: Gathered, keep_failed: bool, notes: list[str]) -> Gathered:
    """Gather the results that another output folder holds of our people."""
    labels = sorted(set(people_in(folder)) & set(ours.included))
    if not labels:
        raise UsageError(
            f"--compare {folder} holds the results of nobody in this study.\n"
            "Give the output folder of another participant-level run on the same people."
        )
    unfinished = dict.fromkeys(unfinished_people(folder), "unfinished")
    theirs = gather(folder, labels, unfinished, keep_failed)
    if lacking := sorted(set(ours.included) - set(theirs.included)):
        notes.append(f"{folder} has no usable results of {listed(lacking, 20)}: compared without them.")
    return theirs


def _selection(
    args: argparse.Namespace, notes: list[str]
) -> tuple[list[str], dict[str, str], dict[str, list[str]]]:
    """List those to read, the reasons against people, and the visits that are left out with theirs."""
    labels = people_in(args.output)
    if not labels:
        raise NothingSelectedError(f"{args.output} holds nobody's results.\nRun the participant level first.")
    known = sorted({*labels, *(path.name for path in args.bids.glob("sub-*") if path.is_dir())})
    reasons = dict.fromkeys(set(known) - set(labels), "with no results")
    reasons |= dict.fromkeys(unfinished_people(args.output), "as their last run failed or has not ended")
    decisions = decide(args, known)
    reasons |= people_left_out(args.output, args.bids, decisions, known, notes)
    if args.participant_label:
        wanted = set(labels_of(args.participant_label, known, "--participant-label", notes).values())
        labels = [x for x in labels if x in wanted]
        reasons |= dict.fromkeys(set(known) - wanted, "not selected by --participant-label")
    notes += review_notes(args.output, decisions.marks, labels)
    return labels, reasons, {label: decisions.visits_left_out(label) for label in known}
