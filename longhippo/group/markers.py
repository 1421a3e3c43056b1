"""How well the whole hippocampus's volume and slope tell each group from the reference."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.core.structures import WHOLE
from longhippo.group.covariates import Covariates, is_number
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.stats.classify import (
    MARKERS,
    auc,
    bootstrap_aucs,
    bootstrap_interval,
    cross_validated_scores,
    cut_offs,
    decorrelated,
    hanley_mcneil,
    p_against_chance,
)

COLUMNS = [
    *(*SERIES, "group", "marker", "auc", "auc_low", "auc_high", "p_against_volume", "n_people"),
    *("n_reference", "p_against_slope", "p_against_chance", "auc_given_covariates", "auc_given_volume"),
]
CUT_OFF_COLUMNS = [
    *(*SERIES, "group", "criterion", "rate_pct_per_year", "sensitivity", "specificity", "accuracy", "auc"),
]
LEAST_PEOPLE = 5


@dataclass(frozen=True, eq=False)
class Scores:
    """The cross-validated scores behind one group's ROC curves."""

    hemi: str
    method: str
    group: str
    values: Array
    ill: Array


def classify(
    change: pd.DataFrame, design: Design, covariates: Covariates, settings: GroupSettings
) -> tuple[pd.DataFrame, list[Scores]]:
    """Make the rows of classification.tsv, and the scores behind them.

    Volumes are the first visit's. Both markers are divided by the intracranial volume where it is known.
    """
    rows = []
    all_scores = []
    for key, people, ill in _comparisons(change, design):
        known = design.covariates.loc[people.index]
        volume = people["first_mm3"] / known.get("icv", 1.0)
        features = np.column_stack([volume, volume * people["rate_pct_per_year"]]) / volume.mean()
        age = known["age"].to_numpy() if "age" in known and is_number(known["age"]) else None
        scores = cross_validated_scores(features, age, ill, settings.folds)
        markers = _marker_rows(scores, ill, covariates.of(people.index), settings)
        rows += [key | row for row in markers]
        all_scores.append(Scores(key["hemi"], key["method"], key["group"], scores, ill))
    return pd.DataFrame(rows, columns=COLUMNS), all_scores


def cut_off_table(change: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Make the rows of cutoffs.tsv: rates under which a person counts as one of the group."""
    rows = []
    for key, people, ill in _comparisons(change, design):
        loss = -people["rate_pct_per_year"].to_numpy()
        for criterion, found in cut_offs(loss, ill).items():
            row = {"criterion": criterion, "rate_pct_per_year": -found.score, "auc": float(auc(loss, ill))}
            rows.append(key | vars(found) | row)
    return pd.DataFrame(rows, columns=CUT_OFF_COLUMNS)


def _comparisons(
    change: pd.DataFrame, design: Design
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, Array]]:
    """For each series and group that is large enough: its and the reference's people, and who is in it."""
    whole = change[change["structure"] == WHOLE].dropna(subset=["first_mm3", "rate_pct_per_year"])
    for series, own in whole.set_index("participant_id").groupby(SERIES, sort=False):
        for level in design.levels[1:]:
            people = own[own["group"].isin([level, design.reference])]
            ill = (people["group"] == level).to_numpy()
            if min(ill.sum(), (~ill).sum()) >= LEAST_PEOPLE:
                yield dict(zip(SERIES, series, strict=True)) | {"group": level}, people, ill


def _marker_rows(
    scores: Array, ill: Array, covariates: Array, settings: GroupSettings
) -> list[dict[str, Any]]:
    areas = auc(scores, ill)
    resampled = bootstrap_aucs(scores, ill, settings.bootstraps)
    corrected = settings.auc_interval == "bias-corrected"
    given_covariates = auc(decorrelated(scores, covariates), ill)
    rows = []
    for index, marker in enumerate(MARKERS):
        row: dict[str, Any] = {"marker": marker, "n_people": ill.sum(), "n_reference": (~ill).sum()}
        row["auc"] = areas[index]
        row["auc_low"], row["auc_high"] = bootstrap_interval(areas[index], resampled[:, index], corrected)
        row["p_against_chance"] = p_against_chance(areas[index], ill)
        row["auc_given_covariates"] = given_covariates[index]
        for other in range(index):
            pair = [other, index]
            row[f"p_against_{MARKERS[other]}"] = hanley_mcneil(areas[pair], resampled[:, pair], ill)
        if marker == "slope":
            row["auc_given_volume"] = auc(decorrelated(scores, scores[:, :1]), ill)[index]
        rows.append(row)
    return rows
