"""Put a known change into a real scan, and write it as a simulated BIDS series."""

import argparse
import math
import re
from pathlib import Path

from longhippo.cli.arguments import positive_float, positive_int
from longhippo.errors import InputError, UsageError


def _change(text: str) -> tuple[int, float]:
    if not (match := re.fullmatch(r"(\d+)[=:]([+-]?\d*\.?\d+)%?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not LABEL=PERCENT, such as 17=-3")
    return int(match[1]), float(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path, metavar="IMAGE", help="a T1w scan")
    parser.add_argument("--labels", type=Path, required=True, metavar="DSEG", help="its regions")
    parser.add_argument(
        "--change",
        type=_change,
        nargs="+",
        required=True,
        metavar="LABEL=PCT",
        help="each region's change by the last visit; loss is negative",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="BIDS", help="a new folder, or an earlier simulation"
    )
    parser.add_argument(
        "--years", type=float, nargs="+", default=[0.0, 1.0], metavar="Y", help="default: 0 1"
    )
    parser.add_argument("--participant-label", default="sim", metavar="L", help="default: sim")
    parser.add_argument(
        "--spread-mm", type=positive_float, default=0.0, metavar="MM", help="tissue this near changes too"
    )
    parser.add_argument(
        "--move", type=positive_float, default=0.0, metavar="SD", help="head position, in degrees and mm"
    )
    parser.add_argument(
        "--bias", type=positive_float, default=0.0, metavar="SD", help="a new bias field, such as 0.1"
    )
    parser.add_argument(
        "--noise", type=positive_float, default=0.0, metavar="SD", help="as a share of white matter"
    )
    parser.add_argument(
        "--scale-pct", type=float, default=0.0, metavar="PCT", help="the scanner's stretch by the last visit"
    )
    parser.add_argument(
        "--lesion", type=positive_int, nargs="+", default=[], metavar="VISIT", help="visits that have one"
    )
    parser.add_argument("--seed", type=positive_int, default=1, metavar="N")


def run(args: argparse.Namespace) -> int:
    from longhippo.image import resample
    from longhippo.interfaces.simulation import Course, start_study, write_person
    from longhippo.io.images.nifti import load_labels, load_scan
    from longhippo.simulate.scanner import Nuisances

    label = "sub-" + args.participant_label.removeprefix("sub-")
    if not re.fullmatch("sub-[A-Za-z0-9]+", label) or (args.out / label).exists():
        raise UsageError(f"{args.out / label} exists, or is no BIDS name.\nPass another --participant-label.")
    if len(args.years) < 2 or args.years != sorted(args.years) or not math.fsum(map(abs, args.years)) < 1000:
        raise UsageError(f"--years is {args.years}.\nGive two or more times since the first visit, in order.")
    if max(args.lesion, default=0) > len(args.years) or not abs(args.scale_pct) <= 10:
        raise UsageError("--lesion names a visit after the last, or --scale-pct is beyond 10.\nLower it.")
    scan, labels = load_scan(args.image), load_labels(args.labels)
    if not labels.grid.matches(scan.stored):
        raise InputError(
            f"{args.labels} does not lie on the grid of {args.image}.\nGive that scan's own labels."
        )
    nuisances = Nuisances(args.move, args.bias, args.noise)
    course = Course(
        args.years, dict(args.change), nuisances, args.spread_mm, args.scale_pct, args.lesion, args.seed
    )
    start_study(args.out)
    write_person(args.out, label, scan.image, resample(labels, scan.image.grid, order=0).data, course)
    print(
        f"{args.out / label}: {len(args.years)} simulated visits. The truth is in "
        f"{args.out / 'derivatives' / 'truth'}."
    )
    return 0
