"""What all of a study's statistics start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from longhippo.configs.group import GroupSettings
from longhippo.core.arrays import Array
from longhippo.core.structures import ICV
from longhippo.group.covariates import Covariates, usable_covariates
from longhippo.group.design import Design
from longhippo.group.gather import Gathered
from longhippo.group.parts import Table
from longhippo.group.series import Rates, Series, all_series, fit_series


@dataclass(frozen=True, eq=False)
class Study:
    """A study's results and design. What is assumed, dropped or cannot be estimated is added to `notes`.

    `provenance` is what most people were processed with, and `mixed` whether some differ. `other_runs` are
    the results to compare with, by their folders. `visits_left_out` has, by person, each with its reason.
    """

    output: Path
    gathered: Gathered
    design: Design
    settings: GroupSettings
    provenance: dict[str, Any]
    mixed: bool
    other_runs: dict[Path, Gathered]
    visits_left_out: dict[str, list[str]]
    notes: list[str]

    @cached_property
    def change(self) -> pd.DataFrame:
        """The changes of the people of the design, with their groups and slopes, and with `LR`."""
        rows = self.gathered.change_with_both
        return rows.assign(
            group=rows["participant_id"].map(self.design.groups),
            slope_mm3_per_year=rows["rate_pct_per_year"] / 100 * rows["first_mm3"],
        ).dropna(subset="group")

    @cached_property
    def people(self) -> pd.DataFrame:
        """Everyone in the study, as people.tsv has them."""
        people = self.gathered.people
        return people.assign(
            group=self.design.groups,
            left_out=pd.Series(self.design.incomplete, dtype=object)
            .reindex(people.index)
            .fillna(people["left_out"]),
            assigned_group=self.design.assigned,
            visits_left_out=["; ".join(self.visits_left_out.get(label, [])) for label in people.index],
        )

    @cached_property
    def visits(self) -> pd.DataFrame:
        """The visits of the people of the design, indexed by their places among the gathered ones."""
        return self.design.visits[self.design.visits["participant_id"].isin(self.design.groups.index)]

    @cached_property
    def volumes(self) -> dict[tuple[str, ...], Array]:
        """By side, structure and method, the volume at each of those visits."""
        return {key: mm3[self.visits.index] for key, mm3 in self.gathered.volumes.items() if key[1] != ICV}

    @cached_property
    def first_volumes(self) -> dict[tuple[str, ...], pd.Series]:
        """Likewise, each person's volume at their first visit."""
        first = self.visits["is_first"].to_numpy()
        people = pd.Index(self.visits["participant_id"][first])
        return {key: pd.Series(mm3[first], people) for key, mm3 in self.volumes.items()}

    @cached_property
    def series(self) -> list[Series]:
        """The people's lines through their volumes."""
        return all_series(self.visits, self.volumes, self.gathered, self.design, self.notes)

    @cached_property
    def followed(self) -> pd.Index:
        """Those whose visits span 90 days in any series."""
        people = [series.people[series.lines.followed].tolist() for series in self.series]
        return pd.Index(sorted(set().union(*people)))

    @cached_property
    def covariates(self) -> Covariates:
        """Those whose effect on the rate can be estimated."""
        return usable_covariates(self.design, self.followed, self.notes)

    @cached_property
    def models(self) -> list[Rates]:
        """The mixed model of each series."""
        return [fit_series(series, self.design.levels, self.covariates) for series in self.series]

    @cached_property
    def baseline_covariates(self) -> Covariates:
        """Those whose effect on the first volume can be estimated."""
        return usable_covariates(self.design, self.design.groups.index, [])

    def with_fdr(self, table: Table, apart: Sequence[str] = ()) -> Table:
        """Fill p_fdr by Benjamini and Hochberg, within each method, family and value of `apart`."""
        tested = table.rows[table.rows["p_value"].notna()]
        families = tested["structure"].map(lambda name: self.gathered.set_of(name).family)
        for _, rows in tested.groupby(["method", *apart, families]):
            table.rows.loc[rows.index, "p_fdr"] = stats.false_discovery_control(rows["p_value"].astype(float))
        return table
