"""Filter one person's whole-brain T1w scans over time."""

import argparse
import math
import sys
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config
from longhippo.cli.tools import SCAN_HELP, given_scans, output_names
from longhippo.core.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scans, their times and the output folder."""
    parser.add_argument(
        "images", type=Path, nargs="+", metavar="IMAGE", help=f"three or more, each {SCAN_HELP}"
    )
    parser.add_argument("--years", type=float, nargs="+", required=True, metavar="Y", help="the time of each")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="gets <image name>_filtered.nii.gz and _weight.nii.gz, on each scan's own grid and scale",
    )
    add_config(parser)
    add_backend(parser)


def run(args: argparse.Namespace) -> int:
    """Register the scans, filter them over time, and write each back on its own grid."""
    from longhippo.configs.loader import load_settings
    from longhippo.core.backends.opencl import choose_backend
    from longhippo.preprocess.temporal.filtering import MIN_VISITS
    from longhippo.tools.brain_filter import filter_brains
    from longhippo.tools.loose_scans import align_scans, warnings_of

    if len(args.years) != len(args.images) or not all(map(math.isfinite, args.years)):
        raise UsageError(
            f"There are {len(args.images)} images and {len(args.years)} times.\n"
            f"Give --years a number for each."
        )
    if len(args.images) < MIN_VISITS:
        raise UsageError(
            f"The filter would change nothing in {len(args.images)} visits.\nGive at least {MIN_VISITS}."
        )
    stems = [args.out / name for name in output_names(args.images)]
    settings = load_settings(args.config)
    backend = choose_backend(args.backend)[0]
    with given_scans(args.images) as (sources, scratch):
        paths = [source.file for source in sources]
        scans = align_scans(paths, settings, scratch)
        for warning in warnings_of(scans.findings, args.images):
            print(warning, file=sys.stderr)
        noise_level = filter_brains(paths, scans, args.years, settings.filter, backend, stems)
    print(f"{args.out}: {len(args.images)} scans filtered, with f = {noise_level:.3f}.")
    return 0
