"""DBM on real rescans that differ as real visits do, beside Greedy, and how often its intervals hold."""

from collections.abc import Callable
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.dbm.regions import (
    DIFFERENCES,
    TWO_SCANNERS,
    Case,
    cases,
    differing,
    geometry_error_pct,
    greedy,
    hippocampi,
    ours,
    rms,
)
from benchmarks.dbm.torchio_differences import TRANSFORMS, transformed_case
from benchmarks.harness import publish
from longhippo.dbm import trajectory
from longhippo.results.qc.rules import RULES
from longhippo.results.trend import INTERVAL_ERRORS

LOSS_PCT = -3
TRUE_LOG = 100 * np.log1p(LOSS_PCT / 100)
MOTIONS = ("motion", "TorchIO's RandomMotion")
# Motion varies much from draw to draw.
DRAWS_OF_MOTION = 2


def table(what: str, measure: Callable[[Case], dict], among: list[Case]) -> pd.DataFrame:
    return pd.DataFrame([case.measured(what, measure) for case in among]).set_index(
        ["person", "label"], drop=False
    )


def clean() -> pd.DataFrame:
    return table("clean", ours, cases())


def greedy_both_ways(case: Case) -> dict:
    return {"change": (greedy(case)["change"] - greedy(case.swapped())["change"]) / 2}


