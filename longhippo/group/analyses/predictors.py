"""Whether the rate depends on a number or a category, within the groups: predictors and covariates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.core.arrays import Array
from longhippo.group.covariates import Covariates, is_number
from longhippo.group.design import Design, likely_reference
from longhippo.group.gather import SERIES
from longhippo.group.influence import deciding_person
from longhippo.group.markup import (
    INTERVAL,
    SIDES,
    TESTS,
    Row,
    heading,
    leading_rows,
    listing,
    p_clause,
    paragraph,
)
from longhippo.group.panels import PAGE_INCHES, color, group_legend, wrapped
from longhippo.group.parts import (
    OK,
    Columns,
    Line,
    Part,
    Picture,
    Provenance,
    Section,
    Sentence,
    Table,
    common,
    estimate_cells,
)
from longhippo.group.series import LEAST_FOR_TEST, Series
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import LEAST_FOR_OWN_VARIANCES, NoEstimateError, fit_rates
from longhippo.group.study import Study
from longhippo.io.tables.columns import column_name
from longhippo.io.text import listed

_COLUMNS: Columns = {
    **common(*SERIES),
    "predictor": "The column that was tested, beside the groups and covariates.",
    "effect_pct_per_year": "The change of the rate for one unit of a number, or in category over "
    "against. Negative is a faster loss.",
    **common("low", "high", "p_value"),
    "p_fdr": "p_value after Benjamini-Hochberg, within one method, predictor and family of structures.",
    "category": "n/a for a number.",
    "against": "The category compared with.",
    **common("error", "df", "n_people", "status"),
}
_OF_COVARIATES: Columns = {
    **common(*SERIES),
    "covariate": "The covariate, in the model of lme.tsv.",
    "step": "The amount of a number, or the two categories, that the effect is for.",
    "effect_pct_per_year": "The change of the rate for that step. Negative is a faster loss.",
    **common("low", "high", "p_value"),
    "p_fdr": "p_value after Benjamini-Hochberg, within one method, covariate and family of structures.",
    **common("error", "df"),
}
_UNITS = {"icv": ("for each 100 ml", 1e5), "age": ("for each year", 1.0)}
_LEAST_PEOPLE = 5
_MOST_POINTS = 400


@dataclass(frozen=True, eq=False)
class Predictor:
    """A column that the rate may depend on.

    `values` are by person. `categories` is empty for a number, and else starts with the reference.
    """

    name: str
    values: pd.Series
    categories: list[str]

    def columns(self, people: pd.Index) -> Array:
        """Code these people's values for the design: the number, or 0 and 1 for each further category."""
        values = self.values.loc[people].to_numpy()[:, None]
        return (values == np.array(self.categories[1:], object) if self.categories else values).astype(float)


def analyse(study: Study) -> Iterator[Part]:
    """Test each predictor in a model of its own, and give the covariates' effects in the groups' model."""
    covariates = study.with_fdr(Table.of("covariates", _OF_COVARIATES, _covariate_rows(study)), ["covariate"])
    yield covariates
    if len(covariates.rows) or study.design.predictors:
        yield Section("predictors", "Predictors", "What the rate depends on")
    yield from _predictors(study)
    if len(covariates.rows):
        yield heading("The covariates")
        yield paragraph("These are their effects on the rate, in the model that compares the groups.")
        effect = {"covariate": "covariate", "step": "step", "effect, % a year": "effect_pct_per_year"}
        yield from listing(covariates, {**effect, **INTERVAL, **TESTS}, _digits)


def _covariate_rows(study: Study) -> Iterator[Row]:
    steps = []
    for name, coded in study.covariates.columns.items():
        values = study.design.covariates[name]
        unit = _UNITS.get(name, ("for each unit", 1.0))
        steps += (
            [(name, *unit)]
            if is_number(values)
            else [(name, f"{it} against {values.min()}", 1.0) for it in coded]
        )
    for model in study.models:
        for column, (name, step, units) in enumerate(steps):
            if model.fit and (effect := model.fit.effect(column)):
                scaled = Estimate(effect.value * units, effect.error * units, effect.df)
                yield {**model.series.key, "covariate": name, "step": step} | estimate_cells(
                    scaled, "effect_pct_per_year"
                )


