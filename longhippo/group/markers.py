"""How well the whole hippocampus's volume and slope tell each group from the reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.derivatives.results import WHOLE
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.image import Array
from longhippo.stats.classify import MARKERS, auc, bootstrap_aucs, cross_validated_scores, hanley_mcneil

COLUMNS = [
    *SERIES,
    "group",
    "marker",
    "auc",
    "auc_low",
    "auc_high",
    "p_against_volume",
    "n_people",
    "n_reference",
]
LEAST_PEOPLE = 5


@dataclass(frozen=True, eq=False)
class Scores:
    hemi: str
    method: str
    group: str
    values: Array
    ill: Array


def classify(
    volumes: pd.DataFrame, change: pd.DataFrame, design: Design, settings: GroupSettings
) -> tuple[pd.DataFrame, list[Scores]]:
    """Volumes are the first visit's.

    Both markers are divided by the intracranial volume where it is known.
    """
    whole = volumes[volumes["structure"] == WHOLE].sort_values("years", kind="stable")
    first = whole.groupby(["participant_id", *SERIES], as_index=False)["volume_mm3"].first()
    people = first.merge(change).dropna(subset=["volume_mm3", "rate_pct_per_year"])
    people = people[people["participant_id"].isin(design.groups.index)].set_index("participant_id")
    rows, all_scores = [], []
    for (hemi, structure, method), own in people.groupby(SERIES, sort=False):
        for level in design.levels[1:]:
            pair = own[design.groups.loc[own.index].isin([level, design.reference])]
            ill, known = (
                (design.groups.loc[pair.index] == level).to_numpy(),
                design.covariates.loc[pair.index],
            )
            if min(ill.sum(), (~ill).sum()) < LEAST_PEOPLE:
                continue
            volume = pair["volume_mm3"] / known.get("icv", 1.0)
            features = np.column_stack([volume, volume * pair["rate_pct_per_year"]]) / volume.mean()
            age = known["age"].to_numpy() if "age" in known and known["age"].dtype == float else None
            scores = cross_validated_scores(features, age, ill, settings.folds)
            areas, resampled = auc(scores, ill), bootstrap_aucs(scores, ill, settings.bootstraps)
            for n, marker in enumerate(MARKERS):
                p_value = hanley_mcneil(areas[[0, n]], resampled[:, [0, n]], ill) if n else np.nan
                interval = np.quantile(resampled[:, n], [0.025, 0.975])
                rows.append(
                    (
                        hemi,
                        structure,
                        method,
                        level,
                        marker,
                        areas[n],
                        *interval,
                        p_value,
                        ill.sum(),
                        (~ill).sum(),
                    )
                )
            all_scores.append(Scores(hemi, method, level, scores, ill))
    return pd.DataFrame(rows, columns=COLUMNS), all_scores
