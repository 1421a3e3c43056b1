"""The Boutiques descriptor, by which Nipoppy and CBRAIN call us. `make descriptor` writes it."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from longhippo import __version__
from longhippo.cli.arguments import positive_float, positive_int
from longhippo.cli.parser import build_parser
from longhippo.core.errors import DatasetError, InputError, NothingSelectedError, OutputError, UsageError

# The names that other BIDS Apps give their three arguments.
_IDS = {"bids": "bids_dir", "output": "output_dir", "level": "analysis_level"}
# A Boutiques File must exist, and a platform stages it as an input. These paths are ours to write.
_WRITTEN = ("output", "work_dir", "job_array")
_ERRORS = {
    InputError: "Someone failed, and the others finished.",
    UsageError: "Bad arguments.",
    DatasetError: "Not a usable BIDS data set.",
    NothingSelectedError: "The filters select nothing.",
    OutputError: "The output cannot be written.",
}


def descriptor() -> dict[str, Any]:
    """Describe the `longhippo` command. No container is named, as none is published."""
    parser = build_parser()
    inputs = [_input(action) for action in parser.actions if action.dest not in ("help", "version")]
    return {
        "name": parser.prog,
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "derivatives", "name": "BIDS derivatives", "path-template": "[OUTPUT_DIR]"},
        ],
        "error-codes": [{"code": error.exit_code, "description": text} for error, text in _ERRORS.items()],
        "tags": {"domain": ["neuroinformatics", "mri"], "application-type": "bids"},
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    """No default is stated: Boutiques would pass it on, also to the level that does not use it."""
    name = _IDS.get(action.dest, action.dest)
    flag = next((flag for flag in action.option_strings if flag.startswith("--")), None)
    if flag:
        name = flag.removeprefix("--").replace("-", "_")
    entry: dict[str, Any] = {
        "id": name,
        "name": name,
        "description": action.help or f"The value of {flag}.",
        "type": _type(action),
        "optional": flag is not None,
        "value-key": f"[{name.upper()}]",
    }
    if flag:
        entry["command-line-flag"] = flag
    if action.nargs in ("+", "*"):
        entry["list"] = True
    elif flag and entry["type"] == "String":
        entry["command-line-flag-separator"] = "="  # The value may start with a hyphen.
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if action.type is positive_int:
        entry |= {"integer": True, "minimum": 1}
    return entry


def _type(action: argparse.Action) -> str:
    if action.nargs == 0:
        return "Flag"
    if action.type in (positive_int, positive_float):
        return "Number"
    return "File" if action.type is Path and action.dest not in _WRITTEN else "String"


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
