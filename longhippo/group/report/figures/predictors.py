"""People's rates against a predictor, and its effect in every structure."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.group.analysis import Analysis
from longhippo.group.predictors import Predictor
from longhippo.group.report.figures.panels import color, group_legend
from longhippo.group.report.headline import SIDES, leading_rows

_MOST_POINTS = 400


def plot(analysis: Analysis, predictor: Predictor) -> Figure | None:
    """Draw the people as measured, with the model's adjusted effect drawn through each group's mean."""
    table = analysis.tables["predictors"]
    tested = table[(table["predictor"] == predictor.name) & table["p_value"].notna()]
    effects = leading_rows(tested)
    if effects.empty:
        return None
    hemi, structure, method = effects.iloc[0][["hemi", "structure", "method"]]
    change = analysis.change
    people = change[
        (change["hemi"] == hemi) & (change["structure"] == structure) & (change["method"] == method)
    ]
    people = people.assign(value=people["participant_id"].map(predictor.values))
    people = people.dropna(subset=["value", "rate_pct_per_year"])
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    scatter, forest = figure.subplots(1, 2, width_ratios=[3, 2])
    scatter.set(
        title=f"Whole hippocampus, {SIDES[hemi]}", xlabel=predictor.name, ylabel=f"% a year by {method}"
    )
    for level, own in people.groupby("group"):
        draw = _categories if predictor.categories else _number
        draw(scatter, own, predictor, effects, color(analysis, level))
    _forest(forest, tested[(tested["hemi"] == hemi) & (tested["method"] == method)], predictor)
    group_legend(figure, analysis, people["group"])
    return figure


def _number(axes: Any, people: pd.DataFrame, _: Predictor, effects: pd.DataFrame, shade: str) -> None:
    values = people["value"].to_numpy(float)
    rates = people["rate_pct_per_year"].to_numpy()
    axes.plot(values[:_MOST_POINTS], rates[:_MOST_POINTS], "o", ms=3, alpha=0.4, color=shade)
    ends = np.array([values.min(), values.max()])
    fitted = rates.mean() + effects["effect_pct_per_year"].iloc[0] * (ends - values.mean())
    axes.plot(ends, fitted, lw=2.5, color=shade)


def _categories(
    axes: Any, people: pd.DataFrame, predictor: Predictor, effects: pd.DataFrame, shade: str
) -> None:
    places = people["value"].map(predictor.categories.index).to_numpy(int)
    rates = people["rate_pct_per_year"].to_numpy()
    jittered = places + np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
    axes.plot(jittered[:_MOST_POINTS], rates[:_MOST_POINTS], "o", ms=3, alpha=0.4, color=shade)
    steps = np.append(0, effects["effect_pct_per_year"])
    present = np.unique(places)
    fitted = rates.mean() + steps[present] - steps[places].mean()
    axes.hlines(fitted, present - 0.3, present + 0.3, lw=2.5, color=shade)
    axes.set_xticks(range(len(predictor.categories)), predictor.categories)


def _forest(axes: Any, rows: pd.DataFrame, predictor: Predictor) -> None:
    structures = list(rows["structure"].unique())
    steps = predictor.categories[1:]
    for index, (category, own) in enumerate(rows.groupby("category", sort=False, dropna=False)):
        y = own["structure"].map(structures.index) + 0.6 * ((index + 0.5) / max(len(steps), 1) - 0.5)
        margins = own["high"] - own["effect_pct_per_year"]
        style = {"fmt": "os^Dv"[index % 5], "ms": 4, "color": str(0.2 * (index % 4))}
        axes.errorbar(own["effect_pct_per_year"], y, xerr=margins, label=f" {category}", **style)
    if steps:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.axvline(0, color="grey", lw=0.8)
    unit = f"against {predictor.categories[0]}" if steps else "for each unit"
    axes.set(title="Effect on the rate", xlabel=f"% a year, {unit}", ylim=(len(structures) - 0.4, -0.6))
    axes.set_yticks(range(len(structures)), structures)
