"""The templates that every HTML page is made from."""

from __future__ import annotations

import math
from functools import cache

import jinja2

from longhippo import __version__


def number(value: float | None, digits: int = 0, signed: bool = False) -> str:
    """Format a number with a true minus sign and thin spaces between thousands, or as ``n/a``."""
    if value is None or not math.isfinite(value):
        return "n/a"
    rounded = round(float(value), digits) + 0.0
    text = f"{rounded:{'+' if signed and rounded else ''},.{digits}f}"
    return text.replace(",", "\u202f").replace("-", "−")


@cache
def environment(package: str = __package__) -> jinja2.Environment:
    """Set up a package's templates, which escape every value. They may extend or include those of ours."""
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package), jinja2.PackageLoader(__package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = number
    templates.globals["version"] = __version__
    return templates
