"""How large a trial as long as the study would have to be, from the people's own rates."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.group.gather import SERIES
from longhippo.group.markup import Cells, Row, heading, listing, paragraph, whole_rows
from longhippo.group.panels import color, group_legend, side_panels
from longhippo.group.parts import Columns, Part, Picture, Sentence, Table, common
from longhippo.group.stats.trial import effect_interval, effect_size, power_at, sample_size, sizes_by_sides
from longhippo.group.study import Study

_COLUMNS: Columns = {
    **common(*SERIES, "group"),
    "effect_size": "How much faster the group loses volume than relative_to, in its own SDs (Das "
    "2012, eq 5). For a ventricle: how much faster it grows.",
    "sample_size": "People in each arm of a trial as long as this study; n/a where there is no loss "
    "to slow, or under five people.",
    "effect_low": "The lower end of the 95% bootstrap interval; n/a under five people.",
    "effect_high": "The upper end of that interval.",
    "sample_low": "The sample size at effect_high.",
    "sample_high": "The sample size at effect_low; n/a if it has no bound.",
    **common("n_people", "mean_rate", "sd_rate", "relative_to"),
    "sides": "Of the trial's test.",
    "alpha": "The trial's significance level.",
    "power": "The trial's power.",
    "slowing": "The fraction of the atrophy that the treatment prevents.",
    "sample_size_mm3": "The same from the people's slopes in mm³ a year (Chincarini 2016).",
    **common("sample_size_one_sided", "sample_size_two_sided"),
}
# The SD of fewer people says too little for a size, and their bootstrap nothing.
LEAST_FOR_SIZE = 5


def analyse(study: Study) -> Iterator[Part]:
    """Give each group's effect size and sample size, in the section of the trials."""
    table = Table.of("power", _COLUMNS, _rows(study))
    yield table
    if table.rows["sample_size"].notna().any():
        formula = _formula(relative_to(study) is not None, study.settings.sides)
        yield Sentence(
            f"Sizes were computed from the people's rates for a trial as long as the study ({formula})."
        )
    if not (table.rows["n_people"] > 1).any():
        return
    yield heading("A trial as long as this study")
    yield paragraph(
        "These sample sizes come from each person's own rate, with no covariates. A group needs {} people. "
        "Where the effect's interval holds 0, the study shows no loss to slow, and no size is given here.",
        LEAST_FOR_SIZE,
    )
    yield Picture("power", "Power against the size of each arm", partial(_power_curves, study, table.rows))
    effect: Cells = {"effect size": "effect_size", "interval": ("effect_low", "effect_high")}
    rows = table.rows.fillna({"relative_to": "no change"})
    unbounded = rows["effect_low"].notna() & rows["sample_high"].isna()
    rows.loc[unbounded, ["sample_low", "sample_size_two_sided"]] = np.nan
    rows["sample_size_one_sided"] = (
        rows["sample_size_one_sided"].astype(object).mask(unbounded, "no loss to slow")
    )
    size: Cells = {
        "each arm, one-sided": "sample_size_one_sided",
        "two-sided": "sample_size_two_sided",
        f"interval, {('one', 'two')[study.settings.sides - 1]}-sided": ("sample_low", "sample_high"),
    }
    yield from listing(
        replace(table, rows=rows), {"group": "group", "relative to": "relative_to", **effect, **size}
    )


def relative_to(study: Study) -> str | None:
    """Name the group whose loss no treatment slows. A study of one group has none, so all loss counts."""
    design = study.design
    return design.reference if study.settings.relative_to_reference and len(design.levels) > 1 else None


def _rows(study: Study) -> Iterator[Row]:
    reference = relative_to(study)
    terms = {name: getattr(study.settings, name) for name in ("sides", "alpha", "power", "slowing")}
    for series, rows in study.change.groupby(SERIES, sort=False):
        rated = rows.dropna(subset="rate_pct_per_year")
        controls = None if reference is None else rated[rated["group"] == reference]
        for level in study.design.levels:
            if level == reference:
                continue
            people = rated[rated["group"] == level]
            row = dict(zip(SERIES, series, strict=True)) | terms
            row |= {"group": level, "relative_to": reference, "n_people": len(people)}
            row["mean_rate"] = people["rate_pct_per_year"].mean()
            row["sd_rate"] = people["rate_pct_per_year"].std()
            yield row | _sizes(people, controls, study.gathered.grows(row["structure"]), study.settings)


def _sizes(
    people: pd.DataFrame, controls: pd.DataFrame | None, growing: bool, settings: GroupSettings
) -> dict[str, float]:
    sign = -1 if growing else 1

    def columns(name: str) -> tuple[Array, Array | None]:
        return sign * people[name].to_numpy(), None if controls is None else sign * controls[name].to_numpy()

    fewest = min(len(rows) for rows in (people, controls) if rows is not None)
    if fewest < 2:
        return {}
    effect = effect_size(*columns("rate_pct_per_year"))
    if fewest < LEAST_FOR_SIZE:
        return {"effect_size": float(effect)}
    low, high = effect_interval(*columns("rate_pct_per_year"), settings.bootstraps)
    return {
        "effect_size": float(effect),
        "effect_low": low,
        "effect_high": high,
        "sample_size": float(sample_size(effect, settings)),
        "sample_low": float(sample_size(np.array(high), settings)),
        "sample_high": float(sample_size(np.array(low), settings)),
        "sample_size_mm3": float(sample_size(effect_size(*columns("slope_mm3_per_year")), settings)),
        **{name: float(size) for name, size in sizes_by_sides(sample_size, effect, settings).items()},
    }


def _formula(relative: bool, sides: int) -> str:
    """Das counts the loss beyond the controls' and tests on one side; Chincarini all loss, on two."""
    if relative:
        return "Das 2012" if sides == 1 else "Das 2012, but two-sided"
    return "Chincarini 2016, but on rates in %" + (" and one-sided" if sides == 1 else "")


def _power_curves(study: Study, table: pd.DataFrame) -> Figure | None:
    """Draw power against the people in each arm, for a trial as long as the study."""
    rows = whole_rows(table).dropna(subset="sample_high")
    if rows.empty:
        return None
    ylabel = f"power by {rows['method'].iloc[0]}"
    figure, axes = side_panels(rows["hemi"], 2.2, ylabel, xlabel="people in each arm", ylim=(0, 1))
    people = np.linspace(1, 2.5 * rows["sample_size"].median(), 200)
    for row in rows.itertuples():
        power = power_at(row.effect_size, people, study.settings)
        axes[row.hemi].plot(people, power, color=color(study, row.group))
    for panel in axes.values():
        panel.axhline(study.settings.power, color="grey", lw=0.8)
    group_legend(figure, study, rows["group"])
    return figure
