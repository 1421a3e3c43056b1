"""A straight line through one person's volumes. Imports nothing heavy: every person's report needs it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression

# Over less than this, a yearly rate is mostly noise, and two scans count as a rescan.
RESCAN_YEARS = 90 / 365.25

# Tables round times; a span of exactly 90 days must not fall short through that.
_ROUNDING_YEARS = 1e-4


@dataclass(frozen=True)
class Change:
    """Loss is negative. NaN marks what the visits cannot give."""

    n_visits: int
    span_years: float
    change_pct: float
    rate_pct_per_year: float


def is_rescan(span_years: float) -> bool:
    """False for an unknown span."""
    return span_years < RESCAN_YEARS - _ROUNDING_YEARS


def fit_change(years: Sequence[float] | None, volumes_mm3: Sequence[float]) -> Change:
    """The least-squares change from the first visit to the last, as a share of the fitted first volume.

    Visits with no volume are left out. With no `years`, or with all at one time, the visits count as
    evenly spaced in the order given, and there is no rate.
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
    rate = math.nan if is_rescan(span_years) else change_pct / span_years
    return Change(len(kept), span_years, change_pct, rate)
