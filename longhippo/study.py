"""Who was scanned when: what reading a BIDS folder yields."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Visit:
    """One session.

    `session` is ``ses-Y``, or None in a data set with no session level. `years` counts from the first
    visit. `t1w` holds the runs of one protocol. `metadata` is the first run's merged sidecar. `edit` is
    an outline that the user corrected by hand.
    """

    session: str | None
    years: float | None
    t1w: tuple[Path, ...]
    t2w: Path | None = None
    edit: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Person:
    """One participant and their visits.

    `label` is ``sub-X``. Visits are in order of time, unless `ordered` is false: then nobody knows.
    """

    label: str
    visits: tuple[Visit, ...]
    ordered: bool = True
    time_source: str = "none"
    notes: tuple[str, ...] = ()

    @property
    def years(self) -> list[float] | None:
        """Each visit's time, or None unless all are known."""
        known = [visit.years for visit in self.visits if visit.years is not None]
        return known if len(known) == len(self.visits) else None

    @property
    def has_change(self) -> bool:
        """Whether there are several visits in a known order."""
        return self.ordered and len(self.visits) > 1


@dataclass(frozen=True)
class Problem:
    """Something wrong with the data set, with its cure.

    `person` is None for the whole data set. A fatal problem stops that person, or else the whole run.
    """

    person: str | None
    message: str
    fatal: bool = False


@dataclass(frozen=True)
class Study:
    """A data set as read: its people and its problems.

    `people` are those who can be processed: nobody with a fatal problem is among them.
    """

    root: Path
    people: list[Person]
    problems: list[Problem]

    @property
    def refused(self) -> list[str]:
        """The labels of the people whom a fatal problem stops."""
        return list(dict.fromkeys(p.person for p in self.problems if p.fatal and p.person is not None))

    @property
    def usable(self) -> bool:
        """False if a fatal problem concerns the whole data set."""
        return not any(problem.fatal and problem.person is None for problem in self.problems)
