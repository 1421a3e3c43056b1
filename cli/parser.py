"""The arguments of the `longhippo` command. Imports nothing heavy, so that --help answers at once."""

from pathlib import Path

from longhippo import __version__
from longhippo.cli.arguments import Parser, add_backend, add_config, add_model
from longhippo.cli.group_arguments import add_group_arguments
from longhippo.cli.run_arguments import add_run_arguments


def build_parser() -> Parser:
    """Declare every argument of both levels."""
    parser = Parser(
        prog="longhippo",
        description="Hippocampal volumes, subfields and atrophy from repeated MRI in a BIDS folder.",
        epilog="Exit codes: 0 done; 1 someone failed and the others finished; 2 bad arguments; 16 not "
        "a usable BIDS data set; 18 the filters select nothing; 73 the output cannot be written.",
    )
    parser.add_argument("bids", type=Path, metavar="BIDS", help="the data set, which is never written to")
    parser.add_argument("output", type=Path, metavar="OUT", help="the folder for the results")
    parser.add_argument("level", choices=("participant", "group"), help="run participant first")
    parser.add_argument("--version", action="version", version=f"longhippo {__version__}")

    select = parser.add_argument_group("what to process")
    select.add_argument(
        "--participant-label", nargs="+", action="extend", metavar="L", help="with or without sub-"
    )
    select.add_argument(
        "--session-label", nargs="+", action="extend", metavar="S", help="with or without ses-"
    )
    select.add_argument(
        "--bids-filter-file", type=Path, metavar="F", help="JSON that picks among several series"
    )
    select.add_argument(
        "--exclude-scans",
        action="append",
        type=Path,
        metavar="FILE",
        help="scans to leave out: review.tsv from the review page, or one name or path per line; remembered",
    )
    select.add_argument(
        "--visit-table", type=Path, metavar="TSV", help="the visits' times, or a FreeSurfer qdec table"
    )
    select.add_argument(
        "--edits",
        action="append",
        type=Path,
        metavar="DIR",
        help="segmentations that you corrected by hand; remembered",
    )
    select.add_argument(
        "--withdraw",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="end a remembered edit, exclusion or bad mark, by the name that every run lists for it",
    )
    select.add_argument(
        "--dry-run", action="store_true", help="check the data set, show what would be used, and stop"
    )
    select.add_argument(
        "--skip-bids-validator",
        "--skip-bids-validation",
        action="store_true",
        help="accepted as by other BIDS Apps: the validator is never run, and our own checks always are",
    )

    method = parser.add_argument_group("the method")
    add_config(method)
    add_model(method)
    add_backend(method)

    add_run_arguments(parser)
    method.add_argument(
        "--norms", type=Path, metavar="FILE", help="a study's group/norms.json, to draw each person against"
    )
    add_group_arguments(parser)
    return parser
