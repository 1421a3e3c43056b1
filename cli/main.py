"""The `longhippo` command."""

import argparse
import sys
from collections.abc import Sequence

from longhippo.cli.exits import exit_code_of
from longhippo.cli.levels import unused_flags
from longhippo.cli.parser import build_parser
from longhippo.core.backends.processes import set_up_process


def main(argv: Sequence[str] | None = None) -> int:
    """Run the level that the arguments name, and return the exit code."""
    parser = build_parser()
    words = sys.argv[1:] if argv is None else argv
    args = parser.parse_args(words)
    for flag in unused_flags(parser, words, args):
        print(f"warning: The {args.level} level does not use {flag}.", file=sys.stderr)
    set_up_process()
    return exit_code_of(lambda: _run(args))


def _run(args: argparse.Namespace) -> int:
    from longhippo.cli.folders import settle_folders
    from longhippo.core.errors import CANNOT_WRITE, output_error

    try:
        settle_folders(args)
        if args.level == "group":
            from longhippo.cli.group import run_group_level

            return run_group_level(args)
        from longhippo.cli.participant import run_participant_level

        return run_participant_level(args)
    except OSError as error:
        if error.errno not in CANNOT_WRITE:
            raise
        raise output_error(error) from error


if __name__ == "__main__":
    sys.exit(main())
