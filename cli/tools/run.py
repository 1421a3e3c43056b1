"""Run the whole participant level on one person's scans: image files, DICOM or FreeSurfer folders."""

import argparse
import math
import re
import sys
from pathlib import Path

from longhippo.cli.arguments import add_backend, add_config, add_model
from longhippo.cli.tools import SCAN_HELP, given_scans
from longhippo.core.errors import UsageError

# DICOM fields that stay the same for one person.
_OF_A_PERSON = ("PatientID", "PatientBirthDate", "PatientSex")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the scans, their times and the output folder."""
    parser.add_argument("scans", type=Path, nargs="+", metavar="SCAN", help=f"for each visit, {SCAN_HELP}")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets the tables and the page")
    times = parser.add_mutually_exclusive_group()
    times.add_argument("--years", type=float, nargs="+", metavar="Y", help="the time of each scan")
    times.add_argument("--dates", nargs="+", metavar="D", help="or its date (default: the DICOM dates)")
    parser.add_argument("--participant-label", metavar="L", help="the person's name in DIR (default: 01)")
    add_config(parser)
    add_model(parser)
    add_backend(parser)


def run(args: argparse.Namespace) -> int:
    """Keep the scans as a BIDS data set under DIR, and hand that to the participant level."""
    from longhippo.cli.main import main
    from longhippo.configs.loader import load_settings
    from longhippo.io.study.loose import keep_scans, scanned_years

    load_settings(args.config)
    years = _given_years(args)
    label = args.participant_label and f"sub-{args.participant_label.removeprefix('sub-')}"
    if label and not re.fullmatch("sub-[A-Za-z0-9]+", label):
        raise UsageError(f"--participant-label is {args.participant_label!r}.\nUse letters and digits only.")
    with given_scans(args.scans) as (sources, scratch):
        for name in _OF_A_PERSON:
            if len({source.dicom_fields.get(name) for source in sources} - {None}) > 1:
                _warn(f"The scans differ in {name}. Check that they are of one person.")
        scanned = scanned_years(sources)
        if years and scanned and _intervals_differ(years, scanned):
            _warn("The times given differ from the scans' dates by over a month. The times given are used.")
        kept = keep_scans(sources, years or scanned, label, args.out.expanduser().absolute(), scratch)
    for given, session in zip(args.scans, kept.sessions, strict=True):
        print(f"{given} is {kept.person} {session}.")
    words = [str(kept.root), str(args.out), "participant", "--participant-label", kept.person]
    if kept.left_out:
        _warn(f"Not given, and so left out: {', '.join(kept.left_out)}, in {kept.root / kept.person}.")
        words += ["--session-label", *kept.sessions]
    passed_on = {name: getattr(args, name) for name in ("config", "model", "backend", "nprocs")}
    return main([*words, *(f"--{name}={value}" for name, value in passed_on.items() if value)])


def _given_years(args: argparse.Namespace) -> list[float] | None:
    from longhippo.io.study.time_columns import parse_date_years

    try:
        years = parse_date_years(args.dates) if args.dates else args.years
    except ValueError as error:
        raise UsageError(f"--dates: {error}") from error
    known = [time for time in years or [] if time is not None and math.isfinite(time)]
    if years and not len(known) == len(years) == len(args.scans):
        raise UsageError(f"There are {len(args.scans)} scans and {len(known)} times.\nGive one for each.")
    return known or None


def _intervals_differ(years: list[float], other_years: list[float]) -> bool:
    offsets = [time - other for time, other in zip(years, other_years, strict=True)]
    return max(offsets) - min(offsets) > 1 / 12


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
