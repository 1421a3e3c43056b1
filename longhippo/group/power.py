"""How large a trial as long as the study would have to be, from the people's own rates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.neighbours import grows
from longhippo.group.stats.power import effect_interval, effect_size, sample_size

COLUMNS = [
    *(*SERIES, "group", "effect_size", "sample_size", "effect_low", "effect_high"),
    *("sample_low", "sample_high", "n_people", "mean_rate", "sd_rate", "relative_to"),
    *("sides", "alpha", "power", "slowing", "sample_size_mm3"),
]
# The SD of fewer people says too little for a size, and their bootstrap nothing.
LEAST_FOR_SIZE = 5


def relative_to(design: Design, settings: GroupSettings) -> str | None:
    """Name the group whose loss no treatment slows. A study of one group has none, so all loss counts."""
    return design.reference if settings.relative_to_reference and len(design.levels) > 1 else None


def power_table(change: pd.DataFrame, design: Design, settings: GroupSettings) -> pd.DataFrame:
    """Make the rows of power.tsv. `change` has the people's rates, slopes and groups."""
    reference = relative_to(design, settings)
    terms = {name: getattr(settings, name) for name in ("sides", "alpha", "power", "slowing")}
    rows = []
    for series, own in change.groupby(SERIES, sort=False):
        rated = own.dropna(subset="rate_pct_per_year")
        controls = None if reference is None else rated[rated["group"] == reference]
        for level in design.levels:
            if level == reference:
                continue
            people = rated[rated["group"] == level]
            row = dict(zip(SERIES, series, strict=True)) | terms
            row |= {"group": level, "relative_to": reference, "n_people": len(people)}
            row["mean_rate"] = people["rate_pct_per_year"].mean()
            row["sd_rate"] = people["rate_pct_per_year"].std()
            rows.append(row | _sizes(people, controls, grows(row["structure"]), settings))
    return pd.DataFrame(rows, columns=COLUMNS)


def _sizes(
    people: pd.DataFrame, controls: pd.DataFrame | None, growing: bool, settings: GroupSettings
) -> dict[str, float]:
    sign = -1 if growing else 1

    def columns(name: str) -> tuple[Array, Array | None]:
        return sign * people[name].to_numpy(), None if controls is None else sign * controls[name].to_numpy()

    fewest = min(len(own) for own in (people, controls) if own is not None)
    if fewest < 2:
        return {}
    effect = effect_size(*columns("rate_pct_per_year"))
    if fewest < LEAST_FOR_SIZE:
        return {"effect_size": float(effect)}
    low, high = effect_interval(*columns("rate_pct_per_year"), settings.bootstraps)
    return {
        "effect_size": float(effect),
        "effect_low": low,
        "effect_high": high,
        "sample_size": float(sample_size(effect, settings)),
        "sample_low": float(sample_size(np.array(high), settings)),
        "sample_high": float(sample_size(np.array(low), settings)),
        "sample_size_mm3": float(sample_size(effect_size(*columns("slope_mm3_per_year")), settings)),
    }
