"""Each group's yearly rate in every series of volumes, and the differences between groups."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from longhippo.core.arrays import Array
from longhippo.core.structures import StructureSet
from longhippo.group.covariates import Covariates
from longhippo.group.gather import BOTH, SERIES
from longhippo.group.influence import deciding_person
from longhippo.group.markup import (
    INTERVAL,
    RATE,
    SIDES,
    TESTS,
    Row,
    heading,
    headline,
    leading_rows,
    listing,
    p_clause,
    paragraph,
    whole_rows,
)
from longhippo.group.panels import color, group_legend, side_panels, wrapped
from longhippo.group.parts import (
    OK,
    Card,
    Columns,
    Line,
    Part,
    Picture,
    Section,
    Sentence,
    Table,
    common,
    estimate_cells,
)
from longhippo.group.screening import wildly_apart
from longhippo.group.series import LEAST_FOR_RATE, LEAST_FOR_TEST, Rates, fit_series
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import LEAST_FOR_OWN_VARIANCES, NoEstimateError, slope_differences
from longhippo.group.study import Study
from longhippo.io.tables.tsv import MISSING
from longhippo.io.text import listed
from longhippo.results.sets import HIPPOCAMPUS

_RATES: Columns = {
    **common(*SERIES, "group", "rate_pct_per_year"),
    "p_value": "Two-sided, of the rate in % a year against the reference group's, adjusted for the "
    "covariates.",
    **common("p_fdr", "rate_low", "rate_high"),
    "p_change": "Two-sided, of the rate against 0.",
    "intercept_mm3": "The group's volume at the first visit, at mean covariates.",
    "slope_mm3_per_year": "The group's slope.",
    "slope_error": "The slope's standard error.",
    "df": "The slope's degrees of freedom.",
    **common("n_people"),
    "n_visits": "Visits in this row.",
    **common("status"),
    "p_slope_mm3": "Two-sided, of the slope in mm³ a year against the reference group's, with covariates "
    "on the intercept alone (Iglesias 2016). It is no test of the rate.",
    "n_followed": "People whose visits span 90 days or more. The rate rests on them.",
    "rate_years": "The years from the first visit that the rate describes: the group's mean follow-up, or "
    "that of the group that was followed for the shortest time.",
}
_CONTRASTS: Columns = {
    **common(*SERIES, "group", "against"),
    "difference_pct_per_year": "The rate of group minus that of against. Negative is a faster loss.",
    **common("low", "high", "p_value", "p_fdr", "error", "df", "status"),
}
_MOST_LINES = 300


def analyse(study: Study) -> Iterator[Part]:
    """Test each group's rate against the reference's, and against that of every group before it."""
    sizes = study.design.groups.value_counts()
    study.notes.extend(f"The group {level} has one person." for level in sizes.index[sizes == 1])
    rates = study.with_fdr(Table.of("lme", _RATES, _rate_rows(study)))
    contrasts = study.with_fdr(Table.of("contrasts", _CONTRASTS, _contrast_rows(study)))
    study.notes.extend(_notes(study.models, study.design.levels))
    yield from (rates, contrasts, Section("rates", "Rates", "Atrophy rates"))
    if rates.rows["rate_pct_per_year"].isna().all():
        yield paragraph("There is no rate. The notes above say why.", style="")
        return
    yield from _headlines(study, rates.rows.dropna(subset="df"), contrasts.rows.dropna(subset="df"))
    yield from map(Sentence, _sentences(study, contrasts.rows["p_value"].notna().any()))
    for key in leading_rows(rates.rows)[SERIES].head(1).to_dict("records"):
        model = next(model for model in study.models if model.series.key == key)
        study.notes.extend(_doubts(study, model))
    yield paragraph(
        "Thin lines are people, and thick ones the linear mixed-effects model at mean covariates. All "
        "intervals are 95%. p tests a group's rate, in % a year, against the reference group's{}. LR is "
        "left and right together.",
        study.covariates.clause,
    )
    draw = partial(_trajectories, study, rates.rows)
    yield Picture("trajectories", "Each person's volumes over time, by group", draw)
    for found in (HIPPOCAMPUS, *study.gathered.sets):
        if found.family != HIPPOCAMPUS.family:
            text = "<b>{}</b>: corrected for the false discovery rate apart from the hippocampus. {}"
            yield paragraph(text, found.title, found.caution)
        draw = partial(_forest, study, rates.rows, found)
        yield Picture(f"rates-{found.name}", f"{found.title}: each group's yearly rate", draw)
    yield from listing(rates, {"group": "group", **RATE, **TESTS, "people followed": "n_followed"})
    if len(contrasts.rows):
        yield heading("Every pair of groups")
        pair = {"group": "group", "against": "against", "difference, % a year": "difference_pct_per_year"}
        yield from listing(contrasts, {**pair, **INTERVAL, **TESTS})


def _rate_rows(study: Study) -> Iterator[Row]:
    levels = study.design.levels
    for model in study.models:
        in_mm3 = _slope_tests(model, levels, study.covariates)
        for level in levels:
            row = _rate_row(model, level)
            if difference := model.difference(level, levels[0]):
                row |= {"p_value": difference.p_value, "p_slope_mm3": in_mm3.get(level)}
            yield row


def _contrast_rows(study: Study) -> Iterator[Row]:
    for model in study.models:
        for against, level in itertools.combinations(study.design.levels, 2):
            row = {**model.series.key, "group": level, "against": against}
            if difference := model.difference(level, against):
                yield row | estimate_cells(difference, "difference_pct_per_year")
            else:
                yield {**row, "status": model.obstacle([level, against], LEAST_FOR_TEST)}


def _notes(models: list[Rates], levels: list[str]) -> list[str]:
    """Say which groups lack a rate or a test, or borrow another's variances."""
    notes = []
    for level in levels:
        obstacles = [model.obstacle([level], LEAST_FOR_RATE) for model in models]
        for obstacle in dict.fromkeys(filter(None, obstacles)):
            count = obstacles.count(obstacle)
            notes.append(f"The group {level} has no rate in {count} of {len(models)} series: {obstacle}.")
        followed = max((model.series.followed_in(level) for model in models), default=0)
        if len(levels) == 1 or not LEAST_FOR_RATE <= followed < LEAST_FOR_OWN_VARIANCES:
            continue
        start = f"The group {level} has only {followed} people who were followed"
        if followed < LEAST_FOR_TEST:
            notes.append(f"{start}: too few to test against another group.")
        else:
            notes.append(f"{start}: its rates are assumed to scatter as much as the other groups' do.")
    return notes


