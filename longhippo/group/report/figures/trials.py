"""People per arm against a trial's length, and power against people per arm."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.group.analysis import Analysis
from longhippo.group.report.figures.panels import color, group_legend, side_panels
from longhippo.group.report.headline import SIDES, leading_rows, whole_rows
from longhippo.group.stats.power import power_at
from longhippo.group.trials import usual_trial

_MOST_GROUPS = 6


def size_curves(analysis: Analysis) -> Figure | None:
    """Draw each group's trial size against its length, by number of visits and by dropout."""
    rows = leading_rows(analysis.tables["trial"]).dropna(subset="sample_size")
    if rows.empty:
        return None
    groups = list(rows.groupby("group", sort=False))[:_MOST_GROUPS]
    figure = Figure(figsize=(11, 2.9 * len(groups)), layout="constrained")
    panels = figure.subplots(len(groups), 2, sharey="row", squeeze=False)
    for (level, own), (by_visits, by_dropout) in zip(groups, panels, strict=True):
        usual = usual_trial(own).iloc[0]
        start = f"{level}, {SIDES[usual['hemi']]} by {usual['method']}"
        _curves(by_visits, own[own["dropout"] == usual["dropout"]], "n_visits", "{} visits", usual)
        _curves(by_dropout, own[own["n_visits"] == usual["n_visits"]], "dropout", "{:.0%} dropout", usual)
        by_visits.set(title=f"{start}: {usual['dropout']:.0%} dropout", ylabel="people in each arm")
        by_dropout.set(title=f"{start}: {usual['n_visits']} visits")
        largest = max(line.get_ydata().max() for line in by_visits.lines + by_dropout.lines)
        # An interval may have no bound.
        by_visits.set_ylim(0, min(by_visits.get_ylim()[1], 3 * largest))
    return figure


def _curves(axes: Any, rows: pd.DataFrame, term: str, label: str, usual: pd.Series) -> None:
    curves = list(rows.groupby(term))
    for index, (value, own) in enumerate(curves):
        shade = str(0.7 * index / len(curves))
        style = {"marker": "os^Dv"[index % 5], "ms": 4, "color": shade, "label": label.format(value)}
        axes.plot(own["years"].to_numpy(), own["sample_size"].to_numpy(), **style)
        if value == usual[term]:
            high = own["high"].astype(float).fillna(10 * rows["sample_size"].max())
            band = "its 95% interval"
            axes.fill_between(own["years"], own["low"], high, color="#17607d", alpha=0.15, lw=0, label=band)
    axes.set(xlabel="length of the trial, years")
    axes.grid(axis="y", lw=0.4)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def power_curves(analysis: Analysis) -> Figure | None:
    """Draw power against the people in each arm, for a trial as long as the study."""
    rows = whole_rows(analysis.tables["power"]).dropna(subset="sample_size")
    if rows.empty:
        return None
    ylabel = f"power, whole hippocampus by {rows['method'].iloc[0]}"
    figure, axes = side_panels(rows["hemi"], 3.2, ylabel, xlabel="people in each arm", ylim=(0, 1))
    people = np.linspace(1, 2.5 * rows["sample_size"].median(), 200)
    for row in rows.itertuples():
        power = power_at(row.effect_size, people, analysis.settings)
        axes[row.hemi].plot(people, power, color=color(analysis, row.group))
    for own in axes.values():
        own.axhline(analysis.settings.power, color="grey", lw=0.8)
    group_legend(figure, analysis, rows["group"])
    return figure
