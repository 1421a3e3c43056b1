"""Whether the rate depends on a number or a category, within the groups and beside the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.group.covariates import Covariates, is_number
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.reference import likely_reference
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import LEAST_FOR_OWN_VARIANCES, NoEstimateError, fit_rates
from longhippo.group.tables import OK, estimate_cells, with_fdr
from longhippo.group.trajectories import LEAST_FOR_TEST, Series
from longhippo.io.tables.columns import column_name
from longhippo.io.text import listed

COLUMNS = [
    *(*SERIES, "predictor", "effect_pct_per_year", "low", "high", "p_value", "p_fdr"),
    *("category", "against", "error", "df", "n_people", "status"),
]
_LEAST_PEOPLE = 5


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column that the rate may depend on.

    `values` are by person. `categories` is empty for a number, and else starts with the reference.
    """

    name: str
    values: pd.Series
    categories: list[str]

    def columns(self, people: pd.Index) -> Array:
        """Code these people's values for the design: the number, or 0 and 1 for each further category."""
        values = self.values.loc[people].to_numpy()[:, None]
        return (values == np.array(self.categories[1:], object) if self.categories else values).astype(float)


def usable_predictors(design: Design, followed: pd.Index, notes: list[str]) -> list[Predictor]:
    """Keep the predictors that vary among the `followed` people, and the categories that are large enough."""
    found = []
    for name, values in design.predictors.items():
        sizes = values[values.index.isin(followed)].value_counts()
        large = [] if is_number(values) else sorted(sizes.index[sizes >= LEAST_FOR_TEST])
        start = f"The predictor {name} is not tested"
        if sizes.sum() < _LEAST_PEOPLE:
            notes.append(f"{start}: too few people have it and were followed; it takes {_LEAST_PEOPLE}.")
        elif len(sizes) < 2:
            notes.append(f"{start}: it is the same for everyone who was followed.")
        elif is_number(values):
            found.append(Predictor(name, values, []))
        elif len(large) < 2:
            notes.append(f"{start}: it needs two categories of {LEAST_FOR_TEST} people who were followed.")
        else:
            if small := sorted(set(values) - set(large)):
                notes.append(f"The predictor {name} is tested without {listed(small)}: too few people.")
            reference = likely_reference(large) or large[0]
            large.sort(key=lambda category: category != reference)
            found.append(Predictor(name, values[values.isin(large)], large))
    return found


def predictor_table(
    all_series: list[Series],
    predictors: list[Predictor],
    levels: list[str],
    covariates: Covariates,
    notes: list[str],
) -> pd.DataFrame:
    """Test each predictor in a model of its own, and make predictors.tsv."""
    rows = []
    for predictor in predictors:
        for series in all_series:
            rows += _rows(series, predictor, levels, covariates)
    table = pd.DataFrame(rows, columns=COLUMNS)
    failed = table[table["status"] != OK].drop_duplicates([*SERIES, "predictor"])
    for (name, status), own in failed.groupby(["predictor", "status"]):
        notes.append(
            f"The predictor {name} is not tested in {len(own)} of {len(all_series)} series: {status}."
        )
    return with_fdr(table, ["method", "predictor"])


def _rows(
    series: Series, predictor: Predictor, levels: list[str], covariates: Covariates
) -> list[dict[str, Any]]:
    own, _, numbers = series.of(series.people.isin(predictor.values.index)).with_rates(levels)
    shared = {**series.key, "predictor": predictor.name, "n_people": len(own.people)}
    rows = [
        shared | {"category": category, "against": predictor.categories[0]}
        for category in predictor.categories[1:]
    ] or [shared]
    try:
        effects = _effects(own, numbers, predictor, covariates)
    except NoEstimateError as error:
        return [row | {"status": str(error)} for row in rows]
    return [
        row | estimate_cells(effect, "effect_pct_per_year") for row, effect in zip(rows, effects, strict=True)
    ]


def _effects(series: Series, numbers: Array, predictor: Predictor, covariates: Covariates) -> list[Estimate]:
    followed = series.lines.followed
    if followed.sum() < _LEAST_PEOPLE:
        raise NoEstimateError(f"fewer than {_LEAST_PEOPLE} people were followed for 90 days")
    columns = predictor.columns(series.people)
    others = covariates.of(series.people, but=column_name(predictor.name))
    cells = _cells(numbers, columns, followed) if predictor.categories else numbers
    fit = fit_rates(series.lines, numbers, others, columns, cells)
    return [fit.effect(index) for index in range(columns.shape[1])]


def _cells(groups: Array, categories: Array, followed: Array) -> Array:
    """Who shares variances: each large category of a group, and the rest of that group with its largest."""
    cells = np.unique(np.column_stack([groups, categories]), axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(cells, followed)[cells]
    for group in np.unique(groups):
        own = groups == group
        cells[own & (sizes < 2 * LEAST_FOR_OWN_VARIANCES)] = cells[own][sizes[own].argmax()]
    return cells
