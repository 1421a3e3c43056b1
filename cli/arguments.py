"""What both commands share in reading their arguments."""

import argparse
import math
from collections.abc import Sequence
from typing import Any


class Parser(argparse.ArgumentParser):
    """Takes underscores for hyphens in flags. Abbreviations are off, since a new flag would break them."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_known_args(None if args is None else _hyphenated(args), namespace)

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: {message}\nSee {self.prog} --help.\n")


def _hyphenated(words: Sequence[str]) -> list[str]:
    result: list[str] = []
    for word in words:
        flag, equals, value = word.partition("=")
        is_flag = flag.startswith("--") and "--" not in result
        result.append(flag.replace("_", "-") + equals + value if is_flag else word)
    return result


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def positive_float(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def add_nprocs(parser: Any) -> None:
    parser.add_argument(
        "--nprocs",
        "--n-cpus",
        "--nthreads",
        type=positive_int,
        metavar="N",
        help="CPU threads in all (default and limit: those that this process is allowed)",
    )
