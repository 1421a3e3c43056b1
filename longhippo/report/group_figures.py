"""The figures on the group's page, as data URIs. A group's name is never read as markup."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from longhippo.box import HEMIS
from longhippo.derivatives.results import SIDE_NAMES, WHOLE
from longhippo.group.analysis import Analysis
from longhippo.group.maps import GroupMap
from longhippo.preprocess.template import template_box
from longhippo.stats.classify import MARKERS, auc
from longhippo.stats.power import power_at

_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "longhippo",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_MOST_LINES = 300


def headline(methods: Iterable[str], preferred: str) -> str:
    present = list(dict.fromkeys(methods))
    return preferred if preferred in present or not present else present[0]


def group_figures(analysis: Analysis) -> dict[str, Any]:
    """A figure with nothing to show is None."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The browser sets the text, in its own fonts.
        drawn = {"trajectories": _trajectories, "forest": _forest, "power": _power, "roc": _roc}
        figures: dict[str, Any] = {name: _uri(draw(analysis)) for name, draw in drawn.items()}
        return figures | {"maps": [(own, _uri(_map(own))) for own in analysis.maps]}


def _uri(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _sides(height: float, **options: Any) -> tuple[Figure, dict[str, Any]]:
    figure = Figure(figsize=(11, height), layout="constrained")
    axes = dict(zip(HEMIS, figure.subplots(1, 2, sharey=True), strict=True))
    for hemi, own in axes.items():
        own.set(title=SIDE_NAMES[hemi].capitalize(), **options)
    return figure, axes


def _color(analysis: Analysis, level: str) -> str:
    return f"C{analysis.design.levels.index(level) % 10}"


def _legend(axes: Any, analysis: Analysis, levels: Iterable[str]) -> None:
    names = list(dict.fromkeys(levels))
    axes.legend(
        [mpl.lines.Line2D([], [], color=_color(analysis, name)) for name in names],
        [f" {name}" for name in names],
    )


def _whole(table: pd.DataFrame, preferred: str) -> pd.DataFrame:
    whole = table[(table["structure"] == WHOLE) & table["hemi"].isin(HEMIS)]
    return whole[whole["method"] == headline(whole["method"], preferred)]


def _trajectories(analysis: Analysis) -> Figure | None:
    rows = _whole(analysis.tables["volumes"], "dbm").dropna(subset=["years", "volume_mm3"])
    if not rows["years"].any():
        return None
    method, fits = (
        rows["method"].iloc[0],
        _whole(analysis.tables["lme"], "dbm").dropna(subset="intercept_mm3"),
    )
    figure, axes = _sides(3.8, xlabel="years since the first visit")
    for (hemi, level), own in rows.groupby(["hemi", rows["participant_id"].map(analysis.design.groups)]):
        shown = own[own["participant_id"].isin(own["participant_id"].unique()[:_MOST_LINES])].sort_values(
            "years"
        )
        lines = [person[["years", "volume_mm3"]].to_numpy() for _, person in shown.groupby("participant_id")]
        axes[hemi].add_collection(
            LineCollection(
                lines, color=_color(analysis, level), lw=0.9, alpha=min(0.7, 3 / len(lines) ** 0.6)
            )
        )
        axes[hemi].autoscale_view()
        for fit in fits[(fits["hemi"] == hemi) & (fits["group"] == level)].itertuples():
            years = np.array([0, own["years"].max()])
            axes[hemi].plot(
                years, fit.intercept_mm3 + fit.slope_mm3_per_year * years, color=_color(analysis, level), lw=3
            )
    axes["L"].set_ylabel(f"whole hippocampus by {method}, mm³")
    _legend(axes["R"], analysis, analysis.design.levels)
    return figure


def _forest(analysis: Analysis) -> Figure | None:
    rows = analysis.tables["lme"].dropna(subset="rate_pct_per_year")
    rows = rows[(rows["method"] == headline(rows["method"], "dbm")) & rows["hemi"].isin(HEMIS)]
    if rows.empty:
        return None
    structures, levels = list(rows["structure"].unique()), analysis.design.levels
    figure, axes = _sides(
        1.3 + len(structures) * (0.16 + 0.08 * len(levels)), xlabel=f"% a year by {rows['method'].iloc[0]}"
    )
    for row in rows.itertuples():
        y = structures.index(row.structure) + 0.6 * ((levels.index(row.group) + 0.5) / len(levels) - 0.5)
        axes[row.hemi].plot([row.rate_low, row.rate_high], [y, y], color=_color(analysis, row.group))
        axes[row.hemi].plot(row.rate_pct_per_year, y, "o", ms=4, color=_color(analysis, row.group))
    for own in axes.values():
        own.axvline(0, color="grey", lw=0.8)
    axes["L"].set(yticks=range(len(structures)), yticklabels=structures, ylim=(len(structures) - 0.4, -0.6))
    _legend(axes["R"], analysis, rows["group"])
    return figure


def _power(analysis: Analysis) -> Figure | None:
    rows = _whole(analysis.tables["power"], "dbm").dropna(subset="sample_size")
    if rows.empty:
        return None
    figure, axes = _sides(3.2, xlabel="people in each arm", ylim=(0, 1))
    people = np.linspace(1, 2.5 * rows["sample_size"].median(), 200)
    for row in rows.itertuples():
        axes[row.hemi].plot(
            people, power_at(row.effect_size, people, analysis.settings), color=_color(analysis, row.group)
        )
    for own in axes.values():
        own.axhline(analysis.settings.power, color="grey", lw=0.8)
    axes["L"].set_ylabel(f"power, whole hippocampus by {rows['method'].iloc[0]}")
    _legend(axes["R"], analysis, rows["group"])
    return figure


def _roc(analysis: Analysis) -> Figure | None:
    method = headline([scores.method for scores in analysis.scores], "dbm")
    if not (
        shown := [scores for scores in analysis.scores if scores.method == method and scores.hemi in HEMIS]
    ):
        return None
    figure, axes = _sides(4.2, xlabel="false positive rate")
    for scores in shown:
        for values, marker, style in zip(scores.values.T, MARKERS, (":", "--", "-"), strict=True):
            label = f"{marker}, {scores.group}: {auc(values, scores.ill):.2f}"
            axes[scores.hemi].plot(
                *roc_curve(scores.ill, values)[:2], style, color=_color(analysis, scores.group), label=label
            )
        axes[scores.hemi].legend(loc="lower right", title=f"AUC by {method}")
    axes["L"].set_ylabel("true positive rate")
    return figure


def _map(own: GroupMap) -> Figure:
    figure, inside = Figure(figsize=(11, 1.9), layout="constrained"), np.argwhere(own.mask)
    across = slice(None, None, 1 if own.hemi == "L" else -1)
    cuts = [np.s_[across, int(y), :] for y in np.percentile(inside[:, 1], [85, 62, 38, 12])]
    cuts.append(np.s_[int(np.median(inside[:, 0])), :, :])  # type: ignore[arg-type]
    limit = max(4.0, float(np.percentile(np.abs(own.t[own.mask]), 95)))
    for axes, cut in zip(figure.subplots(1, len(cuts), width_ratios=[52] * 4 + [68]), cuts, strict=True):
        axes.imshow(template_box().data[cut].T, cmap="gray", origin="lower", interpolation="bicubic")
        picture = axes.imshow(
            np.ma.array(own.t, mask=~own.mask)[cut].T, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower"
        )
        if (own.p_fwe[cut] < 0.05).any():
            axes.contour(own.p_fwe[cut].T < 0.05, [0.5], colors="yellow", linewidths=1)
        axes.set_axis_off()
    figure.colorbar(picture, ax=figure.axes, label="t", shrink=0.9)
    return figure
