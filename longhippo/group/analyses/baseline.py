"""The groups' volumes at the first visit, adjusted for head size and the covariates."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.group.gather import SERIES
from longhippo.group.influence import deciding_person
from longhippo.group.markup import (
    INTERVAL,
    TESTS,
    VOLUME_METHOD,
    Row,
    leading_rows,
    listing,
    paragraph,
    whole_rows,
)
from longhippo.group.panels import group_boxes
from longhippo.group.parts import Columns, Part, Picture, Section, Sentence, Table, common, estimate_cells
from longhippo.group.series import LEAST_FOR_TEST
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError
from longhippo.group.stats.regression import GroupMeans
from longhippo.group.study import Study

_COLUMNS: Columns = {
    **common(*SERIES, "group", "against"),
    "difference_mm3": "The first volume of group minus that of against, adjusted for the covariates.",
    **common("low", "high", "p_value", "p_fdr", "error", "df"),
    "mean_mm3": "The mean of group, at the study's mean covariates.",
    "mean_against_mm3": "That of against.",
    "difference_pct": "difference_mm3, in % of mean_against_mm3.",
    **common("n_people", "status"),
}


def analyse(study: Study) -> Iterator[Part]:
    """Compare every two groups, in every series. People who were seen once count too."""
    rows = [row for key in study.first_volumes for row in _rows(study, key)]
    table = study.with_fdr(Table.of("baseline", _COLUMNS, rows))
    yield table
    if table.rows["p_value"].isna().all():
        return
    for row in leading_rows(table.rows.dropna(subset="p_value"), VOLUME_METHOD).itertuples():
        study.notes.extend(_deciding(study, (row.hemi, row.structure, row.method), row.group, row.against))
    adjusted = study.baseline_covariates.clause
    yield Sentence(
        f"Baseline volumes were compared by linear regression with a variance for each group{adjusted}."
    )
    yield Section("baseline", "Baseline", "Baseline volumes")
    yield paragraph(
        "The table compares the volumes at the first visit{}. The figure shows them as measured.", adjusted
    )
    yield Picture("baseline", "Each group's volumes at the first visit", partial(_figure, study))
    pair = {"group": "group", "against": "against", "difference, mm³": "difference_mm3"}
    yield from listing(table, {**pair, **INTERVAL, "in %": "difference_pct", **TESTS}, 1, VOLUME_METHOD)


def _fit(study: Study, volumes: pd.Series) -> tuple[GroupMeans, list[str], pd.Index]:
    """Fit the groups that are large enough. Also returns those, and their people."""
    groups = study.design.groups.loc[volumes.index].to_numpy()
    levels = [level for level in study.design.levels if (groups == level).sum() >= LEAST_FOR_TEST]
    if len(levels) < 2:
        raise NoEstimateError(f"fewer than {LEAST_FOR_TEST} people")
    numbers = pd.Index(levels, dtype=object).get_indexer(groups)
    kept = volumes[numbers >= 0]
    covariates = study.baseline_covariates.of(kept.index)
    return GroupMeans(kept.to_numpy(), numbers[numbers >= 0], covariates), levels, kept.index


def _rows(study: Study, key: tuple[str, ...]) -> list[Row]:
    volumes = study.first_volumes[key].dropna()
    sizes = study.design.groups.loc[volumes.index].value_counts()
    rows: list[Row] = [
        dict(zip(SERIES, key, strict=True))
        | {"group": level, "against": against, "n_people": sizes.get(level, 0) + sizes.get(against, 0)}
        | {"status": f"fewer than {LEAST_FOR_TEST} people"}
        for against, level in itertools.combinations(study.design.levels, 2)
    ]
    try:
        fit, levels, _ = _fit(study, volumes)
        for row in (row for row in rows if row["group"] in levels and row["against"] in levels):
            pair = levels.index(row["group"]), levels.index(row["against"])
            row |= estimate_cells(fit.contrast(*pair), "difference_mm3")
            row["mean_mm3"], row["mean_against_mm3"] = (fit.contrast(number).value for number in pair)
            row["difference_pct"] = np.divide(100 * row["difference_mm3"], row["mean_against_mm3"])
    except NoEstimateError as error:
        return [row if "p_value" in row else row | {"status": str(error)} for row in rows]
    return rows


def _deciding(study: Study, key: tuple[str, ...], level: str, against: str) -> Iterator[str]:
    volumes = study.first_volumes[key].dropna()
    fit, levels, people = _fit(study, volumes)
    pair = levels.index(level), levels.index(against)

    def without(label: str) -> Estimate | None:
        rest, remaining, _ = _fit(study, volumes.drop(label))
        return rest.contrast(*pair) if remaining == levels else None

    result = f"the baseline difference of {level} against {against}"
    return deciding_person(result, fit.contrast(*pair), lambda: (fit.influence(*pair), people), without)


def _figure(study: Study) -> Figure | None:
    rows = whole_rows(pd.DataFrame(list(study.first_volumes), columns=SERIES), VOLUME_METHOD)
    by_side = {key[0]: study.first_volumes[key].dropna() for key in rows.itertuples(index=False, name=None)}
    return (
        group_boxes(study, by_side, f"mm³ by {rows['method'].iloc[0]}", same_scale=False) if by_side else None
    )
