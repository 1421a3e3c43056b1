"""Measure the change between two unregistered T1w scans, in each region of a label map."""

import argparse
import sys
import tempfile
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config, positive_int
from longhippo.core.errors import UsageError

_COLUMNS = ("label", "change_pct", "first_mm3", "second_mm3", "change_low", "change_high")
_DICTIONARY = {
    "change_pct": {"Description": "Of FIRST's volume. Loss is negative.", "Units": "%"},
    "change_low": {"Description": "The lower end of its 95% interval; n/a for a registration.", "Units": "%"},
    "change_high": {"Description": "The upper end of that interval.", "Units": "%"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the two scans, the regions to measure and the output folder."""
    parser.add_argument("first", type=Path, metavar="FIRST")
    parser.add_argument("second", type=Path, metavar="SECOND")
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DSEG", help="regions, on the grid of FIRST"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets change.tsv and a Jacobian map"
    )
    parser.add_argument("--only", type=positive_int, nargs="+", metavar="N", help="these labels, not all")
    parser.add_argument(
        "--cropped", action="store_true", help="the scans are small ROIs around one structure"
    )
    add_config(parser)
    add_backend(parser)


def run(args: argparse.Namespace) -> int:
    """Register the scans, measure each region by DBM, and write change.tsv and the Jacobian map."""
    import numpy as np

    from longhippo.configs.loader import load_settings
    from longhippo.core.backends.opencl import choose_backend
    from longhippo.core.image import resample
    from longhippo.io.files import write_json
    from longhippo.io.images.nifti import write_like
    from longhippo.io.tables.tsv import write_tsv
    from longhippo.tools.loose_scans import align_scans, centred_boxes, warnings_of
    from longhippo.tools.pair_change import read_regions, region_changes

    settings = load_settings(args.config)
    backend = choose_backend(args.backend)[0]
    if settings.dbm.modality == "t2" or (args.cropped and settings.dbm.rigid == "brain"):
        raise UsageError(
            f"{args.config} needs a T2w or a whole brain, which this run lacks.\nUse other settings."
        )
    labels = read_regions(args.labels, args.first, args.only)
    paths = [args.first, args.second]
    with tempfile.TemporaryDirectory() as scratch:
        scans = (
            centred_boxes(paths, Path(scratch))
            if args.cropped
            else align_scans(paths, settings, Path(scratch), for_regions=True)
        )
        result = region_changes(scans, labels, settings, backend)
    jacobian = labels.with_data(np.zeros(labels.data.shape, np.float32))
    for over_scan in result.log_jacobians:
        block = jacobian.cropped_to(over_scan.grid)
        np.copyto(block.data, resample(over_scan, block.grid).data, where=block.data == 0)
    write_like(args.out / "logjacobian.nii.gz", jacobian.data, args.first)
    changes = sorted(result.changes.items())
    rows = [
        (label, fit.change_pct, *result.volumes_mm3[label], fit.change_low, fit.change_high)
        for label, fit in changes
    ]
    write_tsv(args.out / "change.tsv", _COLUMNS, rows)
    write_json(args.out / "change.json", _DICTIONARY)
    unmeasured = [
        f"Label {row[0]} is not in view in both scans, and has n/a." for row in rows if np.isnan(row[1])
    ]
    for warning in scans.warnings + warnings_of(result.findings, paths) + unmeasured:
        print(warning, file=sys.stderr)
    for note in dict.fromkeys(result.findings.notes):
        print(note)
    for label, fit in changes:
        interval = f" (95%: {fit.change_low:+.2f} to {fit.change_high:+.2f})" if fit.has_interval else ""
        print(f"label {label}: {fit.change_pct:+.2f}%{interval}")
    return 0
