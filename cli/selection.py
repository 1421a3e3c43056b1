"""The people, visits and scans that the arguments select, and the earlier results that rest on more."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from longhippo.cli.decisions import decide, selected_labels
from longhippo.cli.review import refresh_review
from longhippo.core.errors import NothingSelectedError
from longhippo.io.study.bids import read_study
from longhippo.io.study.decisions import Decisions
from longhippo.io.study.layout import list_folder
from longhippo.io.text import listed
from longhippo.results.derivatives.decided import rests_on_excluded_scan
from longhippo.results.derivatives.earlier import SET_ASIDE, Coverage
from longhippo.results.derivatives.folder import planned_set_aside, set_aside
from longhippo.study import Problem, Study
from longhippo.workflows.running.ledger import Ledger


def selected_study(args: argparse.Namespace) -> Study:
    """Read the study as the decisions leave it. Warn of the results that this run would narrow."""
    people = list_folder(args.bids).labels("sub")[0] if args.bids.is_dir() else []
    decisions = decide(args, people) if people else Decisions()
    selected = selected_labels(args, people) if people else []
    spoilt = [label for label in selected if rests_on_excluded_scan(args.output, decisions, label)]
    try:
        study = read_study(
            args.bids,
            participants=args.participant_label,
            sessions=args.session_label,
            filter_file=args.bids_filter_file,
            visit_table=args.visit_table,
            decisions=decisions,
        )
    except NothingSelectedError:
        _retire(args, spoilt)
        raise
    if study.usable:
        remaining = {*(person.label for person in study.people), *study.refused}
        _retire(args, [label for label in spoilt if label not in remaining])
    return replace(study, problems=study.problems + set_aside_warnings(args, study))


def _retire(args: argparse.Namespace, labels: list[str]) -> None:
    """Set aside the results of people who have no visit left, as no run will replace them."""
    for label in labels:
        folder = planned_set_aside(args.output, label)
        if not args.dry_run:
            ledger = Ledger(args.output, label)
            with ledger.lock:
                set_aside(args.output, label)
                ledger.retire()
        print(
            f"warning: {label}: No visit is left, and the results rest on one that is marked bad or "
            f"excluded. They {'would be' if args.dry_run else 'are'} set aside in {folder}.",
            file=sys.stderr,
        )
    if labels and not args.dry_run:
        refresh_review(args.output)


def wider_results(args: argparse.Namespace, study: Study) -> dict[str, list[str]]:
    """List, for each person, the visits and scans of their results that this run would leave out.

    A person who is refused loses everything. That counts if the user narrowed the run.
    """
    new = {person.label: Coverage.of_person(person) for person in study.people}
    if args.session_label or args.bids_filter_file or args.exclude_scans:
        new |= dict.fromkeys(study.refused, Coverage({}))
    lost = {label: Coverage.of_results(args.output, label).beyond(new[label]) for label in new}
    return {label: names for label, names in lost.items() if names}


def set_aside_warnings(args: argparse.Namespace, study: Study) -> list[Problem]:
    """Warn of each person whose earlier results rest on scans that this run leaves out."""
    warnings = []
    for label, lost in wider_results(args, study).items():
        with suppress(FileNotFoundError):  # Another run is replacing them, and sets them aside itself.
            verb = "would be" if args.dry_run else "are"
            message = (
                f"The earlier results include {listed(lost, 20)}, which this run leaves out. "
                f"They {verb} set aside in {planned_set_aside(args.output, label)}.\n"
                "A person's visits are measured together: run them all at once, and schedule by person."
            )
            warnings.append(Problem(label, message))
    return warnings


@contextmanager
def keeping_wider_results(args: argparse.Namespace, study: Study) -> Iterator[None]:
    """Set wider results aside before the run, which withdraws them even if it fails.

    Results that another run finished meanwhile, or with files that this run's settings do not make, are set
    aside as they are replaced, and named afterwards.
    """
    for label in wider_results(args, study):
        set_aside(args.output, label)
    known = _folders(args.output, study)
    yield
    for folder in sorted(_folders(args.output, study) - known):
        print(f"warning: Earlier results that held more were set aside in {folder}.", file=sys.stderr)


def _folders(output: Path, study: Study) -> set[Path]:
    labels = {person.label for person in study.people}
    return {path for path in (output / SET_ASIDE).glob("sub-*") if path.name.partition("_")[0] in labels}
