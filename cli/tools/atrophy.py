"""Measure the change between two unregistered T1w scans, in each region of a label map."""

from __future__ import annotations

import argparse
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from longhippo.cli.arguments import add_backend, add_config, positive_int
from longhippo.cli.tools import SCAN_HELP, given_scans
from longhippo.core.errors import UsageError

if TYPE_CHECKING:
    from longhippo.tools.pair_change import PairChanges

_COLUMNS = (
    "label",
    "change_pct",
    "first_mm3",
    "second_mm3",
    "change_low",
    "change_high",
    "status",
    "unusable",
)
_DICTIONARY = {
    "change_pct": {"Description": "Of FIRST's volume. Loss is negative.", "Units": "%"},
    "change_low": {"Description": "The lower end of its 95% interval; n/a for a registration.", "Units": "%"},
    "change_high": {"Description": "The upper end of that interval.", "Units": "%"},
    "status": {
        "Description": "The worst of the checks on the scans and on this region: pass, check or fail."
    },
    "unusable": {"Description": "Why this row's change is no measurement; n/a where it is one."},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the two scans, the regions to measure and the output folder."""
    parser.add_argument("first", type=Path, metavar="FIRST", help=SCAN_HELP)
    parser.add_argument("second", type=Path, metavar="SECOND")
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="DSEG", help="regions that lie over FIRST"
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
    """Measure each region by DBM, and write change.tsv and the Jacobian map. Return 1 if a check failed."""
    from longhippo.configs.loader import load_settings
    from longhippo.core.backends.opencl import choose_backend
    from longhippo.core.backends.optional import require_ants
    from longhippo.io.images.nifti import stored_grid, write_like
    from longhippo.tools.loose_scans import align_scans, centred_boxes, warnings_of
    from longhippo.tools.pair_change import log_jacobian_on, read_regions, region_changes

    settings = load_settings(args.config)
    require_ants(settings.dbm.engine)
    backend = choose_backend(args.backend)[0]
    if settings.dbm.modality == "t2" or (args.cropped and settings.dbm.rigid == "brain"):
        raise UsageError(
            f"{args.config} needs a T2w or a whole brain, which this run lacks.\nUse other settings."
        )
    given = [args.first, args.second]
    with given_scans(given) as (sources, scratch):
        paths = [source.file for source in sources]
        labels = read_regions(args.labels, paths[0], args.only)
        if args.cropped:
            scans = centred_boxes(paths, scratch)
        else:
            scans = align_scans(paths, settings, scratch, for_regions=True)
        result = region_changes(scans, labels, settings, backend)
        write_like(args.out / "logjacobian.nii.gz", log_jacobian_on(stored_grid(paths[0]), result), paths[0])
    for warning in warnings_of(result.findings, given):
        print(warning, file=sys.stderr)
    for note in dict.fromkeys(result.findings.notes):
        print(note)
    return _report(result, args.out)


def _report(result: PairChanges, out: Path) -> int:
    from longhippo.io.files import write_json
    from longhippo.io.tables.tsv import write_tsv
    from longhippo.results.qc.judge import worst
    from longhippo.results.qc.verdict import verdict

    rows = []
    for label, fit in sorted(result.changes.items()):
        checks = result.checks[label]
        unusable = "not in view in both scans" if math.isnan(fit.change_pct) else verdict(checks).change
        numbers = (fit.change_pct, *result.volumes_mm3[label], fit.change_low, fit.change_high)
        rows.append((label, *numbers, worst(checks), unusable))
        interval = f" (95%: {fit.change_low:+.2f} to {fit.change_high:+.2f})" if fit.has_interval else ""
        flag = "" if worst(checks) == "pass" else ", with a check to look at"
        shown = f"not measurable: {unusable}" if unusable else f"{fit.change_pct:+.2f}%{interval}{flag}"
        print(f"label {label}: {shown}")
    write_tsv(out / "change.tsv", _COLUMNS, rows)
    write_json(out / "change.json", _DICTIONARY)
    return int(any(verdict(checks).failed for checks in result.checks.values()))
