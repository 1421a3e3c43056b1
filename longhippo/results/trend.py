"""A straight line through one person's volumes. Imports nothing heavy: every person's report needs it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression

# Over less than this, a yearly rate is mostly noise, and two scans count as a rescan.
RESCAN_YEARS = 90 / 365.25

# Tables round times; a span of exactly 90 days must not fall short through that.
_ROUNDING_YEARS = 1e-4

# Standard errors to either side of a 95% interval.
INTERVAL_ERRORS = 1.96


@dataclass(frozen=True)
class Change:
    """Loss is negative. NaN marks what the visits cannot give."""

    n_visits: int
    span_years: float
    change_pct: float
    rate_pct_per_year: float
    change_low: float = math.nan
    change_high: float = math.nan
    rate_low: float = math.nan
    rate_high: float = math.nan

    @property
    def has_interval(self) -> bool:
        """Whether the method gave the standard errors that a 95% interval needs."""
        return math.isfinite(self.change_low)


def is_rescan(span_years: float) -> bool:
    """Tell whether visits lie too close together for a yearly rate. An unknown span gives False."""
    return span_years < RESCAN_YEARS - _ROUNDING_YEARS


def fit_change(
    years: Sequence[float] | None, volumes_mm3: Sequence[float], errors_pct: Iterable[float] | None = None
) -> Change:
    """Fit the change from the first visit to the last by least squares, in % of the fitted first volume.

    Visits with no volume are left out. With no `years`, or with all at one time, the visits count as evenly
    spaced in the order given, and there is no rate. `errors_pct`, the volumes' independent standard errors,
    give the 95% intervals: those of the measurement, not of the person's future course.
    """
    kept = [index for index, volume in enumerate(volumes_mm3) if math.isfinite(volume)]
    volumes = [float(volumes_mm3[index]) for index in kept]
    times = [] if years is None else [float(years[index]) for index in kept]
    span_years = max(times) - min(times) if times else math.nan
    if len(kept) < 2:
        return Change(len(kept), span_years, math.nan, math.nan)
    if not span_years > 0:
        times = [float(index) for index in kept]
    slope = linear_regression(times, volumes).slope
    first_mm3 = fmean(volumes) + slope * (min(times) - fmean(times))
    change_pct = 100 * slope * (max(times) - min(times)) / first_mm3 if first_mm3 > 0 else math.nan
    per_year = math.nan if is_rescan(span_years) else 1 / span_years
    errors = [math.nan] * len(volumes_mm3) if errors_pct is None else list(errors_pct)
    weights = dict(zip(kept, rise_weights(times, len(kept)), strict=True))
    reach = INTERVAL_ERRORS * math.hypot(*(weight * errors[index] for index, weight in weights.items())) / 100
    low, high = ((100 + change_pct) * math.exp(sign * reach) - 100 for sign in (-1, 1))
    rates = [value * per_year for value in (change_pct, low, high)]
    return Change(len(kept), span_years, change_pct, rates[0], low, high, rates[1], rates[2])


def rise_weights(years: Sequence[float] | None, count: int) -> list[float]:
    """Compute each visit's weight in a least-squares line's rise over the whole span."""
    times = list(years) if years and max(years) > min(years) else list(map(float, range(count)))
    centred = [time - fmean(times) for time in times]
    return [offset * (max(times) - min(times)) / math.hypot(*centred) ** 2 for offset in centred]
