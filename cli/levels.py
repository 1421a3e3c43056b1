"""Which level uses which flag."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from longhippo.cli.arguments import Parser, hyphenated
from longhippo.cli.group_arguments import add_group_arguments

# --skip-bids-validator and --notrack ask for what both levels do anyway.
_OF_BOTH = {"participant_label", "config", "dry_run", "withdraw", "skip_bids_validator", "notrack"}


def unused_flags(parser: Parser, words: Sequence[str], args: argparse.Namespace) -> list[str]:
    """List the flags among `words` that the chosen level does not use. A job array runs both levels."""
    if args.level == "participant" and args.job_array:
        return []
    group_parser = Parser()
    add_group_arguments(group_parser)
    of_group = {action.dest for action in group_parser.actions}
    given = {word.partition("=")[0] if word.startswith("--") else word[:2] for word in hyphenated(words)}
    return [
        flag
        for action in parser.actions
        if action.dest not in _OF_BOTH and (action.dest in of_group) != (args.level == "group")
        for flag in action.option_strings
        if flag in given
    ]
