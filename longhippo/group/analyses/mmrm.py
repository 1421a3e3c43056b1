"""The mixed model for repeated measures of percent change from baseline, as trials report it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.core.arrays import Array
from longhippo.group.gather import SERIES
from longhippo.group.influence import deciding_person
from longhippo.group.markup import INTERVAL, SIDES, P, Row, leading_rows, listing, p_clause, paragraph
from longhippo.group.panels import COLUMN_INCHES, color, group_legend
from longhippo.group.parts import (
    OK,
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
from longhippo.group.series import LEAST_FOR_TEST
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError
from longhippo.group.stats.regression import GroupMeans
from longhippo.group.stats.repeated import COVARIANCES, adjusted_means
from longhippo.group.study import Study
from longhippo.io.text import listed

_CELL: Columns = {
    **common(*SERIES),
    "visit": "The session's label, or the value of --visit-column.",
    **common("group"),
}
_ENDING: Columns = {
    **common("error"),
    "n_people": "People of this row's groups who were measured at that visit.",
    "covariance": "The structure of the covariance between visits that could be fitted.",
    **common("status"),
}
_DIFFERENCES: Columns = {
    **_CELL,
    **common("against"),
    "difference_pct": "The adjusted change from baseline of group minus that of against, in percentage "
    "points.",
    **common("low", "high", "df", "p_value"),
    **_ENDING,
}
_MEANS: Columns = {
    **_CELL,
    "change_pct": "The group's adjusted mean change from baseline, at the mean baseline volume and "
    "covariates.",
    **common("low", "high", "df", "p_value"),
    **_ENDING,
}
_MOST_VISITS = 12
_TOO_FEW = f"fewer than {LEAST_FOR_TEST} people"


@dataclass(frozen=True, eq=False)
class _Schedule:
    """The visits that people have in common. `rows` is (person, visit), the baseline first.

    It holds rows of the study's visits, or -1 for a missed one. `years` are the visits' median times.
    """

    people: pd.Index
    labels: list[str]
    years: Array
    rows: Array


class _Model:
    """One series's fit, without the person `but`."""

    def __init__(self, study: Study, schedule: _Schedule, key: tuple[str, ...], but: str = "") -> None:
        volumes = np.append(study.volumes[key], np.nan)[schedule.rows]
        with np.errstate(all="ignore"):
            changes = 100 * (volumes[:, 1:] / volumes[:, :1] - 1)
        arms = pd.Index(study.design.levels, dtype=object).get_indexer(
            study.design.groups.loc[schedule.people]
        )
        seen = np.isfinite(changes) & (schedule.people != but)[:, None]
        self.counts = np.eye(len(study.design.levels), dtype=int)[:, arms] @ seen
        self.used = (self.counts >= LEAST_FOR_TEST).sum(axis=0) >= 2
        kept = (seen & self.used).any(axis=1)
        self.people = schedule.people[kept]
        self.changes = changes[kept]
        self.levels, self.arms = np.unique(arms[kept], return_inverse=True)
        self.covariates = np.column_stack([volumes[kept, 0], study.covariates.of(self.people)])
        self.places = np.full(self.counts.shape, -1)
        self.covariance = None
        self.failure = _TOO_FEW
        try:
            if kept.any():
                self.fit, self.covariance, places = adjusted_means(
                    self.changes[:, self.used], self.arms, self.covariates
                )
                self.places[np.ix_(self.levels, self.used)] = places
        except NoEstimateError as error:
            self.failure = str(error)

    def estimate(self, visit: int, *arms: int) -> Estimate | None:
        """Estimate an arm's mean at a visit, or its difference from a second arm's."""
        places = self.places[list(arms), visit]
        if (places < 0).any() or self.counts[list(arms), visit].min() < LEAST_FOR_TEST:
            return None
        weights = np.zeros(len(self.fit.coefficients))
        weights[places] = [1, -1][: len(arms)]
        return self.fit.contrast(weights)

    def cells(self, column: str, visit: int, *arms: int) -> Row:
        """Give the cells of that estimate's row."""
        row = {"n_people": self.counts[list(arms), visit].sum(), "covariance": self.covariance}
        found = self.estimate(visit, *arms)
        return row | (estimate_cells(found, column) if found else {"status": self.failure})


