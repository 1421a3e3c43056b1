"""How large a trial in each group would have to be."""

from __future__ import annotations

import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.stats.power import effect_interval, effect_size, sample_size

COLUMNS = [
    *(
        *SERIES,
        "group",
        "effect_size",
        "sample_size",
        "effect_low",
        "effect_high",
        "sample_low",
        "sample_high",
    ),
    *("n_people", "mean_rate", "sd_rate", "relative_to", "sides", "alpha", "power", "slowing"),
]
# A bootstrap of fewer people says nothing.
_LEAST_FOR_INTERVAL = 5


def trial_sizes(change: pd.DataFrame, design: Design, settings: GroupSettings) -> pd.DataFrame:
    """A study of one group has no reference, so all of its atrophy counts."""
    relative = settings.relative_to_reference and len(design.levels) > 1
    terms = {name: getattr(settings, name) for name in ("sides", "alpha", "power", "slowing")}
    rows = []
    for series, own in change.assign(group=change["participant_id"].map(design.groups)).groupby(
        SERIES, sort=False
    ):
        rates = {
            level: own.loc[own["group"] == level, "rate_pct_per_year"].dropna() for level in design.levels
        }
        reference = rates[design.reference].to_numpy() if relative else None
        for level in design.levels[relative:]:
            row = (
                dict(zip(SERIES, series, strict=True))
                | terms
                | {"group": level, "n_people": len(rates[level])}
            )
            row |= {"mean_rate": rates[level].mean(), "sd_rate": rates[level].std()}
            row["relative_to"] = design.reference if relative else None
            fewest = min(len(group) for group in (rates[level], reference) if group is not None)
            if fewest >= 2:
                effect = effect_size(rates[level].to_numpy(), reference)
                row |= {"effect_size": float(effect), "sample_size": float(sample_size(effect, settings))}
            if fewest >= _LEAST_FOR_INTERVAL:
                interval = effect_interval(rates[level].to_numpy(), reference, settings.bootstraps)
                row["effect_low"], row["effect_high"] = interval
                row["sample_high"], row["sample_low"] = sample_size(interval, settings)
            rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS)
