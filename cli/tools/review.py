"""Write the page on which a whole study is reviewed, from the results that a folder holds now."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the output folder."""
    parser.add_argument("out", type=Path, metavar="OUT", help="the output folder of the participant level")


def run(args: argparse.Namespace) -> int:
    """Update ``OUT/review.html``, without the raw data and without processing anyone."""
    from longhippo.cli.folders import require_writable
    from longhippo.core.errors import NothingSelectedError
    from longhippo.results.review.page import PAGE, update_page
    from longhippo.workflows.running.ledger import unfinished_people

    output = args.out.expanduser().resolve()
    has_results = any(output.glob("sub-*/sub-*_volumes.tsv"))
    if not (has_results or unfinished_people(output) or (output / PAGE).exists()):
        raise NothingSelectedError(
            f"{output} holds nobody's results.\nGive the folder that the participant level wrote to."
        )
    require_writable(output)
    print(f"Review: {update_page(output, unfinished_people)}")
    return 0
