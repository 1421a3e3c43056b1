"""All of a study's statistics."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from longhippo.configs.group import GroupSettings
from longhippo.group import rescans
from longhippo.group.design import Design
from longhippo.group.gather import Gathered
from longhippo.group.maps import GroupMap, group_maps
from longhippo.group.markers import Scores, classify
from longhippo.group.rates import covariate_matrix, group_rates
from longhippo.group.trials import trial_sizes


@dataclass(frozen=True, eq=False)
class Analysis:
    """`tables` are by the names of their files. `provenance` is what the people were processed with."""

    gathered: Gathered
    design: Design
    covariates: list[str]
    settings: GroupSettings
    provenance: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    scores: list[Scores]
    maps: list[GroupMap]
    notes: list[str]


def intracranial_volumes(gathered: Gathered) -> pd.Series:
    icv = gathered.volumes[gathered.volumes["structure"] == "icv"]
    return icv.groupby("participant_id")["volume_mm3"].mean().reindex(gathered.included)


def analyse(
    output: Path,
    gathered: Gathered,
    design: Design,
    settings: GroupSettings,
    provenance: dict[str, Any],
    notes: list[str],
) -> Analysis:
    volumes, change = gathered.volumes, gathered.change
    notes += [
        f"The group {level} has one person." for level, n in design.groups.value_counts().items() if n == 1
    ]
    covariates, pairs = covariate_matrix(design, notes), rescans.rescan_pairs(volumes)
    classification, scores = classify(volumes, change, design, settings)
    people = gathered.people.assign(group=design.groups).rename_axis("participant_id").reset_index()
    tables = {
        "people": people[["participant_id", "group", "status", "left_out"]],
        "volumes": volumes,
        "volumes_wide": _wide(volumes, ["participant_id", "session_id", "years"], "volume_mm3", design),
        "change": change,
        "change_wide": _wide(change, ["participant_id", "span_years"], "change_pct", design),
        "qc": gathered.qc,
        "lme": group_rates(volumes, design, covariates, notes),
        "power": trial_sizes(change, design, settings),
        "classification": classification,
        "reliability": rescans.reliability(pairs, output, notes),
        "bias": rescans.bias(pairs, change, design.groups),
    }
    maps = list(group_maps(output, change, design, settings, notes))
    return Analysis(gathered, design, list(covariates), settings, provenance, tables, scores, maps, notes)


def _wide(rows: pd.DataFrame, keys: list[str], value: str, design: Design) -> pd.DataFrame:
    """A column for each series, such as ``L_CA1_mesh``.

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
