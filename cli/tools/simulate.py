"""Put a known change into a real scan, and write it as a simulated BIDS series."""

import argparse
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from longhippo.cli.arguments import positive_float, positive_int
from longhippo.cli.tools import given_scans
from longhippo.core.errors import UsageError

# Each field of `Differences`: its values' names, their range, and its help.
_DIFFERENCES: dict[str, tuple[str | tuple[str, ...], tuple[float, float], str]] = {
    "blur_mm": (("I", "J", "K"), (0, 5), "a Gaussian reconstruction filter along each voxel axis"),
    "kspace_share": ("FRACTION", (0.2, 1), "keep this much of k-space, which leaves Gibbs ringing"),
    "resample_voxels": ("SHIFT", (0, 1), "one linear interpolation, such as by 0.5"),
    "nod_degrees": ("DEGREES", (0, 10), "the head nods part-way through k-space"),
    "contrast": ("FRACTION", (-0.3, 0.3), "added to grey matter, as a fraction of white matter"),
    "extra_noise": ("SD", (0, 1), "Rician noise, as a fraction of white matter"),
    "uneven_noise": ("SD", (0, 1), "the same, varying over the head as with parallel imaging"),
    "bore_shift_mm": (("R", "A", "S"), (-100, 100), "another place in a magnet with non-linear gradients"),
    "stretch_pct": (("R", "A", "S"), (-10, 10), "the scanner's scale along each axis"),
}
_MECHANISMS = ("even", "one-strip", "scaling", "recession", "csf-recession", "partial-volume")
# The same for the fields of `Course` that say what else has happened by the last visit.
_AROUND = {
    "csf_growth_pct": ("PCT", (0, 100), "the CSF near the regions grows, as the ventricles do"),
    "darker_regions": ("FRACTION", (0, 0.5), "the regions darken by this much of their intensity"),
    "darker_white_matter": ("FRACTION", (0, 0.5), "the white matter near them darkens"),
    "cavity_mm": ("MM", (0, 20), "a cavity of this diameter opens in each region"),
}


def _change(text: str) -> tuple[int, float]:
    if not (match := re.fullmatch(r"(\d+)[=:]([+-]?\d*\.?\d+)%?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not LABEL=PERCENT, such as 17=-3")
    return int(match[1]), float(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the tool's arguments."""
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
        "--noise", type=positive_float, default=0.0, metavar="SD", help="as a fraction of white matter"
    )
    parser.add_argument(
        "--scale-pct", type=float, default=0.0, metavar="PCT", help="the scanner's stretch by the last visit"
    )
    parser.add_argument(
        "--lesion", type=positive_int, nargs="+", default=[], metavar="VISIT", help="visits that have one"
    )
    parser.add_argument(
        "--t2-slab", action="store_true", help="add an oblique T2w slab of 0.4 x 0.4 x 2 mm to each visit"
    )
    parser.add_argument(
        "--slab-tilt",
        type=positive_float,
        metavar="SD",
        help="how far each visit's slab is tilted from the ideal, in degrees; default: 3",
    )
    parser.add_argument("--mechanism", choices=_MECHANISMS, default="even", help="how the volume is lost")
    around = parser.add_argument_group("what else has happened by the last visit")
    for name, (metavar, _, text) in _AROUND.items():
        around.add_argument(_flag(name), type=float, metavar=metavar, help=text)
    parser.add_argument("--seed", type=positive_int, default=1, metavar="N")
    group = parser.add_argument_group("differences between visits, alone or together")
    group.add_argument(
        "--differing",
        type=positive_int,
        nargs="+",
        metavar="VISIT",
        help="the visits that have them; default: the last",
    )
    for name, (values, _, text) in _DIFFERENCES.items():
        count: dict[str, Any] = {"nargs": len(values)} if isinstance(values, tuple) else {}
        group.add_argument(_flag(name), type=float, metavar=values, help=text, **count)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _given(args: argparse.Namespace, options: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, (_, (low, high), _) in options.items():
        if (value := getattr(args, name)) is None:
            continue
        if not all(low <= number <= high for number in (value if isinstance(value, list) else [value])):
            raise UsageError(f"{_flag(name)} is {value}.\nGive values from {low} to {high}.")
        given[name.removeprefix("extra_")] = tuple(value) if isinstance(value, list) else value
    return given


def _check_slab(args: argparse.Namespace, distorts: bool) -> None:
    if args.slab_tilt is not None and not (args.t2_slab and args.slab_tilt <= 15):
        raise UsageError(f"--slab-tilt is {args.slab_tilt:g}.\nGive at most 15, together with --t2-slab.")
    if args.t2_slab and distorts:
        raise UsageError(
            "--bore-shift-mm and --stretch-pct would distort the T1w but not the slab.\n"
            "Leave them out, or leave out --t2-slab."
        )


def run(args: argparse.Namespace) -> int:
    """Simulate one person, and say where the truth is."""
    from longhippo.core.image import resample
    from longhippo.io.images.nifti import load_scan
    from longhippo.io.images.overlay import labels_over
    from longhippo.simulate.differences import Differences
    from longhippo.simulate.scanner import Nuisances
    from longhippo.simulate.slab import Prescription
    from longhippo.tools.layers import layered_anatomy
    from longhippo.tools.simulation import Course, start_study, write_person

    label = "sub-" + args.participant_label.removeprefix("sub-")
    if not re.fullmatch("sub-[A-Za-z0-9]+", label) or (args.out / label).exists():
        raise UsageError(f"{args.out / label} exists, or is no BIDS name.\nPass another --participant-label.")
    if len(args.years) < 2 or args.years != sorted(args.years) or not math.fsum(map(abs, args.years)) < 1000:
        raise UsageError(f"--years is {args.years}.\nGive two or more times since the first visit, in order.")
    if max(args.lesion, default=0) > len(args.years) or not abs(args.scale_pct) <= 10:
        raise UsageError("--lesion names a visit after the last, or --scale-pct is beyond 10.\nLower it.")
    if max(args.differing or [0]) > len(args.years):
        raise UsageError(f"--differing names a visit after the last.\nCount from 1 to {len(args.years)}.")
    if args.mechanism != "even" and (args.spread_mm or args.t2_slab):
        raise UsageError(
            "--spread-mm and --t2-slab go with an even loss only.\nLeave out them, or --mechanism."
        )
    differences = Differences(**_given(args, _DIFFERENCES))
    _check_slab(args, differences.distort)
    with given_scans([args.image]) as ((source,), _):
        scan = load_scan(source.file)
        labels = labels_over(args.labels, source.file)
    nuisances = Nuisances(args.move, args.bias, args.noise)
    course = Course(
        args.years,
        dict(args.change),
        nuisances,
        args.spread_mm,
        args.scale_pct,
        args.lesion,
        args.seed,
        differences,
        args.differing or [len(args.years)],
        Prescription() if args.slab_tilt is None else Prescription(tilt_degrees=args.slab_tilt),
        args.mechanism,
        **_given(args, _AROUND),
    )
    start_study(args.out)
    t2 = layered_anatomy(scan.image, str(args.image)) if args.t2_slab else None
    write_person(args.out, label, scan.image, resample(labels, scan.image.grid, order=0).data, course, t2)
    print(
        f"{args.out / label}: {len(args.years)} simulated visits. The truth is in "
        f"{args.out / 'derivatives' / 'truth'}."
    )
    return 0
