"""What each method reports where nothing has changed, and how far methods and runs agree."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from longhippo.core.errors import InputError
from longhippo.core.overlap import dice, icc
from longhippo.core.structures import WHOLE
from longhippo.group.gather import BOTH, SERIES
from longhippo.group.markup import INTERVAL, Cells, P, Row, heading, listing, paragraph
from longhippo.group.parts import Columns, Part, Section, Table, common
from longhippo.group.series import LEAST_FOR_TEST
from longhippo.group.stats.bias import bias_intercept
from longhippo.group.stats.rates import NoEstimateError
from longhippo.group.study import Study
from longhippo.io.images.nifti import load_labels
from longhippo.results.trend import is_rescan

_RELIABILITY: Columns = {
    **common(*SERIES, "n_people"),
    "icc": "ICC(2,1) between scan and rescan. dbm's volumes share one segmentation, which makes theirs "
    "meaningless.",
    "mean_abs_difference_pct": "The mean absolute difference, in % of the pair's mean.",
    "sd_difference_pct": "The SD of the signed difference.",
    "dice": "Mean overlap of the two visits' label maps; for LR, the mean of both sides.",
    "sd_abs_difference_pct": "The SD of the absolute difference.",
    "sd_difference_mm3": "The SD of the signed difference, in mm³.",
    "sd_dice": "The SD of the overlap.",
    "mean_cov_pct": "The mean coefficient of variation over a person's visits within 90 days.",
    "sd_cov_pct": "Its SD.",
}
_BIAS: Columns = {
    **common(*SERIES),
    "test": "rescan: change within 90 days. intercept: change against interval, carried to no interval.",
    **common("n_people"),
    "bias_pct": "The change where there should be none.",
    "bias_low": "The lower end of its 95% interval.",
    "bias_high": "The upper end of that interval.",
    "p_value": "Two-sided, against 0.",
    "basis": "within people: each person gives a bias of their own. across people: it comes from those with "
    "short intervals against those with long ones.",
}
_AGREEMENT: Columns = {
    **common(*SERIES),
    "against": "The method compared with.",
    "run": "The folder of --compare that holds it; n/a for this run.",
    "measure": "The person's rate, or between their rescans the absolute difference, Dice or coefficient "
    "of variation.",
    **common("n_people"),
    "mean": "The measure's mean by method.",
    "mean_against": "Its mean by against, in the same people.",
    "difference": "mean less mean_against.",
    **common("low", "high"),
    "p_value": "Two-sided paired t-test.",
    "p_wilcoxon": "Two-sided signed-rank test.",
    "n_lower": "People whose measure is lower by method.",
    "r": "Pearson's correlation between the two.",
}
MEASURES = ["rate_pct_per_year", "abs_difference_pct", "dice", "cov_pct"]


def analyse(study: Study) -> Iterator[Part]:
    """Compare scans with their rescans."""
    pairs = _rescan_pairs(study.gathered.volumes_with_both, study.output, study.notes)
    reliability = Table.of("reliability", _RELIABILITY, _reliability(pairs))
    bias = Table.of("bias", _BIAS, _bias(study, pairs))
    yield from (reliability, bias, Section("rescans", "Reliability", "Reliability and bias"))
    if len(reliability.rows):
        yield paragraph(
            "Two visits under 90 days apart count as a rescan. ICC is the intraclass correlation."
        )
        error = {"mean |difference|, %": "mean_abs_difference_pct", "SD, %": "sd_difference_pct"}
        yield from listing(reliability, {"people": "n_people", "ICC": "icc", **error, "Dice": "dice"}, 3)
    else:
        yield paragraph("Nobody has two visits under 90 days apart.", style="")
    if len(bias.rows):
        yield heading("Change where there should be none")
        size: Cells = {"bias, %": "bias_pct", "interval": ("bias_low", "bias_high")}
        yield from listing(bias, {"test": "test", "basis": "basis", "people": "n_people", **size, **P})
    yield from _agreement(study, pairs)


def _rescan_pairs(volumes: pd.DataFrame, output: Path, notes: list[str]) -> pd.DataFrame:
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


def _reliability(pairs: pd.DataFrame) -> list[Row]:
    """Say how well each series agrees between scan and rescan."""
    return [
        dict(zip(SERIES, series, strict=True))
        | {
            "n_people": len(rows),
            "icc": icc(rows["volume_mm3"], rows["second_mm3"]),
            "mean_abs_difference_pct": rows["abs_difference_pct"].mean(),
            "sd_abs_difference_pct": rows["abs_difference_pct"].std(),
            "sd_difference_pct": rows["difference_pct"].std(),
            "sd_difference_mm3": (rows["second_mm3"] - rows["volume_mm3"]).std(),
            "dice": rows["dice"].mean(),
            "sd_dice": rows["dice"].std(),
            "mean_cov_pct": rows["cov_pct"].mean(),
            "sd_cov_pct": rows["cov_pct"].std(),
        }
        for series, rows in pairs.groupby(SERIES, sort=False)
    ]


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
            overlaps = {
                name: dice(first == n, second == n)
                for n, name in zip(names["index"], names["name"], strict=True)
            }
        except (InputError, OSError, ValueError, KeyError) as error:
            notes.append(f"The subfield maps of {label} are not in the rescan Dice: {error}")
            continue
        for name, value in (overlaps | {WHOLE: dice(first > 0, second > 0)}).items():
            found[label, hemi, name, "mesh"] = value
            sides = [found.get((label, side, name, "mesh"), np.nan) for side in "LR"]
            found[label, BOTH, name, "mesh"] = float(np.mean(sides))
    return found


def _bias(study: Study, pairs: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Test the mean change on rescans (Das 2012), and the intercept of change against interval."""
    for series, values in pairs[pairs["structure"] != "icv"].groupby(SERIES, sort=False)["difference_pct"]:
        if values.nunique() > 1:
            test = stats.ttest_1samp(values, 0)
            yield (
                *series,
                "rescan",
                len(values),
                values.mean(),
                *test.confidence_interval(),
                test.pvalue,
                "within people",
            )
    person, people = pd.factorize(study.visits["participant_id"])
    years = study.visits["years"].to_numpy()
    first = study.visits["is_first"].to_numpy()
    groups = pd.factorize(study.design.groups.loc[people])[0]
    withheld = 0
    for series, volumes in study.volumes.items():
        with np.errstate(all="ignore"):
            changes = 100 * (volumes / volumes[first][person] - 1)
        later = ~first & np.isfinite(changes) & np.isfinite(years)
        try:
            found = bias_intercept(
                person[later], (years - years[first][person])[later], changes[later], groups
            )
        except NoEstimateError:
            withheld += 1
            continue
        if found:
            bias, count, basis = found
            yield *series, "intercept", count, bias.value, bias.low, bias.high, bias.p_value, basis
    if withheld:
        study.notes.append(
            f"In {withheld} of {len(study.volumes)} series, people's rates depend on how long they were "
            "followed. With two visits each, a bias cannot be told from that, so bias.tsv has no intercept "
            "there."
        )


