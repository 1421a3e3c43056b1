"""Reliability and bias: what each method reports where nothing has changed."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.regression.linear_model import OLS

from longhippo.core.errors import InputError
from longhippo.core.overlap import dice, icc
from longhippo.core.structures import WHOLE
from longhippo.group.gather import SERIES
from longhippo.group.sides import BOTH
from longhippo.io.images.nifti import load_labels
from longhippo.results.trend import is_rescan

RELIABILITY_COLUMNS = [
    *(*SERIES, "n_people", "icc", "mean_abs_difference_pct", "sd_difference_pct", "dice"),
    *("sd_abs_difference_pct", "sd_difference_mm3", "sd_dice", "mean_cov_pct", "sd_cov_pct"),
]
BIAS_COLUMNS = [*SERIES, "test", "n_people", "bias_pct", "bias_low", "bias_high", "p_value"]
_LEAST_SPREAD_OF_INTERVALS_YEARS = 0.25


def rescan_pairs(volumes: pd.DataFrame, output: Path, notes: list[str]) -> pd.DataFrame:
    """Compare each person's first two visits in a row that are under 90 days apart, in every series.

    `cov_pct` is the coefficient of variation over all visits within 90 days of the first of the two.
    """
    visits = (
        volumes[["participant_id", "session_id", "years"]]
        .drop_duplicates()
        .sort_values("years", kind="stable")
    )
    following = visits.groupby("participant_id")[["session_id", "years"]].shift(-1)
    close = (following["years"] - visits["years"]).map(is_rescan).astype(bool)
    chosen = visits.assign(second_id=following["session_id"])[close].drop_duplicates("participant_id")
    second = volumes.drop(columns="years").rename(
        columns={"session_id": "second_id", "volume_mm3": "second_mm3"}
    )
    pairs = chosen.merge(volumes).merge(second).dropna(subset=["volume_mm3", "second_mm3"])
    mean_mm3 = (pairs["second_mm3"] + pairs["volume_mm3"]) / 2
    pairs["difference_pct"] = 100 * (pairs["second_mm3"] - pairs["volume_mm3"]) / mean_mm3
    pairs["abs_difference_pct"] = pairs["difference_pct"].abs()
    overlaps = _overlaps(pairs, output, notes)
    keys = zip(*(pairs[name] for name in ("participant_id", *SERIES)), strict=True)
    pairs["dice"] = np.array([overlaps.get(key, np.nan) for key in keys], float)
    return pairs.merge(_variation(volumes, chosen), how="left")


def _variation(volumes: pd.DataFrame, first_visits: pd.DataFrame) -> pd.DataFrame:
    starts = first_visits[["participant_id", "years"]].rename(columns={"years": "start_years"})
    rows = volumes.merge(starts)
    since_years = rows["years"] - rows["start_years"]
    scans = rows[(since_years >= 0) & is_rescan(since_years)].groupby(["participant_id", *SERIES])
    cov_pct = 100 * scans["volume_mm3"].std() / scans["volume_mm3"].mean()
    return cov_pct.rename("cov_pct").reset_index()


def reliability(pairs: pd.DataFrame) -> pd.DataFrame:
    """Make reliability.tsv: how well each series agrees between scan and rescan."""
    rows = [
        dict(zip(SERIES, series, strict=True))
        | {
            "n_people": len(own),
            "icc": icc(own["volume_mm3"], own["second_mm3"]),
            "mean_abs_difference_pct": own["abs_difference_pct"].mean(),
            "sd_abs_difference_pct": own["abs_difference_pct"].std(),
            "sd_difference_pct": own["difference_pct"].std(),
            "sd_difference_mm3": (own["second_mm3"] - own["volume_mm3"]).std(),
            "dice": own["dice"].mean(),
            "sd_dice": own["dice"].std(),
            "mean_cov_pct": own["cov_pct"].mean(),
            "sd_cov_pct": own["cov_pct"].std(),
        }
        for series, own in pairs.groupby(SERIES, sort=False)
    ]
    return pd.DataFrame(rows, columns=RELIABILITY_COLUMNS)


def _overlaps(pairs: pd.DataFrame, output: Path, notes: list[str]) -> dict[tuple[str, ...], float]:
    """Dice of the subfield maps by person and series, where the maps are there. `LR` has the sides' mean."""
    found: dict[tuple[str, ...], float] = {}
    sided = pairs[(pairs["method"] == "mesh") & (pairs["hemi"] != BOTH)]
    cases = sided[["participant_id", "hemi", "session_id", "second_id"]]
    for label, hemi, *sessions in cases.drop_duplicates().itertuples(index=False):
        stems = [
            output / label / s / "anat" / f"{label}_{s}_hemi-{hemi}_seg-subfields_dseg" for s in sessions
        ]
        if not all(stem.with_suffix(".nii.gz").exists() for stem in stems):
            continue
        try:
            first, second = (load_labels(stem.with_suffix(".nii.gz")).data for stem in stems)
            names = pd.read_csv(stems[0].with_suffix(".tsv"), sep="\t")
            own = {
                name: dice(first == n, second == n)
                for n, name in zip(names["index"], names["name"], strict=True)
            }
        except (InputError, OSError, ValueError, KeyError) as error:
            notes.append(f"The subfield maps of {label} are not in the rescan Dice: {error}")
            continue
        for name, value in (own | {WHOLE: dice(first > 0, second > 0)}).items():
            found[label, hemi, name, "mesh"] = value
            sides = [found.get((label, side, name, "mesh"), np.nan) for side in "LR"]
            found[label, BOTH, name, "mesh"] = float(np.mean(sides))
    return found


def bias(pairs: pd.DataFrame, change: pd.DataFrame) -> pd.DataFrame:
    """Test the mean change on rescans (Das 2012), and the intercept of change against interval."""
    rows = []
    for series, own in pairs[pairs["structure"] != "icv"].groupby(SERIES, sort=False):
        if own["difference_pct"].nunique() > 1:
            test = stats.ttest_1samp(own["difference_pct"], 0)
            rows.append(
                (
                    *series,
                    "rescan",
                    len(own),
                    own["difference_pct"].mean(),
                    *test.confidence_interval(),
                    test.pvalue,
                )
            )
    known = change.dropna(subset=["span_years", "change_pct"])
    for series, own in known.groupby(SERIES, sort=False):
        spans = own.groupby("group")["span_years"]
        slopes = pd.get_dummies(own["group"], dtype=float).mul(own["span_years"], axis=0).to_numpy()
        design = np.column_stack([np.ones(len(own)), slopes[:, slopes.any(axis=0)]])
        if (spans.max() - spans.min()).max() >= _LEAST_SPREAD_OF_INTERVALS_YEARS and len(own) > design.shape[
            1
        ] + 2:
            # Change scatters more over longer intervals.
            with np.errstate(all="ignore"):
                fit = OLS(own["change_pct"].to_numpy(), design).fit(cov_type="HC3", use_t=True)
            rows.append((*series, "intercept", len(own), fit.params[0], *fit.conf_int()[0], fit.pvalues[0]))
    return pd.DataFrame(rows, columns=BIAS_COLUMNS)
