"""The people's own rates, group by group, as the papers print them. Nothing is adjusted.

summary.tsv follows Das 2012 and Chincarini 2016, and apv.tsv is Roy 2016's absolute percent volume change.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy import stats

from longhippo.group.gather import SERIES
from longhippo.group.markup import Row
from longhippo.group.parts import Columns, Part, Table, common
from longhippo.group.series import LEAST_FOR_TEST
from longhippo.group.study import Study
from longhippo.results.trend import is_rescan

_SUMMARY: Columns = {
    **common(*SERIES),
    "group": "The group; n/a for all groups together.",
    **common("n_people", "mean_rate", "sd_rate"),
    "p_change": "Two-sided one-sample t-test of the people's rates.",
    "p_value": "Welch's two-sided t-test of the people's rates against the reference's. No covariates.",
    "mean_first_mm3": "The mean volume at the first visit.",
    "sd_first_mm3": "Its SD.",
    "mean_slope_mm3": "The mean of rate times first volume, in mm³ a year.",
    "sd_slope_mm3": "Its SD.",
    "r_slope_volume": "Pearson's correlation of that slope with the first volume.",
    "p_slope_volume": "Two-sided, of that correlation.",
}
_APV: Columns = {
    **common(*SERIES, "group", "against", "n_people"),
    "n_intervals": "Intervals of 90 days or more between two visits in a row.",
    "median_apv": "The median absolute change over those, in % of the fitted first volume a year.",
    "lower_quartile": "Its 25th percentile.",
    "upper_quartile": "Its 75th percentile.",
    "p_value": "Two-sided Mann-Whitney test of the people's mean APVs.",
    "p_intervals": "The same over all intervals, as in Roy 2016. One person's intervals are not "
    "independent, so it is too small.",
}
_DESCRIBED = {"rate": "rate_pct_per_year", "first_mm3": "first_mm3", "slope_mm3": "slope_mm3_per_year"}


def analyse(study: Study) -> Iterator[Part]:
    """Describe each group's people."""
    yield Table.of("summary", _SUMMARY, _summary_rows(study))
    yield Table.of("apv", _APV, _apv_rows(study))


def _summary_rows(study: Study) -> Iterator[Row]:
    """With several groups, a row with no group holds everyone."""
    design = study.design
    for series, everyone in study.change.dropna(subset=list(_DESCRIBED.values())).groupby(SERIES, sort=False):
        key = dict(zip(SERIES, series, strict=True))
        controls = everyone.loc[everyone["group"] == design.reference, "rate_pct_per_year"]
        for level in design.levels:
            people = everyone[everyone["group"] == level]
            rates = people["rate_pct_per_year"]
            row = key | {"group": level} | _described(people)
            if level != design.reference and _testable(controls) and _testable(rates):
                row["p_value"] = stats.ttest_ind(rates, controls, equal_var=False).pvalue
            yield row
        if len(design.levels) > 1:
            yield key | _described(everyone)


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


def _apv_rows(study: Study) -> Iterator[Row]:
    """Describe the reference alone, then test each group against every one before it."""
    levels = study.design.levels
    all_steps = dict(iter(_steps(study.gathered.volumes_with_both).groupby(SERIES, sort=False)))
    for series in study.series:
        steps = all_steps.get(tuple(series.key.values()))
        if steps is None:
            continue
        first_mm3 = pd.Series(series.lines.intercept, series.people).reindex(steps["participant_id"])
        groups = pd.Series(series.groups, series.people).reindex(steps["participant_id"])
        apv = 100 * steps["mm3_per_year"].to_numpy() / first_mm3.where(first_mm3 > 0)
        by_group = {level: apv[groups == level].dropna() for level in levels}
        yield {**series.key, "group": levels[0], **_described_apv(by_group[levels[0]])}
        for against, level in itertools.combinations(levels, 2):
            row = {**series.key, "group": level, "against": against, **_described_apv(by_group[level])}
            yield row | _tests(by_group[level], by_group[against])


def _steps(volumes: pd.DataFrame) -> pd.DataFrame:
    """Compute the absolute change over each interval of 90 days or more."""
    rows = volumes.dropna(subset=["years", "volume_mm3"]).sort_values("years", kind="stable")
    steps = rows.groupby(["participant_id", *SERIES], sort=False)[["years", "volume_mm3"]].diff()
    rows = rows.assign(mm3_per_year=steps["volume_mm3"].abs() / steps["years"])
    return rows[steps["years"].notna() & ~is_rescan(steps["years"])]


def _described_apv(apv: pd.Series) -> dict[str, Any]:
    return {
        "n_people": apv.index.nunique(),
        "n_intervals": len(apv),
        "median_apv": apv.median(),
        "lower_quartile": apv.quantile(0.25),
        "upper_quartile": apv.quantile(0.75),
    }


def _tests(apv: pd.Series, other: pd.Series) -> dict[str, float]:
    """Mann and Whitney's test of people's means, and of all intervals as if they were independent."""
    means = [values.groupby(level=0).mean() for values in (apv, other)]
    if min(map(len, means)) < LEAST_FOR_TEST:
        return {}
    return {
        "p_value": stats.mannwhitneyu(*means).pvalue,
        "p_intervals": stats.mannwhitneyu(apv, other).pvalue,
    }