def _doubts(study: Study, model: Rates) -> Iterator[str]:
    """Note, of the headline rates, the years that they describe, and who is wildly apart or decides them."""
    if model.fit is None:
        return
    series, levels, _ = model.series.with_rates(model.fitted)
    years = dict(zip(levels, model.fit.years, strict=True))
    carried = []
    for level in levels:
        chosen = (series.groups == level) & series.lines.followed
        lines = series.lines.of(chosen)
        rates = 100 * lines.slope / lines.intercept
        if (wild := wildly_apart(rates)).any():
            named = [
                f"{label} ({rate:+.1f}% a year)"
                for label, rate in zip(series.people[chosen][wild], rates[wild], strict=True)
            ]
            yield (
                f"Warning: the rate of {listed(named, 10)} lies far from the rest of {level}. Look at their "
                "reports."
            )
        if years[level] < 0.99 * lines.reach_years.mean():
            carried.append(level)
        elif years[level] > 1.5 * min(years.values()):
            yield (
                f"The rate of {level} is over {years[level]:.1f} years, and another's over "
                f"{min(years.values()):.1f}. If loss speeds up or slows down, that alone makes them differ."
            )
    if carried:
        yield (
            f"The rate of {listed(carried)} is that of the first {years[carried[0]]:.1f} years, as another "
            "group was followed no longer."
        )
    if len(study.design.levels) == 1:
        yield from _deciding(study, model, levels[0], None)
    for level in levels[1:]:
        yield from _deciding(study, model, level, levels[0])


