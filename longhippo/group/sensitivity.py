"""The rates without the people whose scans give cause for doubt."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longhippo.group.covariates import Covariates
from longhippo.group.design import Design
from longhippo.group.gather import SERIES, Gathered
from longhippo.group.rates import Rates, fit_series
from longhippo.group.tables import OK
from longhippo.group.trajectories import LEAST_FOR_RATE, LEAST_FOR_TEST, Series
from longhippo.results.qc.neighbours import NEIGHBOUR_RULES
from longhippo.segmentation.neighbours.structures import NAMES

COLUMNS = [
    *(*SERIES, "group", "without", "n_people", "rate_pct_per_year", "rate_low", "rate_high"),
    *("difference_pct_per_year", "low", "high", "p_value", "p_unlike_others", "status"),
]
NOBODY = "nobody"
SCANNER_CHANGE = "scanner change"
CHECK = "check"
EARLIER_RESULTS = "earlier results"


def doubtful_people(gathered: Gathered, design: Design, neighbours: bool = False) -> dict[str, pd.Index]:
    """List, by cause, the people of the design whom it touches.

    The checks of the neighbours count only for the `neighbours`.
    """
    people = design.groups.index
    qc = gathered.qc if neighbours else gathered.qc[~gathered.qc["metric"].isin(NEIGHBOUR_RULES)]
    changed = qc.loc[(qc["metric"] == "protocol_changes") & (qc["value"] > 0), "participant_id"]
    flagged = qc.loc[qc["status"] != "pass", "participant_id"]
    doubts = {
        SCANNER_CHANGE: people[people.isin([*changed, *design.moved])],
        CHECK: people[people.isin(flagged)],
    }
    earlier = people[people.isin(gathered.earlier)]
    return doubts | ({EARLIER_RESULTS: earlier} if 0 < len(earlier) < len(people) else {})


def sensitivity_table(
    models: list[Rates], gathered: Gathered, design: Design, covariates: Covariates
) -> pd.DataFrame:
    """Make the rows of sensitivity.tsv; none if nobody is in doubt."""
    levels = design.levels
    doubts = {neighbours: doubtful_people(gathered, design, neighbours) for neighbours in (False, True)}
    rows: list[dict[str, Any]] = []
    for model in models:
        own_doubts = doubts[model.series.key["structure"] in NAMES]
        causes = {cause: people for cause, people in own_doubts.items() if len(people)}
        if not causes:
            continue
        rows += [_row(model, level, levels[0], NOBODY) for level in levels]
        for cause, people in causes.items():
            dropped = model.series.people.isin(people)
            rest = fit_series(model.series.of(~dropped), levels, covariates)
            for level in levels:
                unlike = _p_unlike(model.series, level, dropped)
                rows.append(_row(rest, level, levels[0], cause) | {"p_unlike_others": unlike})
    return pd.DataFrame(rows, columns=COLUMNS)


def _row(model: Rates, level: str, reference: str, cause: str) -> dict[str, Any]:
    row: dict[str, Any] = {
        **model.series.key,
        "group": level,
        "without": cause,
        "n_people": int((model.series.groups == level).sum()),
        "status": model.obstacle([level], LEAST_FOR_RATE) or OK,
    }
    if rate := model.rate(level):
        row |= {"rate_pct_per_year": rate.value, "rate_low": rate.low, "rate_high": rate.high}
    if difference := model.difference(level, reference):
        row |= {"difference_pct_per_year": difference.value, "p_value": difference.p_value}
        row |= {"low": difference.low, "high": difference.high}
    return row


def _p_unlike(series: Series, level: str, dropped: np.ndarray) -> float:
    """Kolmogorov and Smirnov's test of the dropped people's own rates against the rest of their group's."""
    members = (series.groups == level) & series.lines.followed & (series.lines.intercept > 0)
    lines = series.lines.of(members)
    rates = lines.slope / lines.intercept
    own = dropped[members]
    if min(own.sum(), (~own).sum()) < LEAST_FOR_TEST:
        return np.nan
    return float(stats.ks_2samp(rates[own], rates[~own]).pvalue)
