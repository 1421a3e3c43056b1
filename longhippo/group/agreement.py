"""Two methods, or two runs with other settings, compared person by person."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longhippo.group.gather import SERIES
from longhippo.group.trajectories import LEAST_FOR_TEST

COLUMNS = [
    *(*SERIES, "against", "run", "measure", "n_people", "mean", "mean_against", "difference", "low", "high"),
    *("p_value", "p_wilcoxon", "n_lower", "r"),
]
MEASURES = ["rate_pct_per_year", "abs_difference_pct", "dice", "cov_pct"]


def person_measures(change: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Collect each person's `MEASURES` in each series, from their change and their rescans."""
    keys = ["participant_id", *SERIES]
    rates = change[[*keys, MEASURES[0]]]
    rescans = pairs.loc[pairs["structure"] != "icv", [*keys, *MEASURES[1:]]]
    return rates.merge(rescans, how="outer", on=keys)


def agreement_table(measures: pd.DataFrame, other_runs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Make agreement.tsv: every two methods of this run, and each method against each other run."""
    ours = _by_series(measures)
    rows = []
    for key, other in itertools.combinations(ours, 2):
        if key[:2] == other[:2]:
            rows += _rows(key, ours[key], ours[other], {"against": other[2]})
    for run, run_measures in other_runs.items():
        for key, theirs in _by_series(run_measures).items():
            if key in ours:
                rows += _rows(key, ours[key], theirs, {"against": key[2], "run": run})
    return pd.DataFrame(rows, columns=COLUMNS)


def _by_series(measures: pd.DataFrame) -> dict[tuple[str, ...], pd.DataFrame]:
    return dict(iter(measures.set_index("participant_id").groupby(SERIES)))


def _rows(
    key: tuple[str, ...], ours: pd.DataFrame, theirs: pd.DataFrame, names: dict[str, str]
) -> list[dict[str, Any]]:
    rows = []
    for measure in MEASURES:
        both = pd.concat([ours[measure], theirs[measure]], axis=1, join="inner").dropna().to_numpy(float)
        if len(both) >= LEAST_FOR_TEST:
            row = dict(zip(SERIES, key, strict=True)) | names | {"measure": measure}
            rows.append(row | _paired(both[:, 0], both[:, 1]))
    return rows


def _paired(first: np.ndarray, second: np.ndarray) -> dict[str, Any]:
    differences = first - second
    row = {
        "n_people": len(first),
        "mean": first.mean(),
        "mean_against": second.mean(),
        "difference": differences.mean(),
        "n_lower": int((differences < 0).sum()),
    }
    if min(first.std(), second.std()) > 1e-9:
        row["r"] = np.corrcoef(first, second)[0, 1]
    if differences.std() > 1e-9:
        test = stats.ttest_1samp(differences, 0)
        row["low"], row["high"] = test.confidence_interval()
        row["p_value"] = test.pvalue
        row["p_wilcoxon"] = stats.wilcoxon(differences[differences != 0]).pvalue
    return row
