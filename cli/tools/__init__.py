"""The commands of `longhippo-tools`.

Each module here is one tool: a one-line docstring, `add_arguments(parser)` and `run(args) -> int`.
"""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from longhippo import __version__
from longhippo.cli.arguments import Parser, add_nprocs
from longhippo.cli.exits import exit_code_of
from longhippo.core.backends.processes import set_up_process
from longhippo.core.errors import UsageError

if TYPE_CHECKING:
    from longhippo.io.images.sources import Source

SCAN_HELP = "an image file, a DICOM folder (FOLDER:5 for its series 5) or a FreeSurfer subject's folder"


@contextmanager
def given_scans(paths: Sequence[Path]) -> Iterator[tuple[list[Source], Path]]:
    """Find the scan of each path, and say which was picked in a folder. Yield them and a scratch folder."""
    from longhippo.io.images.sources import find_source

    with tempfile.TemporaryDirectory() as scratch:
        sources = [find_source(path, Path(scratch)) for path in paths]
        for source in sources:
            if source.choice:
                print(source.choice)
        yield sources, Path(scratch)


def output_names(paths: Sequence[Path]) -> list[str]:
    """Name each scan's outputs, and refuse two scans whose outputs would be one file."""
    from longhippo.io.images.sources import source_name

    names = list(map(source_name, paths))
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UsageError(
            f"{count} images are named {name}, and would share one output.\n"
            "Rename them; of FreeSurfer's, give the subjects' folders."
        )
    return names


def tool_names() -> list[str]:
    """List the tools from the names of their modules, without importing any."""
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def build_parser(names: Sequence[str]) -> Parser:
    """Declare the named tools as subcommands. Only their modules are imported."""
    parser = Parser(prog="longhippo-tools", description="Single steps of longhippo, on plain files.")
    parser.add_argument("--version", action="version", version=f"longhippo {__version__}")
    tools = parser.add_subparsers(title="tools", metavar="TOOL", required=True)
    for name in names:
        module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
        summary = (module.__doc__ or "").partition("\n")[0]
        tool = tools.add_parser(name, help=summary.replace("%", "%%"), description=summary)
        module.add_arguments(tool)
        add_nprocs(tool)
        tool.set_defaults(run_tool=module.run)
    return parser


def _run(args: argparse.Namespace) -> int:
    from longhippo.core.backends.cpu import use_threads
    from longhippo.workflows.running.allocation import allowed_cpus

    args.nprocs = allowed_cpus(args.nprocs)
    with use_threads(args.nprocs):
        return int(args.run_tool(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the tool that the first argument names, and return the exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if words and words[0].replace("_", "-") in tool_names():
        words[0] = words[0].replace("_", "-")
        parser = build_parser(words[:1])
    else:
        parser = build_parser(tool_names())
    args = parser.parse_args(words, argparse.Namespace(words=words))
    set_up_process()
    return exit_code_of(lambda: _run(args))