def publish_rescans() -> None:
    """The fraction detected is taken in one region of each person and kind of region in turn."""
    some = [case for number, case in enumerate(cases()) if (number + number // 12) % 4 == 0]
    rows = []
    for title, measure, name in (("`dbm`", ours, "clean"), ("Greedy", greedy_both_ways, "greedy")):
        null = table(name, measure, cases())
        loss = table(f"{name}-loss", lambda case, measure=measure: measure(case.shrunk(LOSS_PCT)), some)
        fraction = (loss.change - null.change[loss.index]).mean() / TRUE_LOG
        one = null[null.person != TWO_SCANNERS]
        parts = (one[one.region == "hippocampus"], one, null[null.person == TWO_SCANNERS], null)
        rows.append([title, *(rms(part.change) for part in parts), fraction])
    rows.append(["`dbm` over Greedy, each divided by its fraction"])
    rows[-1] += [*(np.divide(rows[0][1:5], rows[1][1:5]) * rows[1][5] / rows[0][5]), np.nan]
    body = [
        [name, *("" if np.isnan(value) else f"{value:.2f}" for value in values)] for name, *values in rows
    ]
    header = (
        "one scanner: 6 hippocampi",
        "36 regions",
        "two scanners: 12 regions",
        "all 48",
        "fraction detected",
    )
    publish("rescans", ("method", *header), body)


def publish_parts() -> None:
    """Split the false change on one scanner into what a person's regions have in common, and the rest."""
    null = clean().query("person != @TWO_SCANNERS").reset_index(drop=True)
    common = null.groupby("person").change.transform("mean")
    misfit = rms(null.misfit)
    parts = {
        "common to a person's regions, such as the scanner's scale": rms(common),
        "what the fit's residual explains: noise, ghosts and vessels": misfit,
        "the rest: differences that look like a local deformation": np.sqrt(
            rms(null.change - common) ** 2 - misfit**2
        ),
    }
    publish(
        "error-parts", ("part of the false change", "RMS, %"), [[n, f"{v:.2f}"] for n, v in parts.items()]
    )


def spoilt_tables() -> dict[str, pd.DataFrame]:
    """The hippocampi take turns in which scan is spoilt."""
    spoilers = {
        name: lambda case, seed, how=how: case.spoilt(differing(how), ("first", "second")[seed % 2], seed)
        for name, how in DIFFERENCES.items()
    }
    for name in TRANSFORMS:
        spoilers[f"TorchIO's {name}"] = lambda case, seed, name=name: transformed_case(case, name, seed)
    tables = {}
    for name, spoil in spoilers.items():
        rows = [
            case.measured(f"{name}-{seed}", lambda case, seed=seed, spoil=spoil: ours(spoil(case, seed)))
            | {"spoilt": ("first", "second")[seed % 2]}
            for seed, case in enumerate(hippocampi() * (DRAWS_OF_MOTION if name in MOTIONS else 1))
        ]
        tables[name] = pd.DataFrame(rows).set_index(["person", "label"], drop=False)
    return tables


def half_widths(rows: pd.DataFrame, factor: float, floor_pct: float) -> np.ndarray:
    with patch.multiple(trajectory, MISFIT_FACTOR=factor, FLOOR_PCT=floor_pct):
        errors = trajectory.pair_errors_pct(rows.change.to_numpy() / 100, rows.misfit.to_numpy() / 100)
    return INTERVAL_ERRORS * np.hypot(errors, rows.person.map(geometry_error_pct).to_numpy())


def judged(rows: pd.DataFrame, constants: tuple[float, float] | None = None) -> pd.DataFrame:
    """Add the interval, whether it holds no change, and whether a check on the comparison does not pass."""
    widths = half_widths(rows, *(constants or (trajectory.MISFIT_FACTOR, trajectory.FLOOR_PCT)))
    rows = rows.assign(interval_pct=widths, holds=rows.change.abs() <= widths)
    passes = [rows[metric].map(RULES[metric].status) == "pass" for metric in RULES if metric in rows]
    return rows.assign(flagged=~np.all(passes, axis=0))


def publish_differences() -> None:
    body = []
    for name, rows in spoilt_tables().items():
        rows = judged(rows)
        effect = rows.change.to_numpy() - clean().change[rows.index].to_numpy()
        unflagged = f"{rms(effect[~rows.flagged]):.2f}" if not rows.flagged.all() else ""
        counts = [f"{flags.sum()} of {len(rows)}" for flags in (rows.flagged, rows.holds)]
        body.append([name, f"{rms(effect):.2f}", unflagged, *counts])
    publish(
        "differences", ("difference", "effect", "of those not flagged", "flagged", "interval holds"), body
    )
    moved = pd.concat(spoilt_tables()[name] for name in MOTIONS)
    seen = moved[moved.ghosting.map(RULES["ghosting"].status) != "pass"]
    named = seen[seen.blamed.map(len) == 1]
    right = (named.blamed.str[0] == named.spoilt).sum()
    header = ("pairs with motion", "its ghosts are flagged", "one scan is named", "it is the right one")
    publish("which-moved", header, [[len(moved), len(seen), len(named), right]])


def calibrated(rows: pd.DataFrame) -> tuple[float, float]:
    """The misfit's factor and the floor that give the best 95% interval score (Gneiting 2007)."""

    def score(constants: tuple[float, float]) -> float:
        widths = half_widths(rows, *constants)
        return np.mean(2 * widths + 40 * np.maximum(rows.change.abs() - widths, 0))

    grid = [(factor, floor) for factor in np.arange(1, 4, 0.1) for floor in np.arange(0, 1, 0.05)]
    return min(grid, key=score)


def publish_intervals() -> None:
    kinds = np.where(clean().person == TWO_SCANNERS, "two scanners", "rescans")
    spoilt = pd.concat(spoilt_tables().values()).assign(kind="spoilt rescans")
    rows = pd.concat([clean().assign(kind=kinds), spoilt], ignore_index=True)
    print(f"On everyone, the factor and the floor are {calibrated(rows)}.")
    by_person = rows.groupby("person")
    left_out = pd.concat(judged(part, calibrated(rows[rows.person != person])) for person, part in by_person)
    body = []
    for kind, part in judged(rows).groupby("kind", sort=False):
        percentages = [
            f"{100 * flags.mean():.0f}" for flags in (part.holds, left_out.holds[part.index], part.flagged)
        ]
        body.append([kind, len(part), f"±{part.interval_pct.median():.2f}", *percentages])
    header = ("cases", "median interval", "holds, %", "holds with the person left out, %", "flagged, %")
    publish("intervals", ("pairs", *header), body)


if __name__ == "__main__":
    for part in (publish_differences, publish_intervals, publish_parts, publish_rescans):
        part()
