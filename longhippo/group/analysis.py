"""All of a study's statistics."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.group import rescans
from longhippo.group.agreement import agreement_table, person_measures
from longhippo.group.apv import apv_table
from longhippo.group.covariates import usable_covariates
from longhippo.group.design import Design
from longhippo.group.gather import Gathered
from longhippo.group.maps import GroupMap, group_maps
from longhippo.group.markers import Scores, classify, cut_off_table
from longhippo.group.neighbours import neighbour_notes, with_neighbours
from longhippo.group.power import power_table
from longhippo.group.predictors import Predictor, predictor_table, usable_predictors
from longhippo.group.rates import contrast_table, fit_series, rate_notes, rate_table
from longhippo.group.sensitivity import doubtful_people, sensitivity_table
from longhippo.group.sides import change_with_both, volumes_with_both
from longhippo.group.summary import summary_table
from longhippo.group.trajectories import all_series, followed_people
from longhippo.group.trials import trial_notes, trial_table
from longhippo.results.derivatives.tables import NEIGHBOURS


@dataclass(frozen=True, eq=False)
class Study:
    """What the statistics start from.

    `provenance` is what most people were processed with, and `mixed` whether some differ. `other_runs` are
    the results to compare with, by their folders.
    """

    output: Path
    gathered: Gathered
    design: Design
    provenance: dict[str, Any]
    mixed: bool = False
    other_runs: dict[Path, Gathered] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A study's statistics.

    `tables` are by the names of their files.

    `volumes` and `change` are the people's rows with `LR` added; `change` holds only those of the design,
    with their groups. `doubts` are the people whom sensitivity.tsv leaves out, by cause.
    """

    study: Study
    settings: GroupSettings
    volumes: pd.DataFrame
    change: pd.DataFrame
    covariates: list[str]
    predictors: list[Predictor]
    doubts: dict[str, pd.Index]
    tables: dict[str, pd.DataFrame]
    scores: list[Scores]
    maps: list[GroupMap]
    notes: list[str]

    @property
    def design(self) -> Design:
        """The study's design."""
        return self.study.design


def intracranial_volumes(gathered: Gathered) -> pd.Series:
    """Average each included person's intracranial volume over their visits."""
    icv = gathered.volumes[gathered.volumes["structure"] == "icv"]
    return icv.groupby("participant_id")["volume_mm3"].mean().reindex(gathered.included)


def analyse(study: Study, settings: GroupSettings, notes: list[str]) -> Analysis:
    """Compute every table and map. What is assumed, dropped or cannot be estimated is added to `notes`."""
    gathered = study.gathered
    design = study.design
    levels = design.levels
    sizes = design.groups.value_counts()
    notes += [f"The group {level} has one person." for level in sizes.index[sizes == 1]]
    notes += neighbour_notes(gathered)
    volumes, change = _with_both_sides(gathered)
    change = _change_in_groups(change, design)
    pairs = rescans.rescan_pairs(volumes, study.output, notes)

    series = all_series(volumes, design, notes)
    followed = followed_people(series)
    covariates = usable_covariates(design, followed, notes)
    predictors = usable_predictors(design, followed, notes)
    models = [fit_series(own, levels, covariates) for own in series]
    notes += rate_notes(models, levels)
    doubts = doubtful_people(gathered, design)
    classification, scores = classify(change, design, covariates, settings)
    tables = _people_tables(gathered, design) | {
        "lme": rate_table(models, levels, covariates),
        "contrasts": contrast_table(models, levels),
        "predictors": predictor_table(series, predictors, levels, covariates, notes),
        "sensitivity": sensitivity_table(models, gathered, design, covariates),
        "trial": trial_table(models, design, settings),
        "power": power_table(change, design, settings),
        "summary": summary_table(change, design),
        "apv": apv_table(volumes, series, levels),
        "classification": classification,
        "cutoffs": cut_off_table(change, design),
        "reliability": rescans.reliability(pairs),
        "bias": rescans.bias(pairs, change),
        "agreement": agreement_table(person_measures(change, pairs), _other_measures(study, notes)),
    }
    notes += trial_notes(tables["trial"])
    maps = list(group_maps(study.output, change, design, covariates, settings, notes))
    names = list(covariates.columns)
    return Analysis(study, settings, volumes, change, names, predictors, doubts, tables, scores, maps, notes)


def _with_both_sides(gathered: Gathered) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the volumes and the changes of every structure, with `LR` added."""
    volumes, change = with_neighbours(gathered)
    return volumes_with_both(volumes), change_with_both(change, volumes)


def _change_in_groups(change: pd.DataFrame, design: Design) -> pd.DataFrame:
    change["group"] = change["participant_id"].map(design.groups)
    change["slope_mm3_per_year"] = change["rate_pct_per_year"] / 100 * change["first_mm3"]
    return change.dropna(subset="group")


def _other_measures(study: Study, notes: list[str]) -> dict[str, pd.DataFrame]:
    found = {}
    for folder, run in study.other_runs.items():
        volumes, change = _with_both_sides(run)
        found[str(folder)] = person_measures(change, rescans.rescan_pairs(volumes, folder, notes))
    return found


def _people_tables(gathered: Gathered, design: Design) -> dict[str, pd.DataFrame]:
    people = gathered.people.assign(group=design.groups).rename_axis("participant_id").reset_index()
    visit_keys = ["participant_id", "session_id", "years"]
    volumes, change = with_neighbours(gathered)
    neighbours = {
        f"{NEIGHBOURS}volumes": gathered.neighbour_volumes,
        f"{NEIGHBOURS}change": gathered.neighbour_change,
    }
    return {
        "people": people[["participant_id", "group", "status", "left_out"]],
        "volumes": gathered.volumes,
        "volumes_wide": _wide(volumes, visit_keys, "volume_mm3", design),
        "change": gathered.change,
        "change_wide": _wide(change, ["participant_id", "span_years"], "change_pct", design),
        "qc": gathered.qc,
        **(neighbours if len(gathered.neighbour_volumes) else {}),
    }


def _wide(rows: pd.DataFrame, keys: list[str], value: str, design: Design) -> pd.DataFrame:
    """Make a column for each series, such as ``L_CA1_mesh``.

    The last of `keys` describes a row, and defines none.
    """
    names = (rows["hemi"] + "_" + rows["structure"] + "_" + rows["method"]).mask(
        rows["structure"] == "icv", "icv"
    )
    index = keys[:-1]
    cells = rows.assign(name=names).groupby([*index, "name"], sort=False)[value].first().unstack()
    wide = (
        rows.groupby(index, sort=False)[keys[-1]].max().to_frame().join(cells[names.unique()]).reset_index()
    )
    wide.insert(1, "group", wide["participant_id"].map(design.groups))
    return wide
