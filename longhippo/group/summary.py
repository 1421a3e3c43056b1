"""The people's own rates, group by group, as Das 2012 and Chincarini 2016 print them. Nothing is adjusted."""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy import stats

from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.trajectories import LEAST_FOR_TEST

COLUMNS = [
    *(*SERIES, "group", "n_people", "mean_rate", "sd_rate", "p_change", "p_value"),
    *("mean_first_mm3", "sd_first_mm3", "mean_slope_mm3", "sd_slope_mm3", "r_slope_volume", "p_slope_volume"),
]
_DESCRIBED = {"rate": "rate_pct_per_year", "first_mm3": "first_mm3", "slope_mm3": "slope_mm3_per_year"}


def summary_table(change: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Make summary.tsv from the people's own rates.

    With several groups, a row with no group holds everyone.
    """
    rows = []
    for series, own in change.dropna(subset=list(_DESCRIBED.values())).groupby(SERIES, sort=False):
        key = dict(zip(SERIES, series, strict=True))
        controls = own.loc[own["group"] == design.reference, "rate_pct_per_year"]
        for level in design.levels:
            people = own[own["group"] == level]
            row = key | {"group": level} | _described(people)
            if level != design.reference and _testable(controls) and _testable(people["rate_pct_per_year"]):
                row["p_value"] = stats.ttest_ind(
                    people["rate_pct_per_year"], controls, equal_var=False
                ).pvalue
            rows.append(row)
        if len(design.levels) > 1:
            rows.append(key | _described(own))
    return pd.DataFrame(rows, columns=COLUMNS)


def _testable(values: pd.Series) -> bool:
    return len(values) >= LEAST_FOR_TEST and values.std() > 1e-6


def _described(people: pd.DataFrame) -> dict[str, Any]:
    row: dict[str, Any] = {"n_people": len(people)}
    for name, column in _DESCRIBED.items():
        row[f"mean_{name}"] = people[column].mean()
        row[f"sd_{name}"] = people[column].std()
    if _testable(people["rate_pct_per_year"]):
        row["p_change"] = stats.ttest_1samp(people["rate_pct_per_year"], 0).pvalue
    if _testable(people["slope_mm3_per_year"]) and _testable(people["first_mm3"]):
        correlation = stats.pearsonr(people["slope_mm3_per_year"], people["first_mm3"])
        row |= {"r_slope_volume": correlation.statistic, "p_slope_volume": correlation.pvalue}
    return row
