"""Each group's yearly rate, by a mixed model of every series of volumes (Iglesias 2016)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.image import Array
from longhippo.io.text import listed
from longhippo.stats.mixed import MixedFit, fit_mixed
from longhippo.stats.trend import is_rescan

COLUMNS = [
    *(*SERIES, "group", "rate_pct_per_year", "p_value", "p_fdr", "rate_low", "rate_high", "p_change"),
    *("intercept_mm3", "slope_mm3_per_year", "slope_error", "df", "n_people", "n_visits", "status"),
]
_LEAST_PEOPLE = 2


def covariate_matrix(design: Design, notes: list[str]) -> pd.DataFrame:
    """Numbers, with a column for each further category. What cannot be estimated is dropped, and named."""
    kept = pd.get_dummies(design.groups, dtype=float).to_numpy()
    columns = [pd.DataFrame(index=design.groups.index)]
    for name, values in design.covariates.items():
        own = (
            values.to_frame()
            if values.dtype == float
            else pd.get_dummies(values, prefix=str(name), drop_first=True, dtype=float)
        )
        if values.nunique() < 2:
            notes.append(f"The covariate {name} is not used: it is the same for everyone.")
            continue
        wider = np.column_stack([kept, (own - own.mean()) / own.std()])
        if wider.shape[1] > len(wider) - 2:
            notes.append(f"The covariate {name} is not used: there are too few people for it.")
        elif np.linalg.matrix_rank(wider, 1e-6) < wider.shape[1]:
            notes.append(f"The covariate {name} is not used: the groups and other covariates determine it.")
        else:
            kept, columns = wider, [*columns, own]
    return pd.concat(columns, axis=1)


def group_rates(
    volumes: pd.DataFrame, design: Design, covariates: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    rows = volumes[volumes["participant_id"].isin(design.groups.index) & (volumes["structure"] != "icv")]
    visits = rows.groupby("participant_id")["session_id"].transform("nunique")
    rows = rows.assign(years=rows["years"].mask(rows["years"].isna() & (visits == 1), 0.0))
    if untimed := rows.loc[rows["years"].isna(), "participant_id"].unique().tolist():
        notes.append(f"The visits of {listed(untimed, 20)} have no times, and are not in the mixed models.")
    results = [
        dict(zip(SERIES, series, strict=True)) | row
        for series, own in rows.groupby(SERIES, sort=False)
        for row in _one_series(own.dropna(subset=["years", "volume_mm3"]), design, covariates)
    ]
    table = pd.DataFrame(results, columns=COLUMNS)
    for _, tested in table[table["p_value"].notna()].groupby("method"):
        table.loc[tested.index, "p_fdr"] = stats.false_discovery_control(tested["p_value"].astype(float))
    for (level, status), own in table[table["status"] != "ok"].groupby(["group", "status"]):
        notes.append(
            f"The group {level} has no rate in {len(own)} of {len(table) // len(design.levels)} series: "
            f"{status}."
        )
    return table


def _one_series(rows: pd.DataFrame, design: Design, covariates: pd.DataFrame) -> list[dict[str, Any]]:
    by_person = rows.groupby("participant_id")["years"]
    followed = design.groups.loc[
        [label for label, span in (by_person.max() - by_person.min()).items() if not is_rescan(span)]
    ]
    levels = [level for level in design.levels if (followed == level).sum() >= _LEAST_PEOPLE]
    groups = rows["participant_id"].map(design.groups)
    results = {
        level: {
            "group": level,
            "n_people": rows.loc[groups == level, "participant_id"].nunique(),
            "n_visits": int((groups == level).sum()),
            "status": f"fewer than {_LEAST_PEOPLE} people were followed for 90 days",
        }
        for level in design.levels
    }
    if levels:
        fit = _fit(rows[groups.isin(levels)], levels, design, covariates)
        for index, level in enumerate(levels):
            against = 0 if index and levels[0] == design.reference else None
            results[level] |= (
                _estimates(fit, index, len(levels), against)
                if fit
                else {"status": "the fit did not converge"}
            )
    return list(results.values())


def _fit(rows: pd.DataFrame, levels: list[str], design: Design, covariates: pd.DataFrame) -> MixedFit | None:
    """The coefficients are each group's intercept, then each group's slope, then the covariates'."""
    person, labels = pd.factorize(rows["participant_id"])
    member = design.groups.loc[labels].to_numpy()[:, None] == np.array(levels, object)
    own = covariates.loc[labels].to_numpy(float)
    own = own[:, np.ptp(own, axis=0) > 0]
    own = (own - own.mean(axis=0)) / own.std(axis=0)
    if np.linalg.matrix_rank(np.hstack([member, own]), 1e-6) < len(levels) + own.shape[1]:
        return None
    maps = np.stack([np.hstack([member, 0 * member, own]), np.hstack([0 * member, member, 0 * own])], axis=1)
    try:
        with np.errstate(all="ignore"):
            fit = fit_mixed(person, rows["years"].to_numpy(), rows["volume_mm3"].to_numpy(), maps)
    except np.linalg.LinAlgError:
        return None
    return fit if fit.converged and (fit.coefficients[: len(levels)] > 0).all() else None


def _estimates(fit: MixedFit, group: int, groups: int, reference: int | None) -> dict[str, Any]:
    unit: Array = np.eye(len(fit.coefficients))
    intercept, slope = fit.coefficients[group], fit.contrast(unit[groups + group])
    rate = 100 * slope.value / intercept
    margin = fit.contrast(
        (100 * unit[groups + group] - rate * unit[group]) / intercept
    ).margin  # Delta method.
    return {
        "rate_pct_per_year": rate,
        "p_value": np.nan
        if reference is None
        else fit.contrast(unit[groups + group] - unit[groups + reference]).p_value,
        "rate_low": rate - margin,
        "rate_high": rate + margin,
        "p_change": slope.p_value,
        "intercept_mm3": intercept,
        "slope_mm3_per_year": slope.value,
        "slope_error": slope.error,
        "df": slope.df,
        "status": "ok",
    }
