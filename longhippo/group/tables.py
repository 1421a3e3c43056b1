"""What the tables of statistics share."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from scipy import stats

from longhippo.group.neighbours import is_neighbour
from longhippo.group.stats.mixed import Estimate

OK = "ok"


def with_fdr(table: pd.DataFrame, families: Sequence[str] = ("method",)) -> pd.DataFrame:
    """Fill p_fdr by Benjamini and Hochberg, among the rows that agree in the columns `families`.

    The neighbours are families of their own, so they leave the hippocampus's p_fdr as it is.
    """
    rows = table.assign(neighbour=is_neighbour(table))
    for _, tested in rows[rows["p_value"].notna()].groupby([*families, "neighbour"]):
        table.loc[tested.index, "p_fdr"] = stats.false_discovery_control(tested["p_value"].astype(float))
    return table


def estimate_cells(estimate: Estimate, value_column: str) -> dict[str, float | str]:
    """Give the cells of a row that tests an estimate against 0."""
    return {
        value_column: estimate.value,
        "low": estimate.low,
        "high": estimate.high,
        "p_value": estimate.p_value,
        "error": estimate.error,
        "df": estimate.df,
        "status": OK,
    }
