"""Which rows to lead with, and paragraphs and sortable tables for the page. Every value is escaped."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
from markupsafe import Markup

from longhippo.core.structures import SIDE_NAMES, WHOLE
from longhippo.group.gather import BOTH, SERIES
from longhippo.group.parts import OK, Table
from longhippo.results.report.page import number

# The headline methods for volume and for change.
VOLUME_METHOD = "olm-acm"
CHANGE_METHOD = "dbm"
SIDES = {BOTH: "both sides", **SIDE_NAMES}
Row = dict[str, Any]
# By heading: a column's name, the names of an interval's two ends, or what makes a row's cell.
Cells = Mapping[str, str | tuple[str, str] | Callable[[Row], Markup]]
Digits = int | Callable[[Row], int]
INTERVAL: Cells = {"interval": ("low", "high")}
RATE: Cells = {"% a year": "rate_pct_per_year", "interval": ("rate_low", "rate_high")}
P: Cells = {"p, two-sided": "p_value"}
TESTS: Cells = {**P, "p, FDR": "p_fdr"}


def paragraph(text: str, *values: Any, style: str = "muted") -> Markup:
    """Make a paragraph from HTML of ours, with a ``{}`` for each value."""
    return Markup(f'<p class="{style}">{text}</p>').format(*values)


def heading(text: str) -> Markup:
    """Make a heading inside a section."""
    return Markup("<h3>{}</h3>").format(text)


def p_text(value: float | None) -> str:
    """Format a p-value with two digits, or as a bound if it is tiny."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return "< 0.0001" if value < 1e-4 else f"{value:.2g}"


def p_clause(value: float) -> str:
    """Put a p-value into a clause such as ``two-sided p = 0.03``."""
    text = p_text(value)
    return f"two-sided p {text}" if text.startswith("<") else f"two-sided p = {text}"


def grid(rows: pd.DataFrame, cells: Cells, digits: Digits = 2, caption: str = "") -> Markup:
    """Make a sortable table of some rows, of which there is at least one."""
    body = [[_cell(row, cell, digits) for cell in cells.values()] for row in rows.to_dict("records")]
    button = Markup('<th class="{}"><button type="button">{}</button></th>')
    kinds = ["num" if first.startswith('<td class="num"') else "" for first in body[0]]
    head = "".join(map(button.format, kinds, cells))
    lines = "".join(f"<tr>{''.join(row)}</tr>" for row in body)
    title = Markup("<caption>{}</caption>").format(caption) if caption else ""
    table = f"<table>{title}<thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"
    return Markup(f'<div class="scroll">{table}</div>')


def listing(table: Table, cells: Cells, digits: Digits = 2, method: str = CHANGE_METHOD) -> Iterator[Markup]:
    """Show a table of statistics: the whole hippocampus on both sides, and all rows one click away."""
    rows = table.rows.assign(one_side=table.rows["hemi"] != BOTH)
    rows = rows.sort_values(["method", "one_side"], kind="stable")
    if "status" in rows and (rows["status"] != OK).any():
        rows["status"] = rows["status"].replace(OK, "")
        cells = {**cells, "remark": "status"}
    leading = leading_rows(rows, method)
    if len(leading):
        hemi, _, method = leading.iloc[0][SERIES]
        yield grid(leading, cells, digits, f"Whole hippocampus, {SIDES[hemi]}, by {method}")
    if len(rows) > len(leading):
        rows["structure"] = rows["structure"].str.replace("_", " ")
        whole = grid(rows, {"method": "method", "structure": "structure", "side": "hemi", **cells}, digits)
        folded = Markup("<details><summary>{} rows from <code>group/{}.tsv</code></summary>{}</details>")
        yield folded.format(len(rows), table.name, whole)


def _cell(row: Row, cell: Any, digits: Digits) -> Markup:
    """Show text as it is, and numbers as their columns' names ask: as p-values, counts or decimals."""
    if callable(cell):
        return cell(row)
    names = [cell] if isinstance(cell, str) else cell
    first = row[names[0]]
    if first is None or isinstance(first, str):
        return Markup("<td>{}</td>").format(first or "")
    decimals = digits if isinstance(digits, int) else digits(row)
    decimals = 0 if isinstance(first, int) or names[0].startswith(("n_", "sample_")) else decimals
    texts = [p_text(row[name]) if name.startswith("p_") else number(row[name], decimals) for name in names]
    text = "n/a" if set(texts) == {"n/a"} else " to ".join(texts)
    return Markup('<td class="num" data-sort="{}">{}</td>').format(first, text)


def headline(present: Iterable[str], preferred: str) -> str:
    """Choose the name to lead with: the preferred one if it is present, or else the first."""
    names = list(dict.fromkeys(present))
    return preferred if preferred in names or not names else names[0]


def whole_rows(table: pd.DataFrame, method: str = CHANGE_METHOD) -> pd.DataFrame:
    """Select the rows of the whole hippocampus by the headline method."""
    whole = table[table["structure"] == WHOLE]
    return whole[whole["method"] == headline(whole["method"].unique(), method)]


def leading_rows(table: pd.DataFrame, method: str = CHANGE_METHOD) -> pd.DataFrame:
    """Select, among the `whole_rows`, those of both sides together."""
    whole = whole_rows(table, method)
    return whole[whole["hemi"] == headline(whole["hemi"].unique(), BOTH)]
