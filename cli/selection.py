"""The people, visits and scans that the arguments select."""

import argparse

from longhippo.io.study.bids import read_study
from longhippo.study import Study


def selected_study(args: argparse.Namespace) -> Study:
    return read_study(
        args.bids,
        participants=args.participant_label,
        sessions=args.session_label,
        filter_file=args.bids_filter_file,
        visit_table=args.visit_table,
        edits=args.edits,
        exclude_scans=args.exclude_scans,
    )
