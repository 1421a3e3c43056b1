"""Who is in which group, and their covariates and predictors."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from longhippo.core.errors import DatasetError, UsageError
from longhippo.group.screening import SITE
from longhippo.group.variables import Variables
from longhippo.io.tables.columns import column_name
from longhippo.io.text import listed, suggestion

EVERYONE = "all"
# The fraction of people who may lack an age that nobody asked for.
_MOST_WITHOUT_AGE = 0.25
# A few whole numbers that are larger, such as head sizes in a small study, are no codes.
_LARGEST_CODE = 10_000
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
    visit_column: str | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """Indexed by the people who enter the statistics. Values are numbers, or text for categories.

    `assigned` has the groups of those who are left out too, and `incomplete` says why some are. `predictors`
    are by the names that the user gave, and `described` holds age and sex; both lack those with no value.
    `sites` has the columns that name a site or scanner, and `moved` the people whose visits differ in one.
    `visits` has each measured visit's label, and `sentences` say for the methods text which values were used.
    """

    groups: pd.Series
    assigned: pd.Series
    incomplete: dict[str, str]
    reference: str
    covariates: pd.DataFrame
    predictors: dict[str, pd.Series]
    described: dict[str, pd.Series]
    sites: pd.DataFrame
    moved: Sequence[str]
    visits: pd.DataFrame
    sentences: list[str]

    @property
    def levels(self) -> list[str]:
        """The reference comes first."""
        return sorted(self.groups.unique(), key=lambda level: (level != self.reference, level))


def read_design(variables: Variables, everyone: pd.Index, icv_mm3: pd.Series, request: Request) -> Design:
    """Read the design of the people in `icv_mm3`. What is assumed or dropped goes to the variables' notes."""
    column = _column(variables, request.group_column) if request.group_column else None
    if column is None and "group" in variables.names:
        column = "group"
        variables.notes.append(
            f"The groups are those of the column group in {variables.path_of(column).name}."
        )
    assigned = variables.first(column, categories=True) if column else pd.Series(EVERYONE, everyone, object)
    names = [_column(variables, name) for name in request.covariates if column_name(name) != "icv"]
    named = {name: variables.first(name) for name in names}
    incomplete = _incomplete(variables, icv_mm3.index, ({column: assigned} if column else {}) | named)
    people = icv_mm3.index.difference(list(incomplete))
    groups = assigned.loc[people]
    described = described_people(variables, people)
    sites = dict(_if_readable(variables, list(filter(SITE.fullmatch, variables.names)), people))
    covariates = _covariates(groups, icv_mm3, described.get("age"), named, variables.notes)
    predictors = dict(_predictors(variables, request.predictors, icv_mm3[people]))
    used = [
        name
        for name in (*covariates, *map(column_name, predictors))
        if name != "icv" and name in variables.names
    ]
    return Design(
        groups=groups,
        assigned=assigned,
        incomplete=incomplete,
        reference=_reference(variables, column, sorted(set(groups)), request.reference),
        covariates=covariates,
        predictors=predictors,
        described=described,
        sites=pd.DataFrame(sites, people, dtype=object).fillna(""),
        moved=sorted({label for name in sites for label in _moved(variables, name, people)}),
        visits=_visit_labels(variables, request.visit_column),
        sentences=list(_sentences(variables, column, used, list(predictors), people)),
    )


def described_people(variables: Variables, people: pd.Index) -> dict[str, pd.Series]:
    """Read the age and the sex of those who have them."""
    return dict(_if_readable(variables, ["age", "sex"], people))


def _column(variables: Variables, name: str) -> str:
    if column_name(name) in variables.names:
        return column_name(name)
    path = variables.participants
    if not path.exists():
        raise DatasetError(f"{path} is missing.\nAdd it, with the columns participant_id and {name}.")
    raise UsageError(
        f"{path} has no column {name}, nor has any other table.\n{suggestion(name, variables.names)}"
    )