def analyse(study: Study) -> Iterator[Part]:
    """Compare every two groups at every visit, if there are two groups and the visits share their labels."""
    levels = study.design.levels
    if len(levels) < 2 or (schedule := _schedule(study)) is None:
        return
    differences = []
    means = []
    for key in study.volumes:
        model = _Model(study, schedule, key)
        for visit, label in enumerate(schedule.labels[1:]):
            start = dict(zip(SERIES, key, strict=True)) | {"visit": label}
            for arm, level in enumerate(levels):
                means.append(start | {"group": level} | model.cells("change_pct", visit, arm))
            for against, arm in itertools.combinations(range(len(levels)), 2):
                pair = {"group": levels[arm], "against": levels[against]}
                differences.append(start | pair | model.cells("difference_pct", visit, arm, against))
    table = Table.of("mmrm", _DIFFERENCES, differences)
    mean_table = Table.of("mmrm_means", _MEANS, means)
    yield from (table, mean_table)
    if (table.rows["status"] == OK).any():
        yield from _report(study, schedule, table, mean_table)


def _schedule(study: Study) -> _Schedule | None:
    """Find the labels that people share, and note who and what does not fit them."""
    visits = study.visits.assign(row=np.arange(len(study.visits)))
    # Without a change, a person has one visit or visits of unknown order.
    visits = visits[visits["participant_id"].isin(study.change["participant_id"])]
    if visits.empty:
        return None
    first = visits[visits["is_first"]].set_index("participant_id")
    baseline = first["visit"].value_counts().head(1)
    later = visits[~visits["is_first"] & ~visits["visit"].isin(baseline.index)]
    people = first.index[first["visit"].isin(baseline.index)]
    later = later[later["participant_id"].isin(people)]
    sizes = later.groupby("visit", sort=False)["participant_id"].nunique()
    shared = sizes[sizes >= 2].nlargest(_MOST_VISITS)
    if 2 * len(people) < len(first) or shared.empty or 2 * shared.sum() < len(later):
        study.notes.append(
            "There is no MMRM: the visits share no labels. --visit-column names a column of them."
        )
        return None
    if others := first.index.difference(people).tolist():
        study.notes.append(
            f"The MMRM is without {listed(others, 20)}, whose first visit is not {baseline.index[0]}."
        )
    fitting = later["visit"].isin(shared.index) & ~later.duplicated(["participant_id", "visit"])
    if stray := (later["participant_id"] + " " + later["session_id"])[~fitting].tolist():
        study.notes.append(
            f"The MMRM is without {listed(stray, 10)}: the visit's label is rare, repeated or missing."
        )
    later = later[fitting].assign(order=later.groupby("participant_id").cumcount())
    times = later.groupby("visit")[["years", "order"]].median()
    times = times.sort_values("order" if times["years"].isna().any() else "years")
    for label, years in later.groupby("visit")["years"]:
        low, high = years.quantile([0.1, 0.9])
        if high - low > max(0.5 * years.median(), 0.35):
            study.notes.append(
                f"Warning: the visits {label} lie {low:.1f} to {high:.1f} years after baseline, yet the "
                "MMRM takes them as one time. Report the rates, or name the scheduled visits with "
                "--visit-column."
            )
    rows = later.pivot(index="participant_id", columns="visit", values="row").reindex(people)[times.index]
    rows.insert(0, baseline.index[0], first["row"])
    return _Schedule(people, list(rows), np.append(0, times["years"]), rows.fillna(-1).to_numpy(int))


