"""What both commands share in reading their arguments."""

import argparse
import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from longhippo.core.errors import UsageError


class Parser(argparse.ArgumentParser):
    """Takes underscores for hyphens in flags. Abbreviations are off, since a new flag would break them."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse as argparse does, after turning the underscores in flags into hyphens."""
        return super().parse_known_args(None if args is None else hyphenated(args), namespace)

    @property
    def actions(self) -> list[argparse.Action]:
        """Every argument, in the order of --help."""
        return self._actions

    def error(self, message: str) -> Any:
        """Exit with code 2 and a short message, without argparse's long usage text."""
        self.exit(2, f"{self.prog}: {message}\nSee {self.prog} --help.\n")


def hyphenated(words: Sequence[str]) -> list[str]:
    """Spell the flags among `words` with hyphens."""
    result: list[str] = []
    for word in words:
        flag, equals, value = word.partition("=")
        is_flag = flag.startswith("--") and "--" not in result
        result.append(flag.replace("_", "-") + equals + value if is_flag else word)
    return result


def positive_int(text: str) -> int:
    """Read an argument that must be a whole number of 1 or more."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def positive_float(text: str) -> float:
    """Read an argument that must be a finite number above 0."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def add_nprocs(parser: Any) -> None:
    """Add --nprocs, with the spellings that other BIDS Apps use."""
    parser.add_argument(
        "--nprocs",
        "--n-cpus",
        "--nthreads",
        type=positive_int,
        metavar="N",
        help="CPU threads in all (default and limit: those that this process is allowed)",
    )


def add_config(parser: Any) -> None:
    """Add --config, which takes a preset or a settings file."""
    parser.add_argument("--config", metavar="NAME|FILE", help="a preset's name, or a TOML file of settings")


def add_model(parser: Any) -> None:
    """Add --model, which replaces the bundled model."""
    parser.add_argument(
        "--model", type=Path, metavar="DIR", help="a model of your own (default: the bundled one)"
    )


def add_backend(parser: Any) -> None:
    """Add --backend, which chooses between the CPU and the GPU."""
    parser.add_argument(
        "--backend",
        choices=("cpu", "gpu", "auto"),
        default="cpu",
        help="where to compute (default: cpu)",
    )


def add_sides(parser: Any) -> None:
    """Add the flags that say which labels of a lab's own label maps are the hippocampi."""
    parser.add_argument(
        "--left",
        type=positive_int,
        nargs="+",
        default=[],
        metavar="N",
        help="the left hippocampus; of several labels, the first is its head",
    )
    parser.add_argument(
        "--right", type=positive_int, nargs="+", default=[], metavar="N", help="the right one"
    )
    parser.add_argument(
        "--cropped", action="store_true", help="each image is an ROI around one left hippocampus"
    )


def sides_of(args: argparse.Namespace) -> dict[str, list[int]]:
    """Collect each hemisphere's labels from --left and --right, and refuse those that contradict."""
    sides = {hemi: values for hemi, values in (("L", args.left), ("R", args.right)) if values}
    if not sides or (args.cropped and args.right):
        raise UsageError(
            "No usable labels are named.\nPass --left, --right or both; with --cropped, --left alone."
        )
    if len({*args.left, *args.right}) < len(args.left + args.right):
        raise UsageError("--left and --right name a label twice.\nGive each side its own labels.")
    if len({len(values) > 1 for values in sides.values()}) > 1:
        raise UsageError("Only one of --left and --right has several labels.\nDivide both sides, or neither.")
    return sides


def add_credits(parser: Any) -> None:
    """Add the licence and the credits that a new model records."""
    parser.add_argument("--licence", "--license", default="not stated", metavar="TEXT", help="for model.json")
    parser.add_argument(
        "--credits", default="not stated", metavar="TEXT", help="whose scans and labels these are"
    )


def model_info(args: argparse.Namespace) -> dict[str, str]:
    """Collect what model.json records. The command keeps only the ends of its paths, as models are shared."""
    words = ["/".join(Path(word).parts[-3:]) if Path(word).is_absolute() else word for word in args.words]
    return {
        "licence": args.licence,
        "credits": args.credits,
        "command": shlex.join(["longhippo-tools", *words]),
    }


def add_method(parser: Any) -> None:
    """Add --method, which chooses how the whole hippocampus is segmented."""
    parser.add_argument("--method", choices=("olm-acm", "gdiseg"), default="olm-acm", help="default: olm-acm")


def add_people(parser: Any) -> None:
    """Add --people, the table that keeps one person's cases in one fold."""
    parser.add_argument(
        "--people", type=Path, metavar="TSV", help="columns case and person, where a person has several cases"
    )