def _incomplete(variables: Variables, people: pd.Index, needed: dict[str, pd.Series]) -> dict[str, str]:
    """Say who lacks what the statistics need."""
    table = variables.participants.name
    reasons: dict[str, str] = {}
    if variables.participants.exists() and (
        absent := [x for x in people if x not in variables.listed_people]
    ):
        ending = ": left out of the statistics." if needed else "."
        variables.notes.append(f"{table} has no row for {listed(absent, 20)}{ending}")
        reasons |= dict.fromkeys(absent if needed else [], f"with no row in {table}")
    if len(reasons) == len(people):
        raise UsageError(
            f"{variables.participants} names nobody who has results.\nCheck its participant_id column."
        )
    for name, values in needed.items():
        path = variables.path_of(name)
        if blank := people.difference([*values.index, *reasons]).tolist():
            reasons |= dict.fromkeys(blank, f"with no {name}")
            variables.notes.append(
                f"{path.name} has no {name} for {listed(blank, 20)}: left out of the statistics."
            )
        if len(reasons) == len(people):
            raise UsageError(
                f"{path}: the column {name} is empty for everyone.\nFill it in, or do not ask for it."
            )
    return reasons


def _if_readable(variables: Variables, names: list[str], people: pd.Index) -> Iterator[tuple[str, pd.Series]]:
    """Read columns that nobody asked for, so that a fault in one stops nothing."""
    for name in (name for name in names if name in variables.names):
        try:
            values = variables.first(name)
        except DatasetError as error:
            variables.notes.append(f"The column {name} is not used. {error}")
            continue
        if name == "age" and values.dtype != float:
            variables.notes.append("The column age is not used unless you name it: it holds no numbers.")
        else:
            yield name, values[values.index.isin(people)]


def _covariates(
    groups: pd.Series,
    icv_mm3: pd.Series,
    age: pd.Series | None,
    named: dict[str, pd.Series],
    notes: list[str],
) -> pd.DataFrame:
    """Collect those that were named, besides icv and age."""
    values = pd.DataFrame({"icv": icv_mm3, **({} if age is None else {"age": age}), **named}).loc[
        groups.index
    ]
    if "age" in values and 0 < values["age"].isna().mean() <= _MOST_WITHOUT_AGE:
        filled = values["age"].fillna(values["age"].groupby(groups).transform("mean"))
        if filled.notna().all():
            lacking = listed(values.index[values["age"].isna()], 20)
            notes.append(f"There is no age for {lacking}: the mean age of their group stands in for it.")
            values["age"] = filled
    for name in list(values):
        if absent := values.index[values[name].isna()].tolist():
            cure = " --covariates age adjusts for it without them." if name == "age" else ""
            notes.append(f"The covariate {name} is not used: {listed(absent)} lack a number.{cure}")
            del values[name]
        else:
            _note_codes(values[name], notes)
    return values


def _predictors(
    variables: Variables, names: Sequence[str], icv_mm3: pd.Series
) -> Iterator[tuple[str, pd.Series]]:
    notes = variables.notes
    for column, name in {column_name(name): name for name in names}.items():
        start = f"The predictor {name} is"
        if column == "icv":
            values = icv_mm3.dropna()
        elif column in variables.names:
            values = variables.first(column)
            _note_codes(values, notes)
        elif score := _score_of(variables, column):
            values = variables.yearly_change(score)
        else:
            notes.append(
                f"{start} not tested: no table has such a column. {suggestion(name, variables.names)}"
            )
            continue
        values = values[values.index.isin(icv_mm3.index)]
        if values.empty:
            notes.append(f"{start} not tested: it is missing for everyone.")
            continue
        if lacking := icv_mm3.index.difference(values.index).tolist():
            notes.append(f"{start} missing for {listed(lacking, 20)}: tested without them.")
        if (
            column in variables.names
            and column != "age"
            and values.dtype == float
            and variables.changed(column)
        ):
            notes.append(
                f"{start} that of the first visit. --predictors {column}_change tests its yearly change."
            )
        yield name, values


def _score_of(variables: Variables, column: str) -> str | None:
    """Find the column whose change a name such as ``mmse_change`` asks for."""
    score = column.removesuffix("_change")
    return score if score in variables.names and column not in variables.names else None