def _predictors(study: Study) -> Iterator[Part]:
    predictors = _usable(study.design, study.followed, study.notes)
    rows = [row for tested in predictors for series in study.series for row in _rows(study, series, tested)]
    table = study.with_fdr(Table.of("predictors", _COLUMNS, rows), ["predictor"])
    yield from (table, Provenance(predictors=[predictor.name for predictor in predictors]))
    if not rows:
        return
    failed = table.rows[table.rows["status"] != OK].drop_duplicates([*SERIES, "predictor"])
    for (name, status), count in failed.groupby(["predictor", "status"]).size().items():
        study.notes.append(
            f"The predictor {name} is not tested in {count} of {len(study.series)} series: {status}."
        )
    steps = table.rows["category"].astype("string") + " against " + table.rows["against"].astype("string")
    shown = table.rows.assign(step=steps.fillna("for each unit"))
    tested = shown.dropna(subset="p_value")
    if names := tested["predictor"].unique().tolist():
        yield Sentence(
            f"Predictors of the rate ({listed(names, 30)}) were added to the rates' model one at a time."
        )
    for row in leading_rows(tested).itertuples():
        size = f"{row.effect_pct_per_year:+.3g}% a year ({row.low:+.3g} to {row.high:+.3g})"
        yield Line(f"{row.predictor}, {row.step}, {row.hemi}: {size}, {p_clause(row.p_value)}")
        study.notes.extend(_deciding(study, next(it for it in predictors if it.name == row.predictor), row))
    yield paragraph(
        "Each predictor is tested separately, adjusted for group and the covariates. A negative effect means "
        "faster atrophy. Points are people's own rates, not adjusted; lines are the adjusted effect, drawn "
        "through each group's mean."
    )
    for predictor in predictors:
        draw = partial(_plot, study, tested[tested["predictor"] == predictor.name], predictor)
        yield Picture(f"predictor-{predictor.name}", f"The rate against {predictor.name}", draw)
    effect = {"predictor": "predictor", "step": "step", "effect, % a year": "effect_pct_per_year"}
    yield from listing(
        replace(table, rows=shown), {**effect, **INTERVAL, **TESTS, "people": "n_people"}, _digits
    )


def _digits(row: Row) -> int:
    """Decimals that show two digits of the standard error, as a predictor may have any unit."""
    return min(max(1 - math.floor(math.log10(row["error"])), 2), 12) if row["error"] > 0 else 2


def _usable(design: Design, followed: pd.Index, notes: list[str]) -> list[Predictor]:
    """Keep the predictors that vary among the `followed` people, and the categories that are large enough."""
    found = []
    for name, values in design.predictors.items():
        sizes = values[values.index.isin(followed)].value_counts()
        large = [] if is_number(values) else sorted(sizes.index[sizes >= LEAST_FOR_TEST])
        start = f"The predictor {name} is not tested"
        if sizes.sum() < _LEAST_PEOPLE:
            notes.append(f"{start}: too few people have it and were followed; it takes {_LEAST_PEOPLE}.")
        elif len(sizes) < 2:
            notes.append(f"{start}: it is the same for everyone who was followed.")
        elif is_number(values):
            found.append(Predictor(name, values, []))
        elif len(large) < 2:
            notes.append(f"{start}: it needs two categories of {LEAST_FOR_TEST} people who were followed.")
        else:
            if small := sorted(set(values) - set(large)):
                notes.append(f"The predictor {name} is tested without {listed(small)}: too few people.")
            reference = likely_reference(large) or large[0]
            large.sort(key=lambda category: category != reference)
            found.append(Predictor(name, values[values.isin(large)], large))
    return found


def _rows(study: Study, series: Series, predictor: Predictor) -> list[Row]:
    kept, _, numbers = series.of(series.people.isin(predictor.values.index)).with_rates(study.design.levels)
    common_cells = {**series.key, "predictor": predictor.name, "n_people": len(kept.people)}
    rows = [
        common_cells | {"category": category, "against": predictor.categories[0]}
        for category in predictor.categories[1:]
    ] or [common_cells]
    try:
        effects = _effects(kept, numbers, predictor, study.covariates)
    except NoEstimateError as error:
        return [row | {"status": str(error)} for row in rows]
    return [
        row | estimate_cells(effect, "effect_pct_per_year") for row, effect in zip(rows, effects, strict=True)
    ]


def _effects(series: Series, numbers: Array, predictor: Predictor, covariates: Covariates) -> list[Estimate]:
    followed = series.lines.followed
    if followed.sum() < _LEAST_PEOPLE:
        raise NoEstimateError(f"fewer than {_LEAST_PEOPLE} people were followed for 90 days")
    columns = predictor.columns(series.people)
    others = covariates.of(series.people, but=column_name(predictor.name))
    cells = _cells(numbers, columns, followed) if predictor.categories else numbers
    fit = fit_rates(series.lines, numbers, others, columns, cells)
    return [effect for index in range(columns.shape[1]) if (effect := fit.effect(others.shape[1] + index))]


