"""The commands of `longhippo-tools`.

Each module here is one tool: a one-line docstring, `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence

from longhippo import __version__
from longhippo.cli.arguments import Parser, add_nprocs
from longhippo.cli.exits import exit_code_of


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
    return exit_code_of(lambda: _run(args))
