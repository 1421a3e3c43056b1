"""A measured figure, and the rule that turns it into a verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass

from longhippo.core.findings import Status

ANYTHING = (-math.inf, math.inf)


@dataclass(frozen=True)
class Reading:
    """A figure that is yet to be judged.

    A `visit` of None stands for all visits, and a `hemi` of None for the whole head. `detail` is added to the
    rule's reason.
    """

    visit: int | None
    hemi: str | None
    metric: str
    value: float
    detail: str = ""


@dataclass(frozen=True)
class Rule:
    """A value outside `passes` asks for a check, and one outside `usable` fails. Limits are included."""

    meaning: str
    reason: str
    passes: tuple[float, float]
    usable: tuple[float, float] = ANYTHING

    def status(self, value: float) -> Status:
        """Judge a value. One that could not be measured (NaN) never passes."""
        if value < self.usable[0] or value > self.usable[1]:
            return "fail"
        return "pass" if self.passes[0] <= value <= self.passes[1] else "check"

    @property
    def passing_range(self) -> str:
        """The values that pass, in words."""
        return range_text(self.passes)


def at_least(limit: float) -> tuple[float, float]:
    """Make a range with no upper limit."""
    return limit, math.inf


def at_most(limit: float) -> tuple[float, float]:
    """Make a range with no lower limit."""
    return -math.inf, limit


def range_text(limits: tuple[float, float]) -> str:
    """Put a range into words, such as ``at most 5`` or ``1 to 2``."""
    low, high = limits
    if math.isinf(low):
        return "any" if math.isinf(high) else f"at most {high:g}"
    return f"at least {low:g}" if math.isinf(high) else f"{low:g} to {high:g}"
