"""The people, visits and scans that the arguments select."""

import argparse
from dataclasses import replace

from longhippo.cli.earlier import set_aside_warnings
from longhippo.io.study.bids import read_study
from longhippo.study import Study


def selected_study(args: argparse.Namespace) -> Study:
    """Read the study. Its warnings include the earlier results that this selection would narrow."""
    study = read_study(
        args.bids,
        participants=args.participant_label,
        sessions=args.session_label,
        filter_file=args.bids_filter_file,
        visit_table=args.visit_table,
        edits=args.edits,
        exclude_scans=args.exclude_scans,
    )
    return replace(study, problems=study.problems + set_aside_warnings(args, study))