def _note_codes(values: pd.Series, notes: list[str]) -> None:
    distinct = values.unique()
    if values.dtype != float or not 3 <= len(distinct) <= 6:
        return
    if (distinct % 1 == 0).all() and abs(distinct).max() < _LARGEST_CODE:
        notes.append(
            f"The column {values.name} is read as a number. If its {len(distinct)} values are categories, "
            "give their Levels in the JSON beside the table."
        )


def _moved(variables: Variables, name: str, people: pd.Index) -> list[str]:
    """List, and note, the people whose site or scanner changes."""
    moves = {label: move for label, move in variables.changed(name).items() if label in people}
    if moves:
        kinds = [f"{old} to {new}" for (old, new), _ in Counter(moves.values()).most_common()]
        check = (
            "sensitivity.tsv has the rates without them"
            if len(moves) < len(people)
            else "compare groups only"
        )
        variables.notes.append(
            f"Warning: the {name} changes between visits for {len(moves)} of {len(people)} people "
            f"({listed(kinds, 4)}). A covariate cannot adjust for that, and a step in volume would read as "
            f"atrophy or growth: {check}."
        )
    return list(moves)


def _visit_labels(variables: Variables, column: str | None) -> pd.DataFrame:
    visits = variables.visits
    if column is None or column_name(column) == "session_id":
        return visits.assign(visit=visits["session_id"])
    labels = variables.by_visit(_column(variables, column), categories=True)
    if labels.empty:
        raise UsageError(
            f"--visit-column {column} has a value for no measured visit.\n"
            "Give it in sessions.tsv, for each session."
        )
    return visits.merge(labels.rename(columns={"value": "visit"}), how="left")


def _sentences(
    variables: Variables, group: str | None, used: list[str], predictors: list[str], people: pd.Index
) -> Iterator[str]:
    if group and len(variables.by_visit(group, categories=True)):
        count = len(people.intersection(list(variables.changed(group, categories=True))))
        source = (
            "participants.tsv" if variables.path_of(group) == variables.participants else "their first visit"
        )
        changed = f"the {group} of {count} of {len(people)} people changed between visits"
        if count:
            variables.notes.append(f"Everyone stays in the group of {source}, but {changed}.")
        yield f"People stayed in the group of {source}; {changed}."
    of_visits = [name for name in dict.fromkeys(used) if variables.path_of(name) != variables.participants]
    if varying := [name for name in of_visits if variables.changed(name)]:
        yield f"For {listed(varying, 30)}, the value at the first visit was used."
    for name in predictors:
        if score := _score_of(variables, column_name(name)):
            yield (
                f"The predictor {name} was the least-squares slope of {score} over a person's visits, per "
                "year."
            )


def likely_reference(levels: Sequence[str]) -> str | None:
    """Find the first of `levels` that is named as cohorts name their controls."""
    for words in _REFERENCE_WORDS:
        for level in levels:
            if re.fullmatch(words, re.sub(r"[\s_/()-]", "", level.casefold())):
                return level
    return None


def _reference(variables: Variables, column: str | None, levels: list[str], asked: str | None) -> str:
    """Find the reference among the sorted `levels`, and note how it was found."""
    folded = [level.casefold() for level in levels]
    if twins := [level for level in levels if folded.count(level.casefold()) > 1]:
        path = variables.path_of(column or "")
        raise DatasetError(
            f"{path} has the groups {listed(twins)}, which differ in case alone.\nSpell each one way."
        )
    known = variables.column(column or "")
    if asked is not None:
        for name in (asked.casefold(), known.label_of(asked).casefold()):
            if name in folded:
                return levels[folded.index(name)]
        raise UsageError(
            f"--reference {asked} is the group of nobody who has results.\n{suggestion(asked, levels)}"
        )
    if len(levels) == 1:
        return levels[0]
    by_meaning = {known.levels.get(level.casefold(), level): level for level in levels}
    if chosen := likely_reference(levels) or by_meaning.get(likely_reference(list(by_meaning)) or ""):
        variables.notes.append(f"The reference group is {chosen}. Pass --reference for another.")
        return chosen
    variables.notes.append(
        f"The reference group is {levels[0]}, taken by name: it is the first in alphabetical order, and no "
        "group is named like a control group. Pass --reference to choose."
    )
    return levels[0]
