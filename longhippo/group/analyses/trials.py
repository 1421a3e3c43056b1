"""How large a trial of any length, visits and dropout would have to be, from the mixed models."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.group.analyses.power import LEAST_FOR_SIZE, relative_to
from longhippo.group.gather import SERIES
from longhippo.group.markup import SIDES, Row, leading_rows, paragraph
from longhippo.group.panels import PAGE_INCHES, wrapped
from longhippo.group.parts import OK, Columns, Line, Part, Picture, Section, Sentence, Table, common
from longhippo.group.series import Rates
from longhippo.group.stats.trial import Trial, people_per_arm, plan_trials, sizes_by_sides
from longhippo.group.study import Study

_COLUMNS: Columns = {
    **common(*SERIES, "group"),
    "years": "The trial's length.",
    "n_visits": "Its evenly spaced visits, with the first.",
    "dropout": "The fraction of people who leave before the last visit, as many between any two visits.",
    "sample_size": "People to enrol in each arm, by Edland's formula.",
    **common("low"),
    "high": "The upper end of the 95% interval; n/a if it has no bound.",
    **common("relative_to"),
    "loss_pct_per_year": "The loss of which the treatment prevents a fraction, or the growth of a ventricle.",
    "between_sd_pct_per_year": "The SD of true rates between people, beside the covariates.",
    "within_sd_pct": "The SD of one visit's volume about the person's line.",
    **common("status", "sample_size_one_sided", "sample_size_two_sided"),
}
TERMS = ["years", "n_visits", "dropout"]
UNKNOWN = "the study has too few people or visits to tell the variance of such a trial"
NO_LOSS = "there is no loss to slow"
_USUAL = Trial(years=2.0, n_visits=3, dropout=0.0)
_MOST_GROUPS = 6


def analyse(study: Study) -> Iterator[Part]:
    """Size trials for the groups of power.tsv."""
    settings = study.settings
    reference = relative_to(study)
    table = Table.of("trial", _COLUMNS, _rows(study, reference))
    study.notes.extend(_notes(table.rows))
    yield from (table, Section("power", "Trial", "Planning a trial"))
    beyond = f" beyond that of {reference}" if reference else ""
    aim = (
        f"slows the atrophy{beyond} by {settings.slowing:.0%}, with {settings.power:.0%} power at a "
        f"{('one', 'two')[settings.sides - 1]}-sided α of {settings.alpha:g}"
    )
    yield paragraph(
        "These are sample sizes for each arm of a trial that {}. The curves follow Edland's formula, which "
        "assumes that each person's loss stays linear. A visit at the midpoint adds nothing to a slope "
        "unless people drop out. <code>group/trial.tsv</code> has every design.",
        aim,
    )
    if table.rows["sample_size"].isna().all():
        yield paragraph("This study gives no sample size. The notes above say why.", style="")
        return
    yield Sentence(
        f"Sample sizes are for each arm of a trial that {aim}. For trials of any length, they were computed "
        "from the mixed model's variances (Ard and Edland 2011)."
    )
    for level, rows in table.rows.groupby("group", sort=False):
        yield from _recommended(level, rows, beyond)
    draw = partial(_size_curves, table.rows)
    yield Picture("trial-sizes", "People in each arm against the length of the trial", draw)


def _recommended(level: str, rows: pd.DataFrame, beyond: str) -> Iterator[Part]:
    """Give a group's size by the recommended measure, or say why it has none."""
    leading = leading_rows(rows)
    if leading.empty:
        return
    usual = _usual_trial(leading)
    if usual.empty or usual["high"].isna().all():
        cause = leading["status"].mode()[0] if usual.empty else NO_LOSS
        shown = (
            f"the study shows no loss{beyond} to slow" if NO_LOSS in {cause, *leading["status"]} else cause
        )
        yield paragraph(
            "<b>{}</b> gives no sample size by the whole hippocampus: {}.", level, shown, style="callout"
        )
        return
    row = usual.iloc[0]
    trial = f"a {row.years:g}-year trial with {row.n_visits} visits and {row.dropout:.0%} dropout"
    sizes = f"{row.sample_size_one_sided:.0f} one-sided, {row.sample_size_two_sided:.0f} two-sided"
    yield Line(f"{level}, people in each arm of {trial}, {row.hemi}: {sizes}")
    yield paragraph(
        "In <b>{0}</b>, {1} needs <b>{2.sample_size:.0f} people in each arm</b> ({2.low:.0f} to "
        "{2.high:.0f}): {3}. That is by the recommended measure: the whole hippocampus, {4}, by {2.method}.",
        *(level, trial, row, sizes, SIDES[row.hemi]),
        style="callout",
    )
    others = rows[(rows[TERMS] == row[TERMS]).all(axis=1)].dropna(subset="high")
    best = others.sort_values(["sample_size", "high"], kind="stable").iloc[0]
    if best.sample_size < row.sample_size:
        yield paragraph(
            "The lowest of {0} measures is {1.sample_size:.0f}, by {2}, {1.hemi}, {1.method}. That choice "
            "was made on the same data, so its size is optimistic: confirm it on other people before you "
            "plan with it.",
            *(len(others), best, best.structure.replace("_", " ")),
        )


