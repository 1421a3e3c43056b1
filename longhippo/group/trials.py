"""How large trials of other lengths, visits and dropout would have to be, from the mixed models."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.group.design import Design
from longhippo.group.gather import SERIES
from longhippo.group.neighbours import grows
from longhippo.group.power import LEAST_FOR_SIZE, relative_to
from longhippo.group.rates import Rates
from longhippo.group.stats.trial import Trial, plan_trials
from longhippo.group.tables import OK

COLUMNS = [
    *(*SERIES, "group", "years", "n_visits", "dropout", "sample_size", "low", "high"),
    *("relative_to", "loss_pct_per_year", "between_sd_pct_per_year", "within_sd_pct", "status"),
]
TERMS = ["years", "n_visits", "dropout"]
UNKNOWN = "the study has too few people or visits to tell the variance of such a trial"
NO_LOSS = "there is no loss to slow"
_USUAL = Trial(years=2.0, n_visits=3, dropout=0.0)


def trial_table(models: list[Rates], design: Design, settings: GroupSettings) -> pd.DataFrame:
    """Make the rows of trial.tsv, for the groups of power.tsv."""
    reference = relative_to(design, settings)
    levels = [level for level in design.levels if level != reference]
    trials = [
        Trial(years, visits, dropout)
        for years in sorted(set(settings.trial_years))
        for visits in sorted(set(settings.trial_visits))
        for dropout in sorted(set(settings.trial_dropouts))
    ]
    rows = []
    for model, level in itertools.product(models, levels):
        shared = {**model.series.key, "group": level, "relative_to": reference}
        for trial, sizes in zip(trials, _sizes(model, level, reference, trials, settings), strict=True):
            rows.append(shared | vars(trial) | sizes)
    return pd.DataFrame(rows, columns=COLUMNS)


def _sizes(
    model: Rates, level: str, reference: str | None, trials: list[Trial], settings: GroupSettings
) -> list[dict[str, Any]]:
    obstacle = model.obstacle([level] if reference is None else [level, reference], LEAST_FOR_SIZE)
    if obstacle or model.fit is None:
        return [{"status": obstacle}] * len(trials)
    against = None if reference is None else model.fitted.index(reference)
    growing = grows(model.series.key["structure"])
    plan = plan_trials(model.fit, model.fitted.index(level), against, trials, settings, growing)
    inputs = {
        "loss_pct_per_year": plan.loss_pct_per_year,
        "between_sd_pct_per_year": plan.between_sd_pct_per_year,
        "within_sd_pct": plan.within_sd_pct,
    }
    rows: list[dict[str, Any]] = []
    for size, low, high, known in zip(plan.size, plan.low, plan.high, plan.known, strict=True):
        if np.isfinite(size):
            rows.append({"sample_size": size, "low": low, "high": high, "status": OK, **inputs})
        else:
            rows.append({"status": UNKNOWN if not known else NO_LOSS})
    return rows


def trial_notes(table: pd.DataFrame) -> list[str]:
    """Say which groups have no size at all, and where only some trials can be sized."""
    notes = []
    for level, own in table.groupby("group", sort=False):
        if not (own["status"] == OK).any():
            notes.append(f"The group {level} has no sample size: {own['status'].mode()[0]}.")
        elif (own["status"] == UNKNOWN).mean() > 0.25:
            notes.append(
                f"The group {level} has no sample size for many designs: there are too few people or visits "
                "to tell noise from true differences between people."
            )
    return notes


def usual_trial(rows: pd.DataFrame) -> pd.DataFrame:
    """Pick one trial's sized rows: of those sized most often, the nearest to 3 visits in 2 years."""
    sized = rows[rows["status"] == OK]
    if sized.empty:
        return sized
    counts = sized.groupby(TERMS).size()

    def distance(terms: tuple[float, int, float]) -> tuple[float, float, int]:
        years, visits, dropout = terms
        return dropout, abs(years - _USUAL.years), abs(visits - _USUAL.n_visits)

    chosen = min(counts.index[counts >= 0.8 * counts.max()], key=distance)
    return sized[(sized[TERMS] == list(chosen)).all(axis=1)]


def smallest_trials(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Find, for each group, the series that needs the fewest people for its usual trial."""
    found = []
    for _, own in table.groupby("group", sort=False):
        candidates = usual_trial(own)
        if len(candidates):
            best = candidates.sort_values(["sample_size", "high"], kind="stable").iloc[0]
            found.append(best.to_dict() | {"candidates": len(candidates)})
    return found
