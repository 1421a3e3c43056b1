"""Both sides together, as the further side `LR` of the statistics."""

from __future__ import annotations

import pandas as pd

BOTH = "LR"


def volumes_with_both(volumes: pd.DataFrame) -> pd.DataFrame:
    """Add the sum of left and right, for each visit that has both."""
    pairs = _paired(volumes, ["participant_id", "session_id", "structure", "method"])
    both = pairs.assign(hemi=BOTH, volume_mm3=pairs["volume_mm3"] + pairs["volume_mm3_right"])
    return pd.concat([volumes, both[volumes.columns]], ignore_index=True)


def change_with_both(change: pd.DataFrame, volumes: pd.DataFrame) -> pd.DataFrame:
    """Add each person's first volume, and the change of both sides: the sides' mean, weighted by volume."""
    keys = ["participant_id", "structure", "method"]
    in_order = volumes.sort_values("years", kind="stable")
    first_mm3 = in_order.groupby([*keys, "hemi"])["volume_mm3"].first().rename("first_mm3")
    sides = change[[*keys, "hemi", "span_years", "change_pct", "rate_pct_per_year"]]
    sides = sides.merge(first_mm3.reset_index(), how="left")
    pairs = _paired(sides, keys)
    both = pairs.assign(hemi=BOTH, first_mm3=pairs["first_mm3"] + pairs["first_mm3_right"])
    left_share = pairs["first_mm3"] / both["first_mm3"]
    for name in ("change_pct", "rate_pct_per_year"):
        both[name] = left_share * pairs[name] + (1 - left_share) * pairs[f"{name}_right"]
    return pd.concat([sides, both[sides.columns]], ignore_index=True)


def _paired(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    left = rows[rows["hemi"] == "L"]
    right = rows[rows["hemi"] == "R"]
    return left.merge(right, on=keys, suffixes=("", "_right"))