def _deciding(study: Study, predictor: Predictor, row: Any) -> Iterator[str]:
    series = next(
        found for found in study.series if list(found.key.values()) == [row.hemi, row.structure, row.method]
    )
    series, levels, _ = series.of(series.people.isin(predictor.values.index)).with_rates(study.design.levels)
    index = predictor.categories.index(row.category) - 1 if predictor.categories else 0

    def influence() -> tuple[Array, pd.Index]:
        others = study.covariates.of(series.people, but=column_name(predictor.name))
        fit, people = series.least_squares(levels, np.hstack([predictor.columns(series.people), others]))
        return fit.influence(len(levels) + index), people

    def without(label: str) -> Estimate:
        rest, _, numbers = series.of(series.people != label).with_rates(levels)
        return _effects(rest, numbers, predictor, study.covariates)[index]

    found = Estimate(row.effect_pct_per_year, row.error, row.df)
    return deciding_person(f"the effect of {predictor.name}, {row.step}", found, influence, without)


def _cells(groups: Array, categories: Array, followed: Array) -> Array:
    """Who shares variances: each large category of a group, and the rest of that group with its largest."""
    cells = np.unique(np.column_stack([groups, categories]), axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(cells, followed)[cells]
    for group in np.unique(groups):
        members = groups == group
        cells[members & (sizes < 2 * LEAST_FOR_OWN_VARIANCES)] = cells[members][sizes[members].argmax()]
    return cells


def _plot(study: Study, tested: pd.DataFrame, predictor: Predictor) -> Figure | None:
    """Draw the people as measured, with the model's adjusted effect drawn through each group's mean."""
    effects = leading_rows(tested)
    if effects.empty:
        return None
    hemi, structure, method = effects.iloc[0][["hemi", "structure", "method"]]
    change = study.change
    people = change[
        (change["hemi"] == hemi) & (change["structure"] == structure) & (change["method"] == method)
    ]
    people = people.assign(value=people["participant_id"].map(predictor.values))
    people = people.dropna(subset=["value", "rate_pct_per_year"])
    figure = Figure(figsize=(PAGE_INCHES, 2.6), layout="constrained")
    scatter, forest = figure.subplots(1, 2, width_ratios=[3, 2])
    scatter.set(
        title=f"Whole hippocampus, {SIDES[hemi]}", xlabel=predictor.name, ylabel=f"% a year by {method}"
    )
    for level, members in people.groupby("group"):
        draw = _categories if predictor.categories else _number
        draw(scatter, members, predictor, effects, color(study, level))
    _forest(forest, tested[(tested["hemi"] == hemi) & (tested["method"] == method)], predictor)
    group_legend(figure, study, people["group"])
    return figure


def _number(axes: Any, people: pd.DataFrame, _: Predictor, effects: pd.DataFrame, shade: str) -> None:
    values = people["value"].to_numpy(float)
    rates = people["rate_pct_per_year"].to_numpy()
    axes.plot(values[:_MOST_POINTS], rates[:_MOST_POINTS], "o", ms=2, mew=0, alpha=0.4, color=shade)
    ends = np.array([values.min(), values.max()])
    fitted = rates.mean() + effects["effect_pct_per_year"].iloc[0] * (ends - values.mean())
    axes.plot(ends, fitted, lw=1.8, color=shade)


def _categories(
    axes: Any, people: pd.DataFrame, predictor: Predictor, effects: pd.DataFrame, shade: str
) -> None:
    places = people["value"].map(predictor.categories.index).to_numpy(int)
    rates = people["rate_pct_per_year"].to_numpy()
    jittered = places + np.random.default_rng(0).uniform(-0.2, 0.2, len(places))
    axes.plot(jittered[:_MOST_POINTS], rates[:_MOST_POINTS], "o", ms=2, mew=0, alpha=0.4, color=shade)
    steps = np.append(0, effects["effect_pct_per_year"])
    present = np.unique(places)
    fitted = rates.mean() + steps[present] - steps[places].mean()
    axes.hlines(fitted, present - 0.3, present + 0.3, lw=1.8, color=shade)
    axes.set_xticks(
        range(len(predictor.categories)),
        [wrapped(name, 48 // len(predictor.categories) + 3) for name in predictor.categories],
    )


def _forest(axes: Any, rows: pd.DataFrame, predictor: Predictor) -> None:
    structures = list(rows["structure"].unique())
    steps = predictor.categories[1:]
    for index, (category, members) in enumerate(rows.groupby("category", sort=False, dropna=False)):
        y = members["structure"].map(structures.index) + 0.6 * ((index + 0.5) / max(len(steps), 1) - 0.5)
        margins = members["high"] - members["effect_pct_per_year"]
        style = {"fmt": "os^Dv"[index % 5], "ms": 3, "color": str(0.2 * (index % 4))}
        axes.errorbar(
            members["effect_pct_per_year"], y, xerr=margins, label=f" {wrapped(str(category), 14)}", **style
        )
    if steps:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes.axvline(0, color="grey", lw=0.8)
    unit = f"against {predictor.categories[0]}" if steps else "for each unit"
    axes.set(title="Effect on the rate", xlabel=f"% a year, {unit}", ylim=(len(structures) - 0.4, -0.6))
    axes.set_yticks(range(len(structures)), [wrapped(name.replace("_", " ")) for name in structures])
