"""The covariates as columns of numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.group.design import Design
from longhippo.group.stats.lines import independent_columns
from longhippo.io.text import listed


@dataclass(frozen=True, eq=False)
class Covariates:
    """By name, each covariate's columns: one for a number, and one for each further category."""

    columns: dict[str, pd.DataFrame]

    @property
    def clause(self) -> str:
        """A clause that names them, if there are any."""
        return f", adjusted for {listed(self.columns, 30)}" if self.columns else ""

    def of(self, people: pd.Index, but: str | None = None) -> Array:
        """Build the matrix of (person, column), without the covariate named `but`."""
        parts = [coded.loc[people].to_numpy(float) for name, coded in self.columns.items() if name != but]
        return np.hstack([np.empty((len(people), 0)), *parts])


def is_number(values: pd.Series) -> bool:
    """Tell whether a covariate or predictor is a number, as against a category."""
    return bool(values.dtype == float)


def usable_covariates(design: Design, followed: pd.Index, notes: list[str]) -> Covariates:
    """Keep the covariates whose effect on the rate the `followed` people can show, and name the others."""
    member = pd.get_dummies(design.groups.loc[followed], dtype=float).to_numpy()
    kept = Covariates({})
    if followed.empty:
        return kept
    for name, values in design.covariates.items():
        coded = (
            values.to_frame() if is_number(values) else pd.get_dummies(values, drop_first=True, dtype=float)
        )
        columns = coded.loc[followed].to_numpy(float)
        earlier = kept.of(followed)
        new = independent_columns(columns, earlier).sum()
        parameters = member.shape[1] + independent_columns(earlier).sum() + new
        start = f"The covariate {name} is not used"
        if values.loc[followed].nunique() < 2:
            notes.append(f"{start}: it is the same at the first visit of everyone who was followed.")
        elif parameters > len(followed) - 2:
            notes.append(f"{start}: there are too few people for it.")
        elif not new or independent_columns(columns, np.hstack([member, earlier])).sum() < new:
            notes.append(f"{start}: the groups and other covariates determine it.")
        else:
            kept.columns[str(name)] = coded
    return kept
