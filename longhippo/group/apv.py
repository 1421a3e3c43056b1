"""The absolute percent volume change a year between visits in a row: Roy 2016's APV."""

from __future__ import annotations

import itertools
from typing import Any

import pandas as pd
from scipy import stats

from longhippo.group.gather import SERIES
from longhippo.group.trajectories import LEAST_FOR_TEST, Series
from longhippo.results.trend import is_rescan

COLUMNS = [
    *(*SERIES, "group", "against", "n_people", "n_intervals", "median_apv", "lower_quartile"),
    *("upper_quartile", "p_value", "p_intervals"),
]


def apv_table(volumes: pd.DataFrame, all_series: list[Series], levels: list[str]) -> pd.DataFrame:
    """Make apv.tsv: the reference alone, then each group against every one before it."""
    steps = dict(iter(_steps(volumes).groupby(SERIES, sort=False)))
    rows = []
    for series in all_series:
        own = steps.get(tuple(series.key.values()))
        if own is None:
            continue
        first_mm3 = pd.Series(series.lines.intercept, series.people).reindex(own["participant_id"])
        groups = pd.Series(series.groups, series.people).reindex(own["participant_id"])
        apv = 100 * own["mm3_per_year"].to_numpy() / first_mm3.where(first_mm3 > 0)
        by_group = {level: apv[groups == level].dropna() for level in levels}
        rows.append({**series.key, "group": levels[0], **_described(by_group[levels[0]])})
        for against, level in itertools.combinations(levels, 2):
            row = {**series.key, "group": level, "against": against, **_described(by_group[level])}
            rows.append(row | _tests(by_group[level], by_group[against]))
    return pd.DataFrame(rows, columns=COLUMNS)


def _steps(volumes: pd.DataFrame) -> pd.DataFrame:
    """Compute the absolute change over each interval of 90 days or more."""
    rows = volumes.dropna(subset=["years", "volume_mm3"]).sort_values("years", kind="stable")
    steps = rows.groupby(["participant_id", *SERIES], sort=False)[["years", "volume_mm3"]].diff()
    rows = rows.assign(mm3_per_year=steps["volume_mm3"].abs() / steps["years"])
    return rows[steps["years"].notna() & ~is_rescan(steps["years"])]


def _described(apv: pd.Series) -> dict[str, Any]:
    return {
        "n_people": apv.index.nunique(),
        "n_intervals": len(apv),
        "median_apv": apv.median(),
        "lower_quartile": apv.quantile(0.25),
        "upper_quartile": apv.quantile(0.75),
    }


def _tests(apv: pd.Series, other: pd.Series) -> dict[str, float]:
    """Mann and Whitney's test of people's means, and of all intervals as if they were independent."""
    means = [own.groupby(level=0).mean() for own in (apv, other)]
    if min(map(len, means)) < LEAST_FOR_TEST:
        return {}
    return {
        "p_value": stats.mannwhitneyu(*means).pvalue,
        "p_intervals": stats.mannwhitneyu(apv, other).pvalue,
    }
