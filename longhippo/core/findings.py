"""What a stage measured, in the one form that the report reads."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

Status = Literal["pass", "check", "fail"]


@dataclass(frozen=True)
class Volume:
    """One structure's volume at one visit, by one method.

    `visit` indexes the person's visits, in the order in which the stage was given them.
    """

    visit: int
    structure: str
    method: str
    volume_mm3: float
    error_pct: float | None = None
    """The standard error against the other visits' volumes, where the method gives one."""


@dataclass(frozen=True)
class Measure:
    """A raw quality figure of one visit, or of all (None). The report judges it."""

    visit: int | None
    metric: str
    value: float


@dataclass(frozen=True)
class Check:
    """The verdict on a measure. `reason` is None for a pass."""

    visit: int | None
    hemi: str | None
    metric: str
    value: float
    status: Status
    reason: str | None


@dataclass(frozen=True)
class Findings:
    """A stage's volumes, quality measures and notes, which add up across stages.

    `notes` are sentences for the person's page: what was repaired, skipped or assumed.
    """

    volumes: list[Volume] = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def value(self, metric: str, visit: int | None) -> float | None:
        """Look up a measure of one visit, or of all (None). Give None if it was not measured."""
        return next((m.value for m in self.measures if (m.metric, m.visit) == (metric, visit)), None)

    def __add__(self, other: Findings) -> Findings:
        return Findings(
            self.volumes + other.volumes, self.measures + other.measures, self.notes + other.notes
        )
