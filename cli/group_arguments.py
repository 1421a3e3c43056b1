"""The arguments of the group level."""

from pathlib import Path

from longhippo.cli.arguments import Parser


def add_group_arguments(parser: Parser) -> None:
    group = parser.add_argument_group("the group level")
    group.add_argument(
        "--group-column", metavar="NAME", help="of participants.tsv (default: group, if there is one)"
    )
    group.add_argument("--reference", metavar="LEVEL", help="the group that the others are tested against")
    group.add_argument("--covariates", nargs="+", action="extend", metavar="NAME", help="besides icv and age")
    group.add_argument(
        "--predictors",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="numbers or categories that the rate may depend on, each tested on its own",
    )
    group.add_argument(
        "--compare",
        nargs="+",
        action="extend",
        type=Path,
        metavar="OUT",
        help="results of the same people under other settings, to compare person by person",
    )
    group.add_argument("--exclude", type=Path, metavar="FILE", help="people to leave out, one to a line")
    group.add_argument("--keep-failed", action="store_true", help="keep people whose quality checks fail")
    group.add_argument(
        "--allow-mixed", action="store_true", help="pool results of different models or settings"
    )