def _deciding(study: Study, model: Rates, level: str, against: str | None) -> Iterator[str]:
    series, levels, _ = model.series.with_rates(model.fitted)

    def estimate(fitted: Rates) -> Estimate | None:
        return fitted.rate(level) if against is None else fitted.difference(level, against)

    def influence() -> tuple[Array, pd.Index]:
        fit, people = series.least_squares(levels, study.covariates.of(series.people))
        return fit.influence(levels.index(level), None if against is None else 0), people

    def without(label: str) -> Estimate | None:
        return estimate(fit_series(series.of(series.people != label), levels, study.covariates))

    if found := estimate(model):
        result = f"the rate of {level}" + (f" against {against}" if against else "")
        yield from deciding_person(result, found, influence, without)


def _rate_row(model: Rates, level: str) -> dict[str, Any]:
    members = model.series.groups == level
    row: dict[str, Any] = {
        **model.series.key,
        "group": level,
        "n_people": int(members.sum()),
        "n_followed": model.series.followed_in(level),
        "n_visits": int(model.series.lines.count[members].sum()),
        "status": model.obstacle([level], LEAST_FOR_RATE) or OK,
    }
    if model.fit is None or (rate := model.rate(level)) is None:
        return row
    slope = model.fit.slope_mm3(model.fitted.index(level))
    return row | {
        "rate_pct_per_year": rate.value,
        "rate_low": rate.low,
        "rate_high": rate.high,
        "p_change": rate.p_value,
        "intercept_mm3": model.fit.intercept_mm3(model.fitted.index(level)),
        "slope_mm3_per_year": slope.value,
        "slope_error": slope.error,
        "df": slope.df,
        "rate_years": model.fit.years[model.fitted.index(level)],
    }


def _slope_tests(model: Rates, levels: list[str], covariates: Covariates) -> dict[str, float]:
    """By group, the p of its slope in mm³ a year against the reference's. Empty where that model fails."""
    if len(model.fitted) < 2 or model.fitted[0] != levels[0]:
        return {}
    kept, fitted, numbers = model.series.with_rates(levels)
    try:
        differences = slope_differences(kept.lines, numbers, covariates.of(kept.people))
    except NoEstimateError:
        return {}
    return {level: found.p_value for level, found in zip(fitted[1:], differences, strict=True)}


def _headlines(study: Study, rates: pd.DataFrame, contrasts: pd.DataFrame) -> Iterator[Card | Line]:
    both_first = whole_rows(rates).sort_values("hemi", key=lambda hemi: hemi != BOTH, kind="stable")
    for row in both_first.itertuples():
        rate = row.rate_pct_per_year, row.rate_low, row.rate_high
        yield Line(f"{row.group}, {row.hemi}: {_span(*rate)}")
        if row.hemi == both_first["hemi"].iloc[0]:
            yield Card(
                f"{row.group}, {SIDES[row.hemi]}", *rate, f"by {row.method}, from {row.n_followed} people"
            )
    for row in leading_rows(contrasts).itertuples():
        pair = f"{row.group} against {row.against}"
        difference = row.difference_pct_per_year, row.low, row.high
        yield Line(f"{pair}, {row.hemi}: {_span(*difference)}, {p_clause(row.p_value)}")
        if row.against == study.design.reference:
            yield Card(pair, *difference, p_clause(row.p_value))


def _span(value: float, low: float, high: float) -> str:
    return f"{value:+.2f}% a year ({low:+.2f} to {high:+.2f})"


