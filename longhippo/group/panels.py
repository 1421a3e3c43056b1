"""What the figures have in common: a journal's widths, a panel for each side, and a colour for each group."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from longhippo.group.markup import SIDES
from longhippo.group.study import Study

# One column of 85 mm, and two.
COLUMN_INCHES = 85 / 25.4
PAGE_INCHES = 174 / 25.4
_LETTERS_PER_INCH = 17


def side_panels(
    present: Iterable[str], height: float, ylabel: str = "", sharey: bool = True, **options: Any
) -> tuple[Figure, dict[str, Any]]:
    """Make a figure with axes for each side that is `present`, both sides together first."""
    known = set(present)
    hemis = [hemi for hemi in SIDES if hemi in known]
    figure = Figure(figsize=(PAGE_INCHES if len(hemis) > 1 else COLUMN_INCHES, height), layout="constrained")
    axes = dict(zip(hemis, figure.subplots(1, len(hemis), sharey=sharey, squeeze=False)[0], strict=True))
    for hemi, panel in axes.items():
        panel.set(title=SIDES[hemi].capitalize(), **options)
    axes[hemis[0]].set_ylabel(ylabel)
    return figure, axes


def color(study: Study, level: str) -> str:
    """Give a group's colour, the same in every figure."""
    return f"C{study.design.levels.index(level) % 10}"


def wrapped(name: str, letters: int = 24) -> str:
    """Break a name into at most three lines."""
    return textwrap.fill(name, letters, max_lines=3, placeholder="…")


def group_legend(figure: Figure, study: Study, levels: Iterable[str]) -> None:
    """Name the groups' colours under the panels, in as many columns as fit."""
    known = set(levels)
    names = [level for level in study.design.levels if level in known]
    handles = [Line2D([], [], color=color(study, name), lw=3) for name in names]
    width = min(max(map(len, names)), 40) + 8
    columns = max(int(figure.get_figwidth() * _LETTERS_PER_INCH / width), 1)
    # The space keeps a name that starts with an underscore from being hidden.
    figure.legend(
        handles, [f" {wrapped(name, 40)}" for name in names], loc="outside lower center", ncols=columns
    )


def group_boxes(study: Study, by_side: Mapping[str, pd.Series], xlabel: str, same_scale: bool) -> Figure:
    """Draw each group's values as a box, notched at the median's interval. Left and right have one scale."""
    levels = study.design.levels
    figure, axes = side_panels(by_side, 0.8 + 0.36 * len(levels), xlabel=xlabel)
    alike = [panel for hemi, panel in axes.items() if same_scale or len(hemi) == 1]
    for panel in alike[1:]:
        panel.sharex(alike[0])
    for hemi, values in by_side.items():
        for level, people in values.groupby(study.design.groups):
            axes[hemi].boxplot(
                people,
                positions=[levels.index(level)],
                orientation="horizontal",
                widths=0.55,
                notch=len(people) >= 20,
                patch_artist=True,
                boxprops={"facecolor": color(study, level), "alpha": 0.6},
                medianprops={"color": "black"},
                flierprops={"markersize": 2},
                manage_ticks=False,
            )
        axes[hemi].set(
            yticks=range(len(levels)), yticklabels=list(map(wrapped, levels)), ylim=(len(levels) - 0.4, -0.6)
        )
    return figure
