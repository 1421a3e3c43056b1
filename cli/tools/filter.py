"""Filter one person's whole-brain T1w scans over time."""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config
from longhippo.core.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scans, their times and the output folder."""
    parser.add_argument(
        "images", type=Path, nargs="+", metavar="IMAGE", help="three or more unregistered scans"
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
    from longhippo.io.images.nifti import image_name
    from longhippo.preprocess.temporal.filtering import MIN_VISITS
    from longhippo.tools.brain_filter import filter_brains
    from longhippo.tools.loose_scans import align_scans

    if len(args.years) != len(args.images) or not all(map(math.isfinite, args.years)):
        raise UsageError(
            f"There are {len(args.images)} images and {len(args.years)} times.\n"
            f"Give --years a number for each."
        )
    if len(args.images) < MIN_VISITS:
        raise UsageError(
            f"The filter would change nothing in {len(args.images)} visits.\nGive at least {MIN_VISITS}."
        )
    if len(set(map(image_name, args.images))) < len(args.images):
        raise UsageError("Two images have one name, and would share an output.\nRename one.")
    settings = load_settings(args.config)
    backend = choose_backend(args.backend)[0]
    with tempfile.TemporaryDirectory() as scratch:
        scans = align_scans(args.images, settings, Path(scratch))
        print(*scans.warnings, sep="\n", end="\n" * bool(scans.warnings), file=sys.stderr)
        noise_level = filter_brains(args.images, scans, args.years, settings.filter, backend, args.out)
    print(f"{args.out}: {len(args.images)} scans filtered, with f = {noise_level:.3f}.")
    return 0
