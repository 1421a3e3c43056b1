"""Checking the folders that a run was given, before any work."""

import argparse
import tempfile
from pathlib import Path

from longhippo.core.errors import OutputError, UsageError

_PATHS = (
    "bids",
    "output",
    "work_dir",
    "model",
    "bids_filter_file",
    "visit_table",
    "edits",
    "exclude",
    "exclude_scans",
    "job_array",
)


def settle_folders(args: argparse.Namespace) -> None:
    """Make every path absolute, and refuse to write among the raw data."""
    for name in _PATHS:
        value = getattr(args, name)
        if isinstance(value, list):
            setattr(args, name, [path.expanduser().resolve() for path in value])
        elif value is not None:
            setattr(args, name, value.expanduser().resolve())
    for folder in filter(None, (args.output, args.work_dir)):
        if folder.is_relative_to(args.bids) and not folder.is_relative_to(args.bids / "derivatives"):
            raise UsageError(
                f"{folder} lies among the raw data, which is never written to.\n"
                f"Choose a folder elsewhere, or {args.bids / 'derivatives' / 'longhippo'}."
            )


def require_writable(folder: Path) -> None:
    """Make a folder, and prove with a temporary file that it can be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"?")
    except OSError as error:
        raise OutputError(
            f"{folder} cannot be written: {error.strerror}.\nChoose a folder that you may write to."
        ) from error
