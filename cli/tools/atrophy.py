"""Measure the change between two unregistered T1w scans, in each region of a label map."""

import argparse
import sys
import tempfile
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config, positive_int
from longhippo.errors import UsageError

_COLUMNS = ("label", "change_pct", "first_mm3", "second_mm3")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", type=Path, metavar="FIRST")
    parser.add_argument("second", type=Path, metavar="SECOND")
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DSEG", help="regions, on the grid of FIRST"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets change.tsv and a Jacobian map"
    )
    parser.add_argument("--only", type=positive_int, nargs="+", metavar="N", help="these labels, not all")
    parser.add_argument("--cropped", action="store_true", help="the scans are small boxes around one place")
    add_config(parser)
    add_backend(parser)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from longhippo.backends.opencl import choose_backend
    from longhippo.configs.loader import load_settings
    from longhippo.derivatives.tsv import write_tsv
    from longhippo.image import resample
    from longhippo.interfaces.loose_scans import align_scans, centred_boxes
    from longhippo.interfaces.pair_change import read_regions, region_changes
    from longhippo.io.files import write_json
    from longhippo.io.images.nifti import write_like

    settings, backend = load_settings(args.config), choose_backend(args.backend)[0]
    if settings.dbm.modality == "t2" or (args.cropped and settings.dbm.rigid == "brain"):
        raise UsageError(
            f"{args.config} needs a T2w or a whole brain, which this run lacks.\nUse other settings."
        )
    labels, paths = read_regions(args.labels, args.first, args.only), [args.first, args.second]
    with tempfile.TemporaryDirectory() as scratch:
        scans = (
            centred_boxes(paths, Path(scratch))
            if args.cropped
            else align_scans(paths, settings, Path(scratch))
        )
        results = region_changes(scans, labels, settings.dbm, backend)
    volumes = {int(name): mm3 for result in results for name, mm3 in result.volumes_mm3.items()}
    rows = [(label, 100 * (mm3[1] / mm3[0] - 1), *mm3) for label, mm3 in sorted(volumes.items())]
    jacobian = labels.with_data(np.zeros(labels.data.shape, np.float32))
    for result in results:
        over_scan = result.log_jacobian.moved(np.linalg.inv(scans.subject_from_scan[0]))
        block = jacobian.cropped_to(over_scan.grid)
        np.copyto(block.data, resample(over_scan, block.grid).data, where=block.data == 0)
    write_like(args.out / "logjacobian.nii.gz", jacobian.data, args.first)
    write_tsv(args.out / "change.tsv", _COLUMNS, rows)
    write_json(
        args.out / "change.json",
        {"change_pct": {"Description": "Of FIRST's volume. Loss is negative.", "Units": "%"}},
    )
    unmeasured = [
        f"Label {row[0]} is not in view in both scans, and has n/a." for row in rows if np.isnan(row[1])
    ]
    for warning in scans.warnings + unmeasured:
        print(warning, file=sys.stderr)
    print(*(f"label {label}: {change:+.2f}%" for label, change, *_ in rows), sep="\n")
    return 0
