"""What a stage measured, in the one form that the report reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Literal

Status = Literal["pass", "check", "fail"]


class Fact(StrEnum):
    """What a stage tells later ones, and the provenance, of how it worked. Code never reads a note."""

    NO_SKULL = "no_skull"
    T2_USED = "t2_used"
    FILTERED = "filtered"


_SENTENCES = {
    Fact.NO_SKULL: "A scan shows no skull, so a drift of the scanner's scale cannot be told from atrophy.",
    Fact.T2_USED: "Subfields use the T2w as a second channel.",
    Fact.FILTERED: "The temporal filter ran before segmentation, so the visits' volumes lie closer to their "
    "trend than independent measurements would. DBM uses the unfiltered scans.",
}
# Before version 0.3, a fact was stored only as a note with these words.
_EARLIER_WORDS = {Fact.NO_SKULL: "shows no skull", Fact.T2_USED: "Subfields use the T2w"}


def facts_of_earlier_notes(notes: Iterable[str]) -> list[Fact]:
    """Recover the facts from the notes of a release that stored none."""
    text = " ".join(notes)
    return [fact for fact, words in _EARLIER_WORDS.items() if words in text]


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
    hemi: str | None = None
    """The side, from a stage that sees the whole head. Other stages do not know theirs."""


@dataclass(frozen=True)
class Measure:
    """A raw quality figure of one visit, or of all (None). The report judges it."""

    visit: int | None
    metric: str
    value: float
    detail: str = ""
    """A sentence that the check adds to its reason, such as where a fault lies."""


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
    facts: list[Fact] = field(default_factory=list)

    @classmethod
    def stating(cls, fact: Fact) -> Findings:
        """State a fact, and make its note."""
        return cls(notes=[_SENTENCES[fact]], facts=[fact])

    def of_visit(self, visit: int) -> Findings:
        """Give the volumes and measures of a stage that saw only one visit the number of that visit."""
        return replace(
            self,
            volumes=[replace(volume, visit=visit) for volume in self.volumes],
            measures=[replace(measure, visit=visit) for measure in self.measures],
        )

    def value(self, metric: str, visit: int | None) -> float | None:
        """Look up a measure of one visit, or of all (None). Give None if it was not measured."""
        return next((m.value for m in self.measures if (m.metric, m.visit) == (metric, visit)), None)

    def __add__(self, other: Findings) -> Findings:
        return Findings(
            self.volumes + other.volumes,
            self.measures + other.measures,
            self.notes + other.notes,
            self.facts + other.facts,
        )
