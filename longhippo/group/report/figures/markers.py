"""How far the groups lie apart: the people's rates, and ROC curves."""

from __future__ import annotations

from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from longhippo.group.analysis import Analysis
from longhippo.group.report.figures.panels import color, side_panels
from longhippo.group.report.headline import headline, whole_rows
from longhippo.group.stats.classify import MARKERS, auc


def roc_curves(analysis: Analysis) -> Figure | None:
    """Draw a ROC curve for each group and marker."""
    method = headline([scores.method for scores in analysis.scores], "dbm")
    shown = [scores for scores in analysis.scores if scores.method == method]
    if not shown:
        return None
    hemis = [scores.hemi for scores in shown]
    figure, axes = side_panels(hemis, 3.8, "true positive rate", xlabel="false positive rate")
    for scores in shown:
        for values, marker, style in zip(scores.values.T, MARKERS, (":", "--", "-"), strict=True):
            label = f"{marker}, {scores.group}: {auc(values, scores.ill):.2f}"
            false_share, true_share, _ = roc_curve(scores.ill, values)
            axes[scores.hemi].plot(
                false_share, true_share, style, color=color(analysis, scores.group), label=label
            )
        axes[scores.hemi].legend(loc="lower right", title=f"AUC by {method}")
    return figure


def rate_distributions(analysis: Analysis) -> Figure | None:
    """Draw a box plot of each group's own rates, notched at the median's interval."""
    rows = whole_rows(analysis.change).dropna(subset="rate_pct_per_year")
    if rows.empty or not analysis.scores:
        return None
    levels = analysis.design.levels
    figure, axes = side_panels(rows["hemi"], 3.0, f"people's rates by {rows['method'].iloc[0]}, % a year")
    for (hemi, level), own in rows.groupby(["hemi", "group"]):
        axes[hemi].boxplot(
            own["rate_pct_per_year"],
            positions=[levels.index(level)],
            widths=0.5,
            notch=len(own) >= 20,
            patch_artist=True,
            boxprops={"facecolor": color(analysis, level), "alpha": 0.6},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
            manage_ticks=False,
        )
    for own in axes.values():
        own.set_xticks(range(len(levels)), levels)
        own.set_xlim(-0.6, len(levels) - 0.4)
    return figure
