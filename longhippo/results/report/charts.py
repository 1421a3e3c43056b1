"""Line charts, laid out here and drawn as SVG by a template."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from longhippo.core.structures import SIDE_NAMES, WHOLE
from longhippo.results.person import Results
from longhippo.results.report.numbers import Numbers
from longhippo.results.report.page import number

# The plotting area within a chart of 360 by 230.
_LEFT = 50.0
_RIGHT = 345.0
_TOP = 10.0
_BOTTOM = 190.0

# An axis no shorter than this keeps noise from looking like change.
_LEAST_SPAN_PCT = 6.0


class Point(NamedTuple):
    """A visit on a line. `interval` has the two ends of its bar, or is empty."""

    x: float
    y: float
    tooltip: str = ""
    interval: Sequence[float] = ()


@dataclass(frozen=True)
class Line:
    """One curve of a chart. `style` is a CSS class."""

    name: str
    style: str
    points: list[Point]


@dataclass(frozen=True)
class Chart:
    """A chart, laid out for the page's SVG. `withheld` says which visits it leaves out, and why."""

    title: str
    x_title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[Line]
    withheld: list[str]


def trajectory_charts(results: Results, numbers: Numbers) -> list[Chart]:
    """Chart the whole hippocampus's volume, and each side's change from baseline on one scale."""
    x_title, times = _times(results)
    x_ticks = times if x_title == "visit" else round_ticks(min(times), max(times))
    names = numbers.visit_names
    visits = range(len(times))

    def chart(title: str, lines: list[Line], y_ticks: list[float], withheld: Iterable[str | None]) -> Chart:
        def x_of(value: float) -> float:
            return _place(value, x_ticks, _LEFT + 10, _RIGHT - 10)

        def y_of(value: float) -> float:
            return _place(value, y_ticks, _BOTTOM, _TOP)

        def placed(point: Point) -> Point:
            return Point(x_of(point.x), y_of(point.y), point.tooltip, list(map(y_of, point.interval)))

        return Chart(
            title,
            x_title,
            [(x_of(x), _tick_text(x)) for x in x_ticks],
            [(y_of(y), _tick_text(y)) for y in y_ticks],
            [replace(line, points=list(map(placed, line.points))) for line in lines],
            list(dict.fromkeys(filter(None, withheld))),
        )

    unusable = [numbers.verdict(None, visit).volumes for visit in visits]
    volumes = []
    for hemi in results.sides:
        mm3 = results.hippocampus.volumes[hemi, WHOLE, "olm-acm"]
        shown = [visit for visit in visits if not unusable[visit] and math.isfinite(mm3[visit])]
        points = [Point(times[visit], mm3[visit], f"{names[visit]}: {mm3[visit]:.0f}") for visit in shown]
        volumes.append(Line(SIDE_NAMES[hemi], hemi, points))
    typical_mm3 = max((point.y for line in volumes for point in line.points), default=100.0)
    ticks = _ticks_for(volumes, typical_mm3 * _LEAST_SPAN_PCT / 100)
    charts = [chart("Volume by olm-acm, mm³", volumes, ticks, unusable)]

    reasons = {hemi: {v: numbers.verdict(hemi, v).change for v in visits[1:]} for hemi in results.sides}
    changes = {hemi: _change_lines(results, hemi, times, names, reasons[hemi]) for hemi in results.sides}
    ticks = _ticks_for([line for lines in changes.values() for line in lines], _LEAST_SPAN_PCT)
    for hemi, lines in changes.items():
        title = f"{SIDE_NAMES[hemi].capitalize()}: change from {names[0]}, %"
        charts.append(chart(title, lines, ticks, reasons[hemi].values()))
    return charts


def _change_lines(
    results: Results, hemi: str, times: list[float], names: list[str], withheld: Mapping[int, str | None]
) -> list[Line]:
    lines = []
    for series in results.hippocampus.changes:
        if series[:2] != (hemi, WHOLE):
            continue
        points = [Point(times[0], 0.0, names[0])]
        for visit, changes in results.from_baseline.items():
            change = changes.get(series)
            if change and math.isfinite(change.change_pct) and not withheld[visit]:
                interval = [change.change_low, change.change_high] if change.has_interval else []
                tooltip = f"{names[visit]}: {change.change_pct:.1f}"
                points.append(Point(times[visit], change.change_pct, tooltip, interval))
        lines.append(Line(series[2], series[2], points))
    return lines


def _ticks_for(lines: Sequence[Line], least_span: float) -> list[float]:
    values = [value for line in lines for point in line.points for value in (point.y, *point.interval)] or [
        0.0
    ]
    padding = max(least_span - np.ptp(values), 0) / 2
    return round_ticks(min(values) - padding, max(values) + padding + 1e-6)


def _place(value: float, ticks: Sequence[float], start: float, end: float) -> float:
    return round(float(np.interp(value, [ticks[0], ticks[-1]], [start, end])), 1)


def round_ticks(low: float, high: float) -> list[float]:
    """Choose a few round values that enclose the range."""
    rough = max(high - low, 1e-6) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    return [n * step for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]


def _times(results: Results) -> tuple[str, list[float]]:
    years = results.person.years
    if years is None or np.ptp(years) < 1 / 365.25:
        return "visit", [n + 1.0 for n in range(len(results.person.visits))]
    return ("years", years) if np.ptp(years) >= 1 else ("days", [365.25 * year for year in years])


def _tick_text(value: float) -> str:
    return number(value, 0 if abs(value - round(value)) < 1e-6 else 1)