def _sentences(study: Study, compared: bool) -> Iterator[str]:
    yield (
        "Volumes were fitted by REML with a random intercept and slope for each person, and a group's rate "
        "is its slope over its intercept (Iglesias 2016)."
    )
    departures = ["volumes were first divided by those expected of the person's group and covariates"]
    if len(study.design.levels) > 1:
        departures.append("each group of five or more had variances of its own")
    if names := list(study.covariates.columns):
        departures.append(f"the covariates ({listed(names, 30)}) acted on level and slope")
    yield f"Unlike in that paper, {'; '.join(departures)}."
    fits = [model.fit for model in study.models if model.fit]
    if any(fit.for_dropout for fit in fits):
        yield (
            "Where follow-up varied within a group, the inverse of its summed squared times was a further "
            "term on the slope, so that people who left early counted as much as those who stayed."
        )
    if any(fit.for_curvature for fit in fits):
        yield (
            "The rate of a group with longer follow-up was carried to the years that all groups cover, by "
            "its own curvature."
        )
    if any(((found.lines.scatter_df == 0) & (found.lines.noise > 0)).any() for found in study.series):
        yield "For people with two visits, the interval of their own change informed the residual variance."
    yield "All p-values are two-sided, and all intervals 95%."
    if compared:
        yield (
            "Rates in % a year were compared by the delta method, in t-tests with Satterthwaite's degrees of "
            "freedom, and the false discovery rate was controlled within each method."
        )


def _trajectories(study: Study, rates: pd.DataFrame) -> Figure | None:
    """Draw volume against time: a thin line for each person, and a thick one for each group's model."""
    rows = whole_rows(study.gathered.volumes_with_both).dropna(subset=["years", "volume_mm3"])
    if not rows["years"].any():
        return None
    fits = whole_rows(rates).dropna(subset="intercept_mm3")
    ylabel = f"whole hippocampus by {rows['method'].iloc[0]}, mm³"
    figure, axes = side_panels(rows["hemi"], 2.6, ylabel, sharey=False, xlabel="years since the first visit")
    if {"L", "R"} <= set(axes):
        axes["R"].sharey(axes["L"])
    for (hemi, level), visits in rows.groupby(["hemi", rows["participant_id"].map(study.design.groups)]):
        shown = visits[visits["participant_id"].isin(visits["participant_id"].unique()[:_MOST_LINES])]
        shown = shown.sort_values(["participant_id", "years"])
        starts = np.flatnonzero(~shown.duplicated("participant_id"))
        lines = np.split(shown[["years", "volume_mm3"]].to_numpy(), starts[1:])
        alpha = min(0.7, 3 / len(lines) ** 0.6)
        axes[hemi].add_collection(LineCollection(lines, color=color(study, level), lw=0.5, alpha=alpha))
        years = np.array([0, visits["years"].max()])
        for fit in fits[(fits["hemi"] == hemi) & (fits["group"] == level)].itertuples():
            fitted_mm3 = fit.intercept_mm3 + fit.slope_mm3_per_year * years
            axes[hemi].plot(years, fitted_mm3, color=color(study, level), lw=2)
        axes[hemi].autoscale_view()
    group_legend(figure, study, study.design.levels)
    return figure


def _forest(study: Study, rates: pd.DataFrame, shown: StructureSet) -> Figure | None:
    """Draw each group's rate with its interval, in the structures of one set."""
    rows = rates.dropna(subset="rate_pct_per_year")
    rows = rows.loc[[study.gathered.set_of(name) is shown for name in rows["structure"]]]
    rows = rows[rows["method"] == headline(rows["method"], shown.method)].replace({"hemi": {MISSING: BOTH}})
    if rows.empty:
        return None
    structures = list(rows["structure"].unique())
    levels = study.design.levels
    height = 1.1 + len(structures) * (0.1 + 0.06 * len(levels))
    figure, axes = side_panels(rows["hemi"], height, xlabel=f"% a year by {rows['method'].iloc[0]}")
    for row in rows.itertuples():
        y = structures.index(row.structure) + 0.6 * ((levels.index(row.group) + 0.5) / len(levels) - 0.5)
        axes[row.hemi].plot([row.rate_low, row.rate_high], [y, y], color=color(study, row.group))
        axes[row.hemi].plot(row.rate_pct_per_year, y, "o", color=color(study, row.group))
    first, *others = axes.values()
    for panel in others:
        panel.sharex(first)
    for panel in axes.values():
        panel.axvline(0, color="grey", lw=0.8)
    first.autoscale(axis="x")
    first.set(
        yticks=range(len(structures)),
        yticklabels=[wrapped(name.replace("_", " ")) for name in structures],
        ylim=(len(structures) - 0.4, -0.6),
    )
    group_legend(figure, study, rows["group"])
    return figure
