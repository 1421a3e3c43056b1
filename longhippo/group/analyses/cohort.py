"""Who was left out and why, and a paper's Table 1 of those who remain."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from longhippo.core.structures import WHOLE
from longhippo.group.covariates import is_number
from longhippo.group.gather import SERIES
from longhippo.group.markup import SIDES, VOLUME_METHOD, Row, grid, heading, headline, paragraph
from longhippo.group.parts import Columns, Part, Section, Sentence, Table, common
from longhippo.group.study import Study
from longhippo.io.text import listed

_GROUP = "The group; n/a for all people together."
_NO_GROUP = "(no group)"
_FLOW: Columns = {
    "step": "in the study, then each kind of left out, then included, which is their difference. The "
    "included are followed or not followed.",
    "reason": "Why these people are left out.",
    "group": f"{_GROUP} People who have none are in {_NO_GROUP}.",
    **common("n_people"),
}
_TABLE_1: Columns = {
    "characteristic": "What is described. Covariates and volumes are those of the first visit, as measured.",
    "category": "The category that is counted; n/a for a number.",
    "group": _GROUP,
    "n_people": "People in that category, or with that number.",
    "percent": "Their percentage of the group's included people.",
    "mean": "The mean of the number.",
    "sd": "Its SD.",
    "median": "Its median.",
    "minimum": "Its smallest value.",
    "maximum": "Its largest value.",
    "summary": "As a paper prints it: mean (SD), or people (percent).",
}
_HEAD_SIZE = {
    "skull": "Intracranial volume was estimated from the outer surface of the skull.",
    "template": "Intracranial volume was estimated from the affine registration to the template.",
}
_FOLLOWED = "followed for 90 days or more"
_MOST_CATEGORIES_SHOWN = 8


def analyse(study: Study) -> Iterator[Part]:
    """Count the people at each step from the data set to the rates, and describe each group."""
    flow = Table.of("flow", _FLOW, _flow(study))
    table = Table.of("table1", _TABLE_1, _table_1(study))
    yield from (flow, table, Section("cohort", "Cohort", "Who is in the statistics"))
    gone = flow.rows[flow.rows["group"].isna() & flow.rows["reason"].notna()]
    reasons = [f"{row.n_people} {row.reason}" for row in gone.itertuples()]
    count = gone["n_people"].sum()
    left_out = (
        f"{count} {'was' if count == 1 else 'were'} left out ({listed(reasons, 30)})"
        if count
        else "none was left out"
    )
    included = len(study.design.groups)
    yield Sentence(
        f"Of {len(study.people)} people, {left_out}. Of the {included} included, {len(study.followed)} were "
        f"{_FOLLOWED}."
    )
    yield from map(Sentence, study.design.sentences)
    yield Sentence(_HEAD_SIZE[study.gathered.head_source])
    without_skull = study.gathered.head_sizes_mm3["skull"].isna()
    if without_skull.any() and (study.gathered.tables["qc"]["metric"] == "brain_fit").any():
        study.notes.append(
            f"No skull was found in {listed(without_skull.index[without_skull])}, so everyone's head size is "
            "icv, the template's fit. It shrinks with an atrophic brain, which hides some loss of volume."
        )
    yield _by_group(
        flow, flow.rows["step"] + (", " + flow.rows["reason"].astype("string")).fillna(""), "n_people"
    )
    yield heading("Table 1")
    yield paragraph(
        "Cells hold the mean (SD), or the number of people (%). <code>group/table1.tsv</code> has more."
    )
    categories = table.rows.groupby("characteristic")["category"].transform("nunique")
    shown = table.rows[categories <= _MOST_CATEGORIES_SHOWN]
    names = shown["characteristic"] + (": " + shown["category"].astype("string")).fillna("")
    yield _by_group(replace(table, rows=shown), names, "summary")


def _by_group(table: Table, names: pd.Series, value: str) -> Part:
    """Show a column for each group. They are numbered, as a group may have any name."""
    numbers, groups = pd.factorize(table.rows["group"], use_na_sentinel=False)
    cells = table.rows[value].groupby([names.astype(str), numbers.astype(str)], sort=False).first().unstack()
    headings = {
        group if isinstance(group, str) else "everyone ": str(number) for number, group in enumerate(groups)
    }
    return grid(cells.loc[names.unique()].reset_index(names="name"), {"": "name", **headings})


def _flow(study: Study) -> Iterator[Row]:
    people = study.people.astype({"assigned_group": object}).fillna({"assigned_group": _NO_GROUP})
    levels = study.design.levels
    levels += sorted(set(people["assigned_group"]) - set(levels))
    included = people["left_out"] == ""
    followed = people.index.isin(study.followed)
    # What follows a colon are a reviewer's words, and "failed" names the checks.
    kinds = (
        people["left_out"].str.replace(r"^failed .*", "with a failed check", regex=True).str.partition(":")[0]
    )
    steps = [
        ("in the study", None, people),
        *(("left out", reason, gone) for reason, gone in people[~included].groupby(kinds)),
        ("included", None, people[included]),
        (_FOLLOWED, None, people[included & followed]),
        ("not followed, so without a rate", None, people[included & ~followed]),
    ]
    for step, reason, chosen in steps:
        for level in [*levels, None]:
            count = len(chosen) if level is None else (chosen["assigned_group"] == level).sum()
            yield {"step": step, "reason": reason, "group": level, "n_people": int(count)}


def _table_1(study: Study) -> Iterator[Row]:
    groups = study.design.groups
    members: dict[str | None, pd.Index] = {
        level: groups.index[groups == level] for level in study.design.levels
    }
    members |= {None: groups.index} if len(members) > 1 else {}
    counted = {"people included": groups.index, f"people {_FOLLOWED}": study.followed}
    for name, chosen in counted.items():
        for level, people in members.items():
            yield {"characteristic": name, "group": level} | _count(people.isin(chosen).sum(), len(people))
    for name, values in _characteristics(study):
        if is_number(values):
            digits = _digits(values.abs().max())
            for level, people in members.items():
                yield {"characteristic": name, "group": level} | _describe(
                    values.reindex(people).dropna(), digits
                )
            continue
        filled = values.reindex(groups.index).fillna("not known")
        for category in sorted(set(filled)):
            for level, people in members.items():
                count = _count((filled[people] == category).sum(), len(people))
                yield {"characteristic": name, "category": category, "group": level} | count


def _characteristics(study: Study) -> Iterator[tuple[str, pd.Series]]:
    design = study.design
    years = study.visits.groupby("participant_id")["years"]
    yield "visits", years.size().astype(float)
    yield "follow-up of those followed, years", (years.max() - years.min()).loc[study.followed]
    columns = {**design.described, **dict(design.covariates.drop(columns="icv", errors="ignore").items())}
    yield from (columns | design.predictors | design.described).items()
    yield "intracranial volume, ml", study.gathered.icv_mm3 / 1000
    keys = pd.DataFrame(list(study.first_volumes), columns=SERIES)
    for structure, rows in keys.groupby("structure", sort=False):
        if structure == WHOLE or structure not in study.gathered.subfields:
            method = headline(rows["method"], VOLUME_METHOD)
            for hemi in rows.loc[rows["method"] == method, "hemi"]:
                name = ", ".join(filter(None, [structure.replace("_", " "), SIDES.get(hemi)]))
                yield (
                    f"baseline volume of {name}, mm³ by {method}",
                    study.first_volumes[hemi, structure, method],
                )


def _count(count: int, total: int) -> Row:
    return {"n_people": count, "percent": 100 * count / total, "summary": f"{count} ({count / total:.0%})"}


def _digits(largest: float) -> int:
    """Choose the decimals that show at least two digits of the largest value."""
    return 0 if not 0 < largest < 200 else max(1 - math.floor(math.log10(largest)), 1)


def _describe(values: pd.Series, digits: int) -> Row:
    row = {"n_people": len(values), "mean": values.mean(), "sd": values.std(), "median": values.median()}
    mean, sd = (f"{round(row[name], digits) + 0.0:.{digits}f}" for name in ("mean", "sd"))
    summary = f"{mean} ({sd})" if len(values) > 1 else mean if len(values) else "n/a"
    return row | {"minimum": values.min(), "maximum": values.max(), "summary": summary}
