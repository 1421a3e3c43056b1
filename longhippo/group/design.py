"""Groups, covariates and predictors, from participants.tsv and the first visit in each sessions.tsv."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo.core.errors import DatasetError, UsageError
from longhippo.group.sessions import Sessions, find_table
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, column_name, read_columns
from longhippo.io.tables.values import match_labels, parse_numbers
from longhippo.io.text import listed, suggestion

EVERYONE = "all"
# Columns of these names are categories, even where they hold numbers.
_SITE = re.compile(
    r"((study|scan|scanning|imaging|mri?)_?)?(site|cent(er|re)|scanner)_?(id|name|code|model)?"
)
_GENOTYPE = re.compile(r"apoe_?(genotype)?")
# The best word comes first. Each is matched against a whole name in lower case, with no spaces or hyphens.
_REFERENCE_WORDS = (
    r"(healthy|normal|elderly|older|old|young|matched|agematched)*(control|ctrl|ctl|ctr|con|cont|cntrl)s?"
    r"(group|subjects?)?",
    r"cn|cu|nl|hc|nc|nci|hv|hcs|ohc|oc|cog(nitively)?(normal|unimpaired|healthy|intact)|unimpaired"
    r"|no(n|t)?(demented|impaired)|no(dementia|cognitiveimpairment|impairment)|nd|normalcognition"
    r"|(healthy|normal)(elderly|older|old|aging|ageing|adults?|volunteers?)*|unaffected|cdr0",
    r"placebo|sham|untreated|reference",
    r"no(n|t)?carriers?|(amyloid|abeta|ab|tau)?neg(ative)?|no|none|false|absent|never|[eε]?3[eε]?3",
)


@dataclass(frozen=True)
class Request:
    """The columns that the user named."""

    group_column: str | None = None
    reference: str | None = None
    covariates: Sequence[str] = ()
    predictors: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Design:
    """Indexed by the people who enter the statistics. Values are numbers, or text for categories.

    `predictors` are by the names that the user gave, and hold only the people who have a value. `sites` has
    the columns that name a site or scanner, and `moved` the people whose visits differ in one of them.
    """

    groups: pd.Series
    reference: str
    covariates: pd.DataFrame
    predictors: dict[str, pd.Series] = field(default_factory=dict)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    moved: Sequence[str] = ()

    @property
    def levels(self) -> list[str]:
        """The reference comes first."""
        return sorted(self.groups.unique(), key=lambda level: (level != self.reference, level))


def read_design(
    bids: Path, icv_mm3: pd.Series, sessions: Sessions, request: Request, notes: list[str]
) -> Design:
    """Read the design of everyone in `icv_mm3`. What is assumed or dropped goes to `notes`."""
    path = find_table(bids, "participants")
    first_visits = sessions.at_first_visit()
    wanted = [name for name in request.covariates if column_name(name) != "icv"]
    asked = [name for name in (request.group_column, *wanted) if name]
    if path.exists():
        table = _participants(path, icv_mm3.index.tolist(), notes)
    elif lacking := [name for name in asked if column_name(name) not in first_visits]:
        raise DatasetError(f"{path} is missing.\nAdd it, with the columns participant_id and {lacking[0]}.")
    else:
        table = pd.DataFrame(index=icv_mm3.index)
    column = "group" if "group" in table else None
    if column and not request.group_column:
        notes.append(f"The groups are those of the column group in {path.name}.")
    if absent := icv_mm3.index.difference(table.index).tolist():
        ending = ": left out of the statistics." if column or asked else "."
        notes.append(f"{path.name} has no row for {listed(absent, 20)}{ending}")
    if not (column or asked):
        table = table.reindex(icv_mm3.index, fill_value="")
    site_columns = [name for name in dict.fromkeys([*table, *first_visits]) if _SITE.fullmatch(name)]
    used = ["age", *map(column_name, [*asked, *request.predictors]), *site_columns]
    table = _with_first_visits(table, first_visits, used, notes)

    column = _column(path, table, request.group_column) if request.group_column else column
    names = list(dict.fromkeys(_column(path, table, name) for name in wanted))
    table = _complete_rows(path, table, [name for name in (column, *names) if name], notes)
    groups = table[column] if column else pd.Series(EVERYONE, table.index)
    icv_mm3 = icv_mm3.reindex(table.index)
    return Design(
        groups=groups,
        reference=choose_reference(path, sorted(set(groups)), request.reference, notes),
        covariates=_covariates(path, table, icv_mm3, names, notes),
        predictors=_predictors(path, table, icv_mm3, request.predictors, notes),
        sites=table[site_columns],
        moved=sorted({label for name in site_columns for label in sessions.changed(name)}),
    )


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


def _with_first_visits(
    table: pd.DataFrame, first_visits: pd.DataFrame, names: list[str], notes: list[str]
) -> pd.DataFrame:
    """Fill what participants.tsv lacks in the named columns."""
    filled = table.copy()
    for name in dict.fromkeys(names):
        if name not in first_visits:
            continue
        given = table.get(name, pd.Series("", table.index, object))
        filled[name] = given.where(given != "", first_visits[name].reindex(table.index, fill_value=""))
        if count := (filled[name] != given).sum():
            notes.append(f"For {count} people, {name} is that of the first visit in their sessions.tsv.")
    return filled


def _column(path: Path, table: pd.DataFrame, name: str) -> str:
    if column_name(name) not in table:
        raise UsageError(f"{path} has no column {name}.\n{suggestion(name, table.columns)}")
    return column_name(name)


def _complete_rows(path: Path, table: pd.DataFrame, needed: list[str], notes: list[str]) -> pd.DataFrame:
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
    return table


def _covariates(
    path: Path, table: pd.DataFrame, icv_mm3: pd.Series, names: list[str], notes: list[str]
) -> pd.DataFrame:
    """Those named, besides icv and age where everyone has a number."""
    values = pd.DataFrame({"icv": icv_mm3})
    if "age" in table and "age" not in names:
        try:
            values["age"] = _numbers("age", table["age"])
        except ValueError:
            values["age"] = np.nan
    for name in sorted(names, key=lambda name: name != "age"):
        values[name] = _numbers_or_categories(path, name, table[name])
    for name in list(values):
        if lacking := values.index[values[name].isna()].tolist():
            notes.append(f"The covariate {name} is not used: {listed(lacking)} lack a number.")
            del values[name]
    return values


def _predictors(
    path: Path, table: pd.DataFrame, icv_mm3: pd.Series, names: Sequence[str], notes: list[str]
) -> dict[str, pd.Series]:
    found = {}
    for column, name in {column_name(name): name for name in names}.items():
        if column == "icv":
            values = icv_mm3.dropna()
        elif column in table:
            values = _numbers_or_categories(path, column, table.loc[table[column] != "", column])
        else:
            notes.append(
                f"The predictor {name} is not tested: {path.name} has no such column. "
                f"{suggestion(name, table.columns)}"
            )
            continue
        lacking = table.index.difference(values.index).tolist()
        if values.empty:
            notes.append(f"The predictor {name} is not tested: it is missing for everyone.")
            continue
        if lacking:
            notes.append(f"The predictor {name} is missing for {listed(lacking, 20)}: tested without them.")
        found[name] = values
    return found


def _numbers(name: str, cells: pd.Series) -> pd.Series:
    """Read a column of numbers. An age of 89+ counts as 89."""
    texts = [cell.removesuffix("+") if name == "age" else cell for cell in cells]
    return pd.Series(parse_numbers(texts, 150 if name == "age" else np.inf), cells.index, float)


def _numbers_or_categories(path: Path, name: str, cells: pd.Series) -> pd.Series:
    """Read a column as numbers or as categories. Numbers with a few words among them are a slip."""
    is_genotype = _GENOTYPE.fullmatch(name) and all(re.fullmatch("[234]{2}", cell) for cell in cells)
    if is_genotype or _SITE.fullmatch(name):
        return _categories(cells)
    try:
        return _numbers(name, cells)
    except ValueError as error:
        if np.mean([bool(re.fullmatch(r"[-+]?[\d.,]+", cell)) for cell in cells]) >= 0.5:
            raise DatasetError(f"{path}, column {name}: {error}") from error
        return _categories(cells)


def _categories(cells: pd.Series) -> pd.Series:
    """Spellings that differ in case alone are one category."""
    return cells.groupby(cells.map(str.casefold)).transform("first").astype(object)


def likely_reference(levels: Sequence[str]) -> str | None:
    """Find the first of `levels` that is named as cohorts name their controls."""
    for words in _REFERENCE_WORDS:
        for level in levels:
            if re.fullmatch(words, re.sub(r"[\s_/()-]", "", level.casefold())):
                return level
    return None


def choose_reference(path: Path, levels: list[str], asked: str | None, notes: list[str]) -> str:
    """Find the reference among the sorted `levels` of the table at `path`, and note how it was found."""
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
    if len(levels) == 1:
        return levels[0]
    if chosen := likely_reference(levels):
        notes.append(f"The reference group is {chosen}. Pass --reference for another.")
        return chosen
    notes.append(
        f"The reference group is {levels[0]}, taken by name: it is the first in alphabetical order, and no "
        "group is named like a control group. Pass --reference to choose."
    )
    return levels[0]