def _rows(study: Study, reference: str | None) -> Iterator[Row]:
    settings = study.settings
    levels = [level for level in study.design.levels if level != reference]
    designs = itertools.product(settings.trial_years, settings.trial_visits, settings.trial_dropouts)
    trials = [Trial(*design) for design in sorted(set(designs))]
    for model, level in itertools.product(study.models, levels):
        key = {**model.series.key, "group": level, "relative_to": reference}
        for trial, sizes in zip(trials, _sizes(study, model, level, reference, trials), strict=True):
            yield key | vars(trial) | sizes


def _sizes(study: Study, model: Rates, level: str, reference: str | None, trials: list[Trial]) -> list[Row]:
    obstacle = model.obstacle([level] if reference is None else [level, reference], LEAST_FOR_SIZE)
    if obstacle or model.fit is None:
        return [{"status": obstacle}] * len(trials)
    against = None if reference is None else model.fitted.index(reference)
    growing = study.gathered.grows(model.series.key["structure"])
    plan = plan_trials(model.fit, model.fitted.index(level), against, trials, study.settings, growing)
    inputs = {
        "loss_pct_per_year": plan.loss_pct_per_year,
        "between_sd_pct_per_year": plan.between_sd_pct_per_year,
        "within_sd_pct": plan.within_sd_pct,
    }
    rows: list[dict[str, Any]] = []
    by_sides = pd.DataFrame(sizes_by_sides(people_per_arm, plan.effect, study.settings)).to_dict("records")
    for size, low, high, known, sides in zip(
        plan.size, plan.low, plan.high, plan.known, by_sides, strict=True
    ):
        if np.isfinite(size):
            rows.append({"sample_size": size, "low": low, "high": high, "status": OK, **inputs, **sides})
        else:
            rows.append({"status": UNKNOWN if not known else NO_LOSS})
    return rows


def _notes(table: pd.DataFrame) -> list[str]:
    """Say which groups have no size at all, and where only some trials can be sized."""
    notes = []
    for level, rows in table.groupby("group", sort=False):
        if not (rows["status"] == OK).any():
            notes.append(f"The group {level} has no sample size: {rows['status'].mode()[0]}.")
        elif (rows["status"] == UNKNOWN).mean() > 0.25:
            notes.append(
                f"The group {level} has no sample size for many designs: there are too few people or visits "
                "to tell noise from true differences between people."
            )
    return notes


def _usual_trial(rows: pd.DataFrame) -> pd.DataFrame:
    """Pick one trial's sized rows: of those sized most often, the nearest to 3 visits in 2 years."""
    sized = rows[rows["status"] == OK]
    if sized.empty:
        return sized
    counts = sized.groupby(TERMS).size()

    def distance(terms: tuple[float, int, float]) -> tuple[float, float, int]:
        years, visits, dropout = terms
        return dropout, abs(years - _USUAL.years), abs(visits - _USUAL.n_visits)

    chosen = min(counts.index[counts >= 0.8 * counts.max()], key=distance)
    return sized[(sized[TERMS] == list(chosen)).all(axis=1)]


def _size_curves(table: pd.DataFrame) -> Figure | None:
    """Draw each group's trial size against its length, by number of visits and by dropout."""
    rows = leading_rows(table).dropna(subset="sample_size")
    rows = rows[rows.groupby("group")["high"].transform("count") > 0]
    if rows.empty:
        return None
    groups = list(rows.groupby("group", sort=False))[:_MOST_GROUPS]
    figure = Figure(figsize=(PAGE_INCHES, 2.1 * len(groups)), layout="constrained")
    panels = figure.subplots(len(groups), 2, sharey="row", squeeze=False)
    for (level, sized), (by_visits, by_dropout) in zip(groups, panels, strict=True):
        usual = _usual_trial(sized).iloc[0]
        start = f"{wrapped(level, 40)}\n{SIDES[usual['hemi']]} by {usual['method']}"
        _curves(by_visits, sized[sized["dropout"] == usual["dropout"]], "n_visits", "{} visits", usual)
        _curves(by_dropout, sized[sized["n_visits"] == usual["n_visits"]], "dropout", "{:.0%} dropout", usual)
        by_visits.set(title=f"{start}: {usual['dropout']:.0%} dropout", ylabel="people in each arm")
        by_dropout.set(title=f"{start}: {usual['n_visits']} visits")
        largest = max(line.get_ydata().max() for line in by_visits.lines + by_dropout.lines)
        # An interval may have no bound.
        by_visits.set_ylim(0, min(by_visits.get_ylim()[1], 3 * largest))
    return figure


def _curves(axes: Any, rows: pd.DataFrame, term: str, label: str, usual: pd.Series) -> None:
    curves = list(rows.groupby(term))
    for index, (value, sized) in enumerate(curves):
        shade = str(0.7 * index / len(curves))
        style = {"marker": "os^Dv"[index % 5], "ms": 3, "color": shade, "label": label.format(value)}
        axes.plot(sized["years"].to_numpy(), sized["sample_size"].to_numpy(), **style)
        if value == usual[term]:
            high = sized["high"].astype(float).fillna(10 * rows["sample_size"].max())
            band = "its 95% interval"
            axes.fill_between(
                sized["years"], sized["low"], high, color="#17607d", alpha=0.15, lw=0, label=band
            )
    axes.set(xlabel="length of the trial, years")
    axes.grid(axis="y", lw=0.4)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
