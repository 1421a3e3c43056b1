"""The parts of the manual that are made from the code: flags, checks and the Python reference."""

import inspect
import re
from typing import Any

from longhippo import interfaces, workflows
from longhippo.cli import parser, tools
from longhippo.core.rules import range_text
from longhippo.results.qc.rules import RULES

SECTIONS = ("Parameters", "Inputs", "Outputs")


def public_objects() -> list[Any]:
    """List the builders that start from raw scans, then those of the stages, then the interfaces."""
    builders = [getattr(workflows, name) for name in workflows.__all__]
    builders.sort(key=lambda builder: (builder.__module__, builder.__code__.co_firstlineno))
    return builders + [getattr(interfaces, name) for name in interfaces.__all__]


def parsed(documented: Any) -> tuple[str, dict[str, dict[str, str]]]:
    """Split a docstring into its opening text and, for each section, what it says of each name."""
    opening, *parts = re.split(rf"\n\n({'|'.join(SECTIONS)})\n-+\n", inspect.getdoc(documented) or "")
    sections: dict[str, dict[str, str]] = {title: {} for title in SECTIONS}
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        for entry in re.split(r"\n(?! )", text):
            names, _, meaning = entry.partition(" : ")
            sections[title][names] = " ".join(meaning.split())
    return opening, sections


def _entry(documented: Any) -> str:
    opening, sections = parsed(documented)
    lines = [f"### `{documented.__name__}`", "", opening, "", "| | name | meaning |", "|---|---|---|"]
    for title, entries in sections.items():
        for row, (names, meaning) in enumerate(entries.items()):
            code = ", ".join(f"`{name}`" for name in names.split(", "))
            lines.append(f"| {'' if row else title} | {code} | {meaning} |")
    return "\n".join(lines)


def python() -> str:
    """Describe every builder and interface."""
    return "\n\n".join(["## Reference", *map(_entry, public_objects())])


def flags() -> str:
    """Give the help of both commands."""
    helps = {"longhippo": parser.build_parser().format_help()}
    (subcommands,) = tools.build_parser(tools.tool_names())._get_positional_actions()
    helps |= {f"longhippo-tools {name}": tool.format_help() for name, tool in subcommands.choices.items()}
    return "\n\n".join(f"## `{name}`\n\n```text\n{text}```" for name, text in helps.items())


def checks() -> str:
    """List every check with its limits."""
    rows = [
        f"| `{name}` | {rule.meaning} | {rule.passing_range} | {range_text(rule.usable)} |"
        for name, rule in RULES.items()
    ]
    return "\n".join(
        ["## Every check\n", "| metric | what it is | passes | does not fail |", "|---" * 4 + "|", *rows]
    )


GENERATED = {"python": python, "flags": flags, "checks": checks}


def anchor(heading: str, separator: str = "-") -> str:
    """Name a heading's anchor as the repository's own viewer does."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", separator)
