"""The arguments of the group level."""

from pathlib import Path

from longhippo.cli.arguments import Parser


def add_group_arguments(parser: Parser) -> None:
    """Add the flags that only the group level uses, as a section of the help."""
    group = parser.add_argument_group("the group level")
    group.add_argument(
        "--group-column",
        metavar="NAME",
        help="the column of participants.tsv that holds the groups (default: group, if there is one)",
    )
    group.add_argument("--reference", metavar="LEVEL", help="the group that the others are tested against")
    group.add_argument(
        "--covariates",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="columns to adjust for, besides intracranial volume and age",
    )
    group.add_argument(
        "--predictors",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="continuous or categorical columns that the atrophy rate may depend on, each tested separately; "
        "NAME_change is a score's yearly change",
    )
    group.add_argument(
        "--missing-values",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="what stands for a missing value in the tables: -4 in every column, or mmse=88 in one",
    )
    group.add_argument(
        "--visit-column",
        metavar="NAME",
        help="the column of sessions.tsv that names the scheduled visits of a trial (default: the sessions' "
        "labels)",
    )
    group.add_argument(
        "--compare",
        nargs="+",
        action="extend",
        type=Path,
        metavar="OUT",
        help="results of the same people under other settings, to compare person by person",
    )
    group.add_argument(
        "--exclude",
        action="append",
        type=Path,
        metavar="FILE",
        help="people to leave out: review.tsv from the review page, or one per line; remembered",
    )
    group.add_argument("--keep-failed", action="store_true", help="keep people whose quality checks fail")
    group.add_argument(
        "--allow-mixed", action="store_true", help="pool results of different models or settings"
    )
