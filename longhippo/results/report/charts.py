"""Line charts, laid out here and drawn as SVG by a template."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.core.structures import SIDE_NAMES, WHOLE
from longhippo.results.person import Results
from longhippo.results.report.page import number

# The plotting area within a chart of 360 by 230.
_LEFT = 50.0
_RIGHT = 345.0
_TOP = 10.0
_BOTTOM = 190.0

# An axis no shorter than this keeps noise from looking like change.
_LEAST_SPAN_PCT = 6.0


@dataclass(frozen=True)
class Line:
    """One curve of a chart. `style` is a CSS class; `points` are x, y and a tooltip."""

    name: str
    style: str
    points: list[tuple[float, float, str]]


@dataclass(frozen=True)
class Chart:
    """A chart, laid out for the page's SVG."""

    title: str
    x_title: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    lines: list[Line]
    band: list[tuple[float, float]]
    """The corners of an interval that opens from the first visit to the last."""


def trajectory_charts(results: Results) -> list[Chart]:
    """Chart the whole hippocampus's volume and change over the visits."""
    volumes = {
        (SIDE_NAMES[hemi], hemi): results.hippocampus.volumes[hemi, WHOLE, "olm-acm"]
        for hemi in results.sides
    }
    typical = np.mean(list(volumes.values()))
    charts = [_chart(results, "Volume by olm-acm, mm³", volumes, typical * _LEAST_SPAN_PCT / 100)]
    for hemi in results.sides:
        changes = {
            (method, method): [100 * (value / mm3[0] - 1) for value in mm3]
            for (side, structure, method), mm3 in results.hippocampus.volumes.items()
            if (side, structure) == (hemi, WHOLE) and mm3[0] > 0
        }
        title = f"{SIDE_NAMES[hemi].capitalize()}: change since the first visit, %"
        change = results.hippocampus.changes.get((hemi, WHOLE, "dbm"))
        interval = [change.change_low, change.change_high] if change and change.has_interval else []
        charts.append(_chart(results, title, changes, _LEAST_SPAN_PCT, interval))
    return charts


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


def _chart(
    results: Results,
    title: str,
    series: dict[tuple[str, str], list[float]],
    least_span: float,
    interval: Sequence[float] = (),
) -> Chart:
    x_title, times = _times(results)
    values = [value for line in [*series.values(), interval] for value in line if math.isfinite(value)] or [
        0.0
    ]
    padding = max(least_span - np.ptp(values), 0) / 2
    y_ticks = round_ticks(min(values) - padding, max(values) + padding + 1e-6)
    x_ticks = times if x_title == "visit" else round_ticks(min(times), max(times))
    names = [visit.session or "" for visit in results.person.visits]

    def place(value: float, ticks: Sequence[float], start: float, end: float) -> float:
        return round(float(np.interp(value, [ticks[0], ticks[-1]], [start, end])), 1)

    def points(line: list[float]) -> list[tuple[float, float, str]]:
        return [
            (place(x, x_ticks, _LEFT + 10, _RIGHT - 10), place(y, y_ticks, _BOTTOM, _TOP), f"{name}: {y:.1f}")
            for x, y, name in zip(times, line, names, strict=True)
            if math.isfinite(y)
        ]

    corners = [(min(times), 0.0), *((max(times), end) for end in interval)] if interval else []
    return Chart(
        title,
        x_title,
        [(place(x, x_ticks, _LEFT + 10, _RIGHT - 10), _tick_text(x)) for x in x_ticks],
        [(place(y, y_ticks, _BOTTOM, _TOP), _tick_text(y)) for y in y_ticks],
        [Line(name, style, points(line)) for (name, style), line in series.items()],
        [(place(x, x_ticks, _LEFT + 10, _RIGHT - 10), place(y, y_ticks, _BOTTOM, _TOP)) for x, y in corners],
    )