def _report(study: Study, schedule: _Schedule, table: Table, means: Table) -> Iterator[Part]:
    fitted = table.rows[table.rows["status"] == OK]
    forms = fitted.drop_duplicates(SERIES)["covariance"].value_counts()
    simpler = [f"{name} in {forms[name]}" for name in list(COVARIANCES)[1:] if name in forms]
    fallback = (
        f"The unstructured covariance could not be fitted in all {forms.sum()} series: it was "
        f"{listed(simpler)}."
    )
    study.notes.extend([f"MMRM: {fallback}"] if simpler else [])
    terms = listed(["baseline volume", *study.covariates.columns], 30)
    yield Sentence(
        "Percent change from baseline was analysed by a mixed model for repeated measures (MMRM) with "
        f"group, visit, group by visit, {terms}, an unstructured covariance, REML and Satterthwaite's "
        "degrees of freedom." + (f" {fallback}" if simpler else "")
    )
    leading = leading_rows(fitted[fitted["against"] == study.design.reference])
    for row in leading.drop_duplicates("group", keep="last").itertuples():
        key = row.hemi, row.structure, row.method
        study.notes.extend(_deciding(study, schedule, key, row.visit, row.group))
        size = f"{row.difference_pct:+.2f}% ({row.low:+.2f} to {row.high:+.2f})"
        yield Line(
            f"MMRM at {row.visit}, {row.group} against {row.against}, {row.hemi}: {size}, "
            f"{p_clause(row.p_value)}"
        )
    yield Section("mmrm", "MMRM", "Change from baseline at each visit")
    yield paragraph(
        "A mixed model for repeated measures (MMRM) gives each group's mean change since {}, adjusted for "
        "{}. It assumes no straight line, but it does assume that a person's earlier visits explain why "
        "they left. Its p is not corrected for many tests: name the visit and the measure beforehand.",
        schedule.labels[0],
        terms,
    )
    draw = partial(_figure, study, schedule, leading_rows(means.rows.dropna(subset="change_pct")))
    yield Picture("mmrm", "Each group's adjusted mean change from baseline, with 95% intervals", draw)
    pair = {"visit": "visit", "group": "group", "against": "against", "difference, %": "difference_pct"}
    against_reference = replace(table, rows=table.rows[table.rows["against"] == study.design.reference])
    yield from listing(against_reference, {**pair, **INTERVAL, **P})
    mean = {"visit": "visit", "group": "group", "people": "n_people", "adjusted mean, %": "change_pct"}
    yield from listing(means, {**mean, **INTERVAL})


def _deciding(
    study: Study, schedule: _Schedule, key: tuple[str, ...], label: str, level: str
) -> Iterator[str]:
    model = _Model(study, schedule, key)
    visit = schedule.labels.index(label) - 1
    arm = study.design.levels.index(level)
    seen = np.isfinite(model.changes[:, visit])
    present, arms = np.unique(model.levels[model.arms[seen]], return_inverse=True)

    def influence() -> tuple[Array, pd.Index]:
        fit = GroupMeans(model.changes[seen, visit], arms, model.covariates[seen])
        return fit.influence(list(present).index(arm), 0), model.people[seen]

    def without(person: str) -> Estimate | None:
        return _Model(study, schedule, key, person).estimate(visit, arm, 0)

    if found := model.estimate(visit, arm, 0):
        result = f"the MMRM's difference of {level} at {label}"
        yield from deciding_person(result, found, influence, without)


def _figure(study: Study, schedule: _Schedule, means: pd.DataFrame) -> Figure | None:
    """Draw the adjusted means against the visits' median times, or evenly where those lie close."""
    if means.empty:
        return None
    steps = np.diff(schedule.years)
    places = schedule.years if steps.min() > steps.sum() / 20 else np.arange(len(schedule.labels))
    levels = study.design.levels
    figure = Figure(figsize=(COLUMN_INCHES, 2.6 + 0.12 * len(levels)), layout="constrained")
    axes = figure.subplots()
    for level, rows in means.groupby("group"):
        offset = 0.015 * places[-1] * (levels.index(level) - (len(levels) - 1) / 2)
        x = np.append(0, places[rows["visit"].map(schedule.labels.index).to_numpy(int)] + offset)
        margins = np.append(0, rows["high"] - rows["change_pct"])
        axes.errorbar(
            x, np.append(0, rows["change_pct"]), margins, fmt="o-", capsize=2, color=color(study, level)
        )
    axes.axhline(0, color="grey", lw=0.6)
    crowded = sum(map(len, schedule.labels)) > 32
    axes.set_xticks(places, schedule.labels, rotation=45 * crowded, ha="right" if crowded else "center")
    hemi, _, method = means.iloc[0][SERIES]
    axes.set(title=f"Whole hippocampus, {SIDES[hemi]}", ylabel=f"change from baseline by {method}, %")
    group_legend(figure, study, means["group"])
    return figure
