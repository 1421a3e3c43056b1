"""Groups and covariates, from participants.tsv."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo.errors import DatasetError, UsageError
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, column_name, read_columns
from longhippo.io.tables.values import match_labels, parse_numbers
from longhippo.io.text import listed, suggestion

EVERYONE = "all"
_LIKELY_REFERENCE = re.compile(
    r"(healthy[ _-]?)?controls?|ctr?l|cn|hc|nc|healthy|normal|placebo", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Design:
    """Indexed by the people who enter the statistics. Covariates are numbers, or text for categories."""

    groups: pd.Series
    reference: str
    covariates: pd.DataFrame

    @property
    def levels(self) -> list[str]:
        """The reference comes first."""
        return sorted(set(self.groups), key=lambda level: (level != self.reference, level))


def read_design(
    bids: Path,
    icv_mm3: pd.Series,
    group_column: str | None,
    reference: str | None,
    covariates: Sequence[str],
    notes: list[str],
) -> Design:
    """`icv_mm3` is indexed by everyone who has results. What is assumed or dropped goes to `notes`."""
    path = next(
        (p for e in ("tsv", "csv", "xlsx") if (p := bids / f"participants.{e}").exists()),
        bids / "participants.tsv",
    )
    wanted = [name for name in covariates if column_name(name) != "icv"]
    if not path.exists() and (group_column or wanted):
        raise DatasetError(
            f"{path} is missing.\nAdd it, with the columns participant_id and {group_column or wanted[0]}."
        )
    table = (
        _participants(path, icv_mm3.index.tolist(), notes)
        if path.exists()
        else pd.DataFrame(index=icv_mm3.index)
    )
    column = _column(path, table, group_column) if group_column else "group" if "group" in table else None
    names = list(dict.fromkeys(_column(path, table, name) for name in wanted))
    if column and not group_column:
        notes.append(f"The groups are those of the column group in {path.name}.")
    needed = [name for name in (column, *names) if name]
    if absent := icv_mm3.index.difference(table.index).tolist():
        notes.append(
            f"{path.name} has no row for {listed(absent, 20)}"
            + (": left out of the statistics." if needed else ".")
        )
    table = table if needed else table.reindex(icv_mm3.index, fill_value="")
    for name in needed:
        if blank := table.index[table[name] == ""].tolist():
            if len(blank) == len(table):
                raise UsageError(
                    f"{path}: the column {name} is empty for everyone.\nFill it in, or do not ask for it."
                )
            notes.append(f"{path.name} has no {name} for {listed(blank, 20)}: left out of the statistics.")
            table = table.drop(blank)
    if table.index.empty:
        raise UsageError(f"{path} names nobody who has results.\nCheck its participant_id column.")
    groups = table[column] if column else pd.Series(EVERYONE, table.index)
    values = pd.DataFrame({"icv": icv_mm3.reindex(table.index)})
    for name in dict.fromkeys([*(["age"] if "age" in table else []), *names]):
        values[name] = _covariate(path, name, table[name], strict=name in names)
    for name in list(values):
        if values[name].isna().any():
            notes.append(
                f"The covariate {name} is not used: {listed(values.index[values[name].isna()])} lack "
                f"a number."
            )
            del values[name]
    return Design(groups, _reference(path, groups, reference, notes), values)


def _participants(path: Path, labels: list[str], notes: list[str]) -> pd.DataFrame:
    table = read_columns(path)
    notes += table.notes
    key = table.find(PARTICIPANT_COLUMNS) or ""
    frame = pd.DataFrame(
        table.columns, table.parse(key, lambda cells: match_labels(cells, labels)), dtype=object
    )
    frame = frame[frame.index.notna()].drop(columns=key)
    frame = frame[~frame.reset_index(names="_").duplicated().to_numpy()]
    if frame.index.has_duplicates:
        twice = frame.index[frame.index.duplicated()].unique()
        raise DatasetError(f"{path} has different rows for {listed(twice)}.\nKeep one row for each person.")
    return frame.sort_index()


def _column(path: Path, table: pd.DataFrame, name: str) -> str:
    if column_name(name) not in table:
        raise UsageError(f"{path} has no column {name}.\n{suggestion(name, table.columns)}")
    return column_name(name)


def _covariate(path: Path, name: str, cells: pd.Series, strict: bool) -> pd.Series:
    """An age of 89+ counts as 89. A column of numbers with a few words in it is a slip, not categories."""
    texts = [cell.removesuffix("+") for cell in cells]
    try:
        return pd.Series(parse_numbers(texts, 150 if name == "age" else np.inf), cells.index, float)
    except ValueError as error:
        if not strict:
            return pd.Series(np.nan, cells.index)
        if np.mean([bool(re.fullmatch(r"[-+]?[\d.,]+", text)) for text in texts]) >= 0.5:
            raise DatasetError(f"{path}, column {name}: {error}") from error
        return cells


def _reference(path: Path, groups: pd.Series, asked: str | None, notes: list[str]) -> str:
    levels = sorted(set(groups))
    folded = [level.casefold() for level in levels]
    if twins := [level for level in levels if folded.count(level.casefold()) > 1]:
        raise DatasetError(
            f"{path} has the groups {listed(twins)}, which differ in case alone.\nSpell each one way."
        )
    if asked is not None:
        if asked.casefold() not in folded:
            raise UsageError(
                f"--reference {asked} is the group of nobody who has results.\n{suggestion(asked, levels)}"
            )
        return levels[folded.index(asked.casefold())]
    chosen = next(filter(_LIKELY_REFERENCE.fullmatch, levels), levels[0])
    if len(levels) > 1:
        notes.append(f"The reference group is {chosen}. Pass --reference for another.")
    return chosen
