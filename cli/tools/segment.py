"""Segment the whole hippocampus in single images."""

import argparse
import sys
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config, add_method, add_model
from longhippo.cli.tools import SCAN_HELP, given_scans, output_names
from longhippo.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the tool's arguments."""
    parser.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help=f"T1w scans, each {SCAN_HELP}")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets <image name>_dseg.nii.gz"
    )
    parser.add_argument(
        "--cropped", action="store_true", help="each image is an ROI around one left hippocampus"
    )
    add_method(parser)
    add_model(parser)
    add_config(parser)
    add_backend(parser)


def run(args: argparse.Namespace) -> int:
    """Segment each image, and return 1 if any could not be used or failed a check."""
    from longhippo.cli.tasks import task_progress
    from longhippo.configs.loader import load_settings
    from longhippo.core.backends.cpu import parallel_map
    from longhippo.core.backends.opencl import choose_backend
    from longhippo.io.images.nifti import write_like
    from longhippo.results.derivatives.labels import write_dseg_table
    from longhippo.results.derivatives.maps import HIPPOCAMPUS_LABELS
    from longhippo.segmentation.multiatlas.atlas import load_atlases
    from longhippo.tools.segmenting import segment_image

    names = output_names(args.images)
    settings = load_settings(args.config)
    atlases = load_atlases(args.model, settings.outline.prior if args.method == "olm-acm" else None)
    backend = choose_backend(args.backend)[0]
    write_dseg_table(args.out / "dseg.tsv", HIPPOCAMPUS_LABELS)

    def segment(index: int) -> bool:
        path = args.images[index]
        target = args.out / f"{names[index]}_dseg.nii.gz"
        try:
            with given_scans([path]) as ((scan,), _):
                result = segment_image(scan.file, args.cropped, atlases, settings, args.method, backend)
                write_like(target, result.labels.data, scan.file)
        except InputError as error:
            target.unlink(missing_ok=True)
            print(error, file=sys.stderr)
            return False
        finally:
            progress("images", len(args.images))
        print(f"{target}: " + ", ".join(f"{hemi} {mm3:.0f} mm³" for hemi, mm3 in result.volumes_mm3.items()))
        for check in result.checks:
            if check.reason:
                print(f"{path}, {check.hemi}: {check.status}. {check.reason}", file=sys.stderr)
        return all(check.status != "fail" for check in result.checks)

    with task_progress() as progress:
        return 0 if all(parallel_map(segment, range(len(names)))) else 1
