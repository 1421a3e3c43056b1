"""The people's volumes over time, and the groups' rates in every structure."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from longhippo.group.analysis import Analysis
from longhippo.group.neighbours import is_neighbour
from longhippo.group.report.figures.panels import color, group_legend, side_panels
from longhippo.group.report.headline import headline, whole_rows

_MOST_LINES = 300


def trajectories(analysis: Analysis) -> Figure | None:
    """Draw volume against time: a thin line for each person, and a thick one for each group's model."""
    rows = whole_rows(analysis.volumes).dropna(subset=["years", "volume_mm3"])
    if not rows["years"].any():
        return None
    fits = whole_rows(analysis.tables["lme"]).dropna(subset="intercept_mm3")
    ylabel = f"whole hippocampus by {rows['method'].iloc[0]}, mm³"
    figure, axes = side_panels(rows["hemi"], 3.8, ylabel, sharey=False, xlabel="years since the first visit")
    if {"L", "R"} <= set(axes):
        axes["R"].sharey(axes["L"])
    for (hemi, level), own in rows.groupby(["hemi", rows["participant_id"].map(analysis.design.groups)]):
        shown = own[own["participant_id"].isin(own["participant_id"].unique()[:_MOST_LINES])]
        people = shown.sort_values("years").set_index("participant_id")[["years", "volume_mm3"]]
        lines = [person.to_numpy() for _, person in people.groupby(level=0)]
        alpha = min(0.7, 3 / len(lines) ** 0.6)
        axes[hemi].add_collection(LineCollection(lines, color=color(analysis, level), lw=0.9, alpha=alpha))
        years = np.array([0, own["years"].max()])
        for fit in fits[(fits["hemi"] == hemi) & (fits["group"] == level)].itertuples():
            fitted_mm3 = fit.intercept_mm3 + fit.slope_mm3_per_year * years
            axes[hemi].plot(years, fitted_mm3, color=color(analysis, level), lw=3)
        axes[hemi].autoscale_view()
    group_legend(figure, analysis, analysis.design.levels)
    return figure


def forest(analysis: Analysis, neighbours: bool = False) -> Figure | None:
    """Draw each group's rate with its interval, in the hippocampus's parts or in its `neighbours`."""
    rows = analysis.tables["lme"].dropna(subset="rate_pct_per_year")
    rows = rows[is_neighbour(rows) == neighbours]
    rows = rows[rows["method"] == headline(rows["method"], "dbm")]
    if rows.empty:
        return None
    structures = list(rows["structure"].unique())
    levels = analysis.design.levels
    height = 1.5 + len(structures) * (0.16 + 0.08 * len(levels))
    figure, axes = side_panels(rows["hemi"], height, xlabel=f"% a year by {rows['method'].iloc[0]}")
    for row in rows.itertuples():
        y = structures.index(row.structure) + 0.6 * ((levels.index(row.group) + 0.5) / len(levels) - 0.5)
        axes[row.hemi].plot([row.rate_low, row.rate_high], [y, y], color=color(analysis, row.group))
        axes[row.hemi].plot(row.rate_pct_per_year, y, "o", ms=4, color=color(analysis, row.group))
    first, *others = axes.values()
    for own in others:
        own.sharex(first)
    for own in axes.values():
        own.axvline(0, color="grey", lw=0.8)
    first.autoscale(axis="x")
    first.set(yticks=range(len(structures)), yticklabels=structures, ylim=(len(structures) - 0.4, -0.6))
    group_legend(figure, analysis, rows["group"])
    return figure
