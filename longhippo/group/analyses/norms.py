"""Norms from the reference group, and everyone's z-scores and centiles."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special

from longhippo.core.arrays import Array
from longhippo.group.gather import SERIES
from longhippo.group.markup import SIDES, VOLUME_METHOD, grid, leading_rows, paragraph
from longhippo.group.panels import PAGE_INCHES, color, group_legend
from longhippo.group.parts import OK, Columns, File, Part, Picture, Section, Sentence, Table, common
from longhippo.group.screening import OLDEST_YEARS
from longhippo.group.stats.norms import LEAST_PEOPLE, fit_curve
from longhippo.group.study import Study
from longhippo.group.traits import measures_of, sex_names, traits_of
from longhippo.io.text import listed
from longhippo.results.norms import HEAD, SEX, Curve, Norms, Traits

_COLUMNS: Columns = {
    **common("participant_id", *SERIES),
    "measure": "volume, at the first visit, or rate.",
    "z": "The z-score against the reference group's people of that age and, for a volume, sex and head size. "
    "Each of those people is scored without themselves. Negative is a smaller volume, or a faster loss.",
    "centile": "The percentage of such people who lie lower.",
    **common("group"),
    "status": "ok, or why there is no score.",
}
_LEAST_OF_A_SEX = 5
_MOST_POINTS = 400


def analyse(study: Study) -> Iterator[Part]:
    """Fit the norms if the reference group has 30 people with an age."""
    design = study.design
    people = design.groups.index
    is_reference = (design.groups == design.reference).to_numpy()
    if is_reference.sum() < LEAST_PEOPLE:
        return
    sexes = _sexes(sex_names(design.described).reindex(people[is_reference]))
    traits = traits_of(study.gathered, design.described, sexes, people, study.gathered.head_source)
    fits = list(_fits(study, traits, is_reference)) if not (traits["age"] > OLDEST_YEARS).any() else []
    if not fits:
        study.notes.append(
            f"There are no norms: they need the age in years of {LEAST_PEOPLE} people of {design.reference}."
        )
        return
    curves = [curve for curve, _, _ in fits]
    norms = Norms(design.reference, sexes, study.provenance, curves, study.gathered.head_source)
    table = Table(
        "scores", _COLUMNS, pd.concat([_rows(study, *fit, traits) for fit in fits], ignore_index=True)
    )
    yield from (
        table,
        File("norms.json", norms.stored()),
        Section("norms", "Norms", "Against the reference's norms"),
    )
    used = {term for curve in norms.curves for term in curve.terms}
    by = listed(["age", *(name for term, name in ((SEX, "sex"), (HEAD, "head size")) if term in used)])
    text = (
        f"Norms were fitted to the group {design.reference}, by regression of the logarithm of the first "
        f"volume on {by}, and of the rate on age, allowing for the length of follow-up. Each of its people "
        "was scored without themselves."
    )
    yield Sentence(text)
    yield paragraph(
        "{} <code>group/scores.tsv</code> has everyone's centiles, and <code>--norms "
        "group/norms.json</code> draws a person on the curves. The lines mark the 5th and 95th centiles.",
        text,
    )
    volumes = leading_rows(table.rows[table.rows["measure"] == "volume"], VOLUME_METHOD)
    leading = pd.concat([volumes, leading_rows(table.rows[table.rows["measure"] == "rate"])])
    for status, rows in leading[leading["status"] != OK].groupby("status"):
        study.notes.append(f"Scores are missing for {listed(rows['participant_id'].unique(), 10)}: {status}.")
    scored = leading.dropna(subset="z").assign(low=lambda rows: 100 * (rows["centile"] < 5))
    if len(scored):
        yield Picture("norms", "Everyone's z-scores against their age", partial(_figure, study, scored))
        summary = scored.groupby(["measure", "group"], sort=False).agg(
            n_people=("z", "size"), z=("z", "mean"), low=("low", "mean")
        )
        cells = {"measure": "measure", "group": "group", "people": "n_people", "mean z": "z"}
        yield grid(
            summary.reset_index(), {**cells, "under the 5th centile, %": "low"}, 1, "Whole hippocampus"
        )


def _sexes(names: pd.Series) -> list[str]:
    """Choose the two sexes to tell apart, or the only one. With too many unknown, sex is not used."""
    sizes = names.value_counts()
    usable = sizes[sizes >= _LEAST_OF_A_SEX].head(2)
    return sorted(usable.index) if usable.sum() >= max(LEAST_PEOPLE, 0.75 * len(names)) else []


def _fits(study: Study, traits: Traits, is_reference: Array) -> Iterator[tuple[Curve, Array, Array]]:
    """Give each curve, with everyone's value and z."""
    reference = {name: column[is_reference] for name, column in traits.items()}
    level = study.design.reference
    components = {
        (*model.series.key.values(), "rate"): model.fit.components(model.fitted.index(level))
        for model in study.models
        if model.fit and level in model.fitted
    }
    for key, values in measures_of(study.gathered, study.design.groups.index).items():
        if key[-1] == "rate" and key not in components:
            continue
        if found := fit_curve(key, values[is_reference], reference, components.get(key, (1.0, 0.0))):
            curve, left_out_z = found
            z = curve.z(values, traits)
            z[is_reference] = left_out_z
            yield curve, values, z


def _rows(study: Study, curve: Curve, values: Array, z: Array, traits: Traits) -> pd.DataFrame:
    groups = study.design.groups
    obstacles = curve.obstacles(traits).astype(object)
    status = np.where(np.isfinite(z), OK, np.where(obstacles == "", "the volume is 0", obstacles))
    cells = [groups.index, *curve.key, z, 100 * special.ndtr(z), groups.array, status]
    return pd.DataFrame(dict(zip(_COLUMNS, cells, strict=True)))[np.isfinite(values)]


def _figure(study: Study, scored: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 2.5), layout="constrained")
    measures = list(scored.groupby("measure", sort=False))
    panels = figure.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    for axes, (measure, rows) in zip(panels, measures, strict=True):
        for level, people in rows.groupby("group"):
            shown = people.head(_MOST_POINTS)
            ages = study.design.described["age"][shown["participant_id"]]
            axes.plot(ages, shown["z"], "o", ms=2, mew=0, alpha=0.6, color=color(study, level))
        for z in special.ndtri([0.05, 0.95]):
            axes.axhline(z, color="grey", lw=0.6)
        hemi, _, method = rows.iloc[0][SERIES]
        axes.set(
            title=f"Hippocampal {measure}, {SIDES[hemi]}, by {method}", xlabel="age at the first visit, years"
        )
    panels[0].set_ylabel("z")
    group_legend(figure, study, scored["group"])
    return figure
