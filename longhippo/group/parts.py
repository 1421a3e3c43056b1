"""What a statistic may bring. `Markup` is a piece of the page, in the last `Section` that was opened."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from longhippo.core.image import Image
from longhippo.group.stats.mixed import Estimate
from longhippo.results.derivatives.tables import COLUMNS

OK = "ok"
# By column: its meaning, or its whole entry in the dictionary.
Columns = Mapping[str, str | dict[str, Any]]

_COMMON: Columns = COLUMNS | {
    "participant_id": "The person.",
    "hemi": {
        "Description": "The hemisphere; LR is both together, and n/a a structure that has no side.",
        "Levels": {"L": "left", "R": "right", "LR": "both"},
    },
    "structure": f"{COLUMNS['structure']['Description']} Or the name of a structure of a further set.",
    "group": "The group in participants.tsv; all if there is one; n/a for someone outside the statistics.",
    "n_people": "People in this row.",
    "against": "The group compared with.",
    "rate_pct_per_year": "The group's slope divided by its intercept, at mean covariates, in % a year.",
    "rate_low": "The lower end of the rate's 95% interval.",
    "rate_high": "The upper end of the rate's 95% interval.",
    "low": "The lower end of the 95% interval.",
    "high": "The upper end of the 95% interval.",
    "p_value": "Two-sided, against 0.",
    "p_fdr": "p_value after Benjamini-Hochberg, over all rows of one method and family of structures.",
    "error": "The standard error.",
    "df": "Satterthwaite's degrees of freedom.",
    "mean_rate": "The mean of the people's rates, in % a year.",
    "sd_rate": "Their SD.",
    "relative_to": "The group whose rate cannot be slowed; n/a if all atrophy counts.",
    "sample_size_one_sided": "sample_size for a one-sided test at the same alpha.",
    "sample_size_two_sided": "sample_size for a two-sided test at the same alpha.",
    "status": "ok, or why there is no estimate.",
}


def common(*names: str) -> Columns:
    """Describe columns that mean the same in many tables."""
    return {name: _COMMON[name] for name in names}


@dataclass(frozen=True, eq=False)
class Table:
    """A table of the group's folder. `name` is that of its file."""

    name: str
    columns: Columns
    rows: pd.DataFrame

    @classmethod
    def of(cls, name: str, columns: Columns, rows: Iterable[Any]) -> Table:
        """Make a table from dictionaries, in which a cell that is left out is missing."""
        return cls(name, columns, pd.DataFrame(rows, columns=list(columns)))

    def dictionary(self) -> dict[str, Any]:
        """Describe the columns, as BIDS asks."""
        entries = {name: self.columns[name] for name in self.rows}
        return {name: {"Description": it} if isinstance(it, str) else it for name, it in entries.items()}


def estimate_cells(estimate: Estimate, value_column: str) -> dict[str, Any]:
    """Give the cells of a row that tests an estimate against 0."""
    cells = {name: getattr(estimate, name) for name in ("low", "high", "p_value", "error", "df")}
    return cells | {value_column: estimate.value, "status": OK}


@dataclass(frozen=True)
class Section:
    """The start of a section of the page. `link` is its name in the navigation bar."""

    anchor: str
    link: str
    title: str


@dataclass(frozen=True)
class Picture:
    """A figure, drawn when the page is. `draw` gives None where there is nothing to show."""

    name: str
    description: str
    draw: Callable[[], Figure | None]


@dataclass(frozen=True)
class Card:
    """A result in % a year, for the top of the page."""

    title: str
    value: float
    low: float
    high: float
    remark: str


@dataclass(frozen=True, eq=False)
class File:
    """An image, or the content of a JSON file, for the group's folder."""

    name: str
    content: Image | dict[str, Any]


class Sentence(str):
    """Part of the methods text."""


class Line(str):
    """A result for the terminal."""


class Provenance(dict[str, Any]):
    """Entries of provenance.json."""


Part = Table | Section | Markup | Picture | Card | File | Sentence | Line | Provenance
