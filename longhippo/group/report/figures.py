"""The figures as files, in a journal's sizes: SVG whose text stays text, and PNG."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl

from longhippo.group.parts import Picture

_DOTS_PER_INCH = 300
_STYLE: Any = {
    # A group's name is never read as markup.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "longhippo",
    "font.size": 7,
    "axes.titlesize": 7.5,
    "figure.titlesize": 7.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Drawing:
    """A picture that was drawn. `name` is safe for a file, and no other drawing has it."""

    name: str
    inches: float
    svg: bytes
    png: bytes


def draw(pictures: Iterable[Picture]) -> dict[Picture, Drawing]:
    """Draw the pictures that have something to show."""
    drawings: dict[Picture, Drawing] = {}
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A browser sets the SVG's text in its own fonts.
        warnings.filterwarnings("ignore", "Glyph")
        for picture in pictures:
            if (figure := picture.draw()) is None:
                continue
            if layout := figure.get_layout_engine():
                layout.execute(figure)
            # Once is enough for both files.
            figure.set_layout_engine(None)
            png = io.BytesIO()
            svg = io.BytesIO()
            figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 3})
            figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
            name = re.sub("[^A-Za-z0-9]+", "-", picture.name)[:80].strip("-")
            if name.lower() in {drawing.name.lower() for drawing in drawings.values()}:
                name += f"-{len(drawings)}"
            drawings[picture] = Drawing(name, figure.get_figwidth(), svg.getvalue(), png.getvalue())
    return drawings
