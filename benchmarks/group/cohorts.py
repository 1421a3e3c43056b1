"""Simulated groups of people as arrays, which may differ in all that real groups differ in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.group.stats.lines import Lines, fit_lines

MEAN_AGE = 72.0
MEAN_ICV_MM3 = 1.5e6


@dataclass(frozen=True)
class Cohort:
    """`rate` is in % a year, at `MEAN_AGE` and a marker of 0. Each `by_` is in points for one unit.

    `dropout` leave before the last visit. With `small_leave`, they are those with the smallest first scan.
    `noise_spread` is the SD of the logarithm of people's own noise.
    """

    people: int = 60
    rate: float = -3.0
    rate_sd: float = 1.0
    size_mm3: float = 3400.0
    noise_pct: float = 1.0
    age: float = MEAN_AGE
    years: float = 2.0
    visits: int = 3
    jitter_years: float = 0.15
    dropout: float = 0.0
    small_leave: bool = False
    by_age: float = 0.0
    by_marker: float = 0.0
    by_carrier: float = 0.0
    marker: float = 0.0
    noise_spread: float = 0.0
    noisy_decline: float = 0.0
    """The correlation of a person's log noise with their loss."""
    compounding: bool = False
    heavy_tails: bool = False
    sick_leave: bool = False
    """Whether those who drop out are, by and large, those who lose fastest."""
    two_kinds: bool = False
    """Half lose 1.5 points more and are followed for 1 to 2 years, and half 1.5 less, for 2 to 4."""
    intervals: bool = False
    """Whether people's changes come with their true standard errors."""


@dataclass(frozen=True, eq=False)
class Sample:
    """`years` and `volumes_mm3` are for each visit, and `person` says whose it is. The rest is by person."""

    person: np.ndarray
    years: np.ndarray
    volumes_mm3: np.ndarray
    group: np.ndarray
    age: np.ndarray
    icv_mm3: np.ndarray
    marker: np.ndarray
    carrier: np.ndarray
    noise_pct: np.ndarray
    has_interval: np.ndarray

    @property
    def lines(self) -> Lines:
        lines = fit_lines(self.person, self.years, self.volumes_mm3)
        with np.errstate(all="ignore"):
            errors_pct = self.noise_pct * lines.span_years / lines.spread
        return lines.with_errors(np.where(self.has_interval, errors_pct, np.nan))

    @property
    def covariates(self) -> np.ndarray:
        """Those that the group level takes unasked."""
        return np.column_stack([self.icv_mm3, self.age])


def draw(cohorts: Sequence[Cohort], seed: int | Sequence[int]) -> Sample:
    """Draw one study, with a group for each cohort."""
    random = np.random.default_rng(seed)
    parts = []
    first = 0
    for group, cohort in enumerate(cohorts):
        parts.append(vars(_draw_group(cohort, group, first, random)))
        first += cohort.people
    return Sample(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _draw_group(cohort: Cohort, group: int, first: int, random: np.random.Generator) -> Sample:
    count = cohort.people
    age = random.normal(cohort.age, 6, count)
    icv_mm3 = random.normal(MEAN_ICV_MM3, 1.2e5, count)
    marker = random.normal(cohort.marker, 1, count)
    carrier = (random.random(count) < 0.3).astype(float)
    deviation = random.standard_t(4, count) / np.sqrt(2) if cohort.heavy_tails else random.normal(size=count)
    rates = cohort.rate + cohort.rate_sd * deviation + cohort.by_age * (age - MEAN_AGE)
    rates += cohort.by_marker * marker + cohort.by_carrier * carrier

    log_size = 0.6 * (icv_mm3 / MEAN_ICV_MM3 - 1) - 0.006 * (age - MEAN_AGE) - 0.02 * marker
    start_mm3 = cohort.size_mm3 * np.exp(log_size + random.normal(0, 0.09, count))
    unrest = (
        np.sqrt(1 - cohort.noisy_decline**2) * random.normal(size=count) - cohort.noisy_decline * deviation
    )
    noise_pct = cohort.noise_pct * np.exp(cohort.noise_spread * unrest)

    years = np.tile(np.linspace(0, cohort.years, cohort.visits), (count, 1))
    years[:, 1:] += random.uniform(-cohort.jitter_years, cohort.jitter_years, (count, cohort.visits - 1))
    if cohort.two_kinds:
        fast = random.random(count) < 0.5
        rates += np.where(fast, -1.5, 1.5)
        years = np.outer(random.uniform(1, 2, count) * (2 - fast), np.linspace(0, 1, cohort.visits))
    fractions = rates[:, None] / 100
    course = (1 + fractions) ** years if cohort.compounding else 1 + fractions * years
    volumes_mm3 = start_mm3[:, None] * (course + noise_pct[:, None] / 100 * random.normal(size=years.shape))

    rank = volumes_mm3[:, 0].argsort().argsort() / count if cohort.small_leave else random.random(count)
    if cohort.sick_leave:
        rank = (rates + random.normal(0, cohort.rate_sd / 2, count)).argsort().argsort() / count
    attended = np.where(
        rank < cohort.dropout, random.integers(1 + cohort.sick_leave, cohort.visits, count), cohort.visits
    )
    seen = np.arange(cohort.visits) < attended[:, None]
    person = first + np.nonzero(seen)[0]
    groups = np.full(count, group)
    people = groups, age, icv_mm3, marker, carrier, noise_pct, np.full(count, cohort.intervals)
    return Sample(person, years[seen], volumes_mm3[seen], *people)
