"""What the figures share: a panel for each side, and a colour for each group."""

from collections.abc import Iterable
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from longhippo.group.markup import SIDES
from longhippo.group.study import Study


def side_panels(
    present: Iterable[str], height: float, ylabel: str = "", sharey: bool = True, **options: Any
) -> tuple[Figure, dict[str, Any]]:
    """Make a figure with axes for each side that is `present`, both sides together first."""
    known = set(present)
    hemis = [hemi for hemi in SIDES if hemi in known]
    figure = Figure(figsize=(11, height), layout="constrained")
    axes = dict(zip(hemis, figure.subplots(1, len(hemis), sharey=sharey, squeeze=False)[0], strict=True))
    for hemi, panel in axes.items():
        panel.set(title=SIDES[hemi].capitalize(), **options)
    axes[hemis[0]].set_ylabel(ylabel)
    return figure, axes


def color(study: Study, level: str) -> str:
    """Give a group's colour, the same in every figure."""
    return f"C{study.design.levels.index(level) % 10}"


def group_legend(figure: Figure, study: Study, levels: Iterable[str]) -> None:
    """Name the groups' colours under the panels."""
    known = set(levels)
    names = [level for level in study.design.levels if level in known]
    handles = [Line2D([], [], color=color(study, name), lw=3) for name in names]
    # The space keeps a name that starts with an underscore from being hidden.
    figure.legend(handles, [f" {name}" for name in names], loc="outside lower center", ncols=6)