def _agreement(study: Study, pairs: pd.DataFrame) -> Iterator[Part]:
    """Compare every two methods of this run, and each method with each other run."""
    ours = _measures(study.change, pairs)
    rows = []
    for key, other in itertools.combinations(ours, 2):
        if key[:2] == other[:2]:
            rows += _rows(key, ours[key], ours[other], {"against": other[2]})
    for folder, run in study.other_runs.items():
        their_pairs = _rescan_pairs(run.volumes_with_both, folder, study.notes)
        for key, theirs in _measures(run.change_with_both, their_pairs).items():
            if key in ours:
                rows += _rows(key, ours[key], theirs, {"against": key[2], "run": str(folder)})
    table = Table.of("agreement", _AGREEMENT, rows)
    yield table
    if rows:
        yield heading("One method against another, person by person")
        what = {name: name for name in ("against", *(["run"] if study.other_runs else []), "measure")}
        size: Cells = {"people": "n_people", "difference": "difference", **INTERVAL}
        yield from listing(table, {**what, **size, **P, "r": "r"}, 3)


def _measures(change: pd.DataFrame, pairs: pd.DataFrame) -> dict[tuple[str, ...], pd.DataFrame]:
    """Collect each person's `MEASURES` in each series, from their change and their rescans."""
    keys = ["participant_id", *SERIES]
    rescans = pairs.loc[pairs["structure"] != "icv", [*keys, *MEASURES[1:]]]
    measures = change[[*keys, MEASURES[0]]].merge(rescans, how="outer", on=keys)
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
