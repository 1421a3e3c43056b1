"""The reference in docs/python.md. `python -m tests.project.reference` writes it from the docstrings."""

import inspect
import re

from longhippo import interfaces, workflows
from tests.helpers import ROOT

PAGE = ROOT / "docs" / "python.md"
START = "This part is generated from the docstrings, by `python -m tests.project.reference`.\n"
SECTIONS = ("Parameters", "Inputs", "Outputs")


def public_objects():
    """List the builders that start from raw scans, then those of the stages, then the interfaces."""
    builders = [getattr(workflows, name) for name in workflows.__all__]
    builders.sort(key=lambda builder: (builder.__module__, builder.__code__.co_firstlineno))
    return builders + [getattr(interfaces, name) for name in interfaces.__all__]


def parsed(documented):
    """Split a docstring into its opening text and, for each section, what it says of each name."""
    opening, *parts = re.split(rf"\n\n({'|'.join(SECTIONS)})\n-+\n", inspect.getdoc(documented))
    sections = {title: {} for title in SECTIONS}
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        for entry in re.split(r"\n(?! )", text):
            names, _, meaning = entry.partition(" : ")
            sections[title][names] = " ".join(meaning.split())
    return opening, sections


def _entry(documented):
    opening, sections = parsed(documented)
    lines = [f"#### `{documented.__name__}`", "", opening, "", "| | name | meaning |", "|---|---|---|"]
    for title, entries in sections.items():
        for row, (names, meaning) in enumerate(entries.items()):
            code = ", ".join(f"`{name}`" for name in names.split(", "))
            lines.append(f"| {'' if row else title} | {code} | {meaning} |")
    return "\n".join(lines)


def _heading(documented):
    if documented.__module__.startswith(interfaces.__name__):
        return "### In `longhippo.interfaces`"
    if documented.__module__.endswith(".participant"):
        return "### In `longhippo.workflows`: from raw scans"
    return "### In `longhippo.workflows`: one stage each"


def rewritten():
    """Give the page as it should be: its own text, and then the reference of today's code."""
    blocks = [block for item in public_objects() for block in (_heading(item), _entry(item))]
    own_text = PAGE.read_text().partition(START)[0]
    return own_text + "\n".join([START, *(f"{block}\n" for block in dict.fromkeys(blocks))])


if __name__ == "__main__":
    PAGE.write_text(rewritten())
