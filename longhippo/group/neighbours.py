"""The neighbours in a study's statistics: further series, which leave the hippocampus's as they are."""

from __future__ import annotations

import pandas as pd

from longhippo.group.gather import Gathered
from longhippo.io.text import listed
from longhippo.segmentation.neighbours.structures import HORN, NAMES


def is_neighbour(table: pd.DataFrame) -> pd.Series:
    """Mark the rows that are about a neighbour."""
    return table["structure"].isin(NAMES)


def grows(structure: str) -> bool:
    """Tell whether atrophy enlarges a structure, so that a treatment would slow its growth."""
    return structure == HORN


def with_neighbours(gathered: Gathered) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Join the people's volumes, and their changes, with those of their neighbours.

    A subfield of the user's own atlas keeps a name that a neighbour has too.
    """
    taken = _taken_names(gathered)

    def joined(rows: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
        more = more.loc[~more["structure"].isin(taken), rows.columns]
        return pd.concat([rows, more], ignore_index=True) if len(more) else rows

    return (
        joined(gathered.volumes, gathered.neighbour_volumes),
        joined(gathered.change, gathered.neighbour_change),
    )


def neighbour_notes(gathered: Gathered) -> list[str]:
    """Say who is missing from the neighbours' statistics, if anybody is in them."""
    rows = gathered.neighbour_volumes
    if rows.empty:
        return []
    notes = []
    if lacking := sorted(set(gathered.included) - set(rows["participant_id"])):
        notes.append(
            f"The results of {listed(lacking, 20)} hold no neighbours, so they are not in the neighbours' "
            "statistics. Run the participant level again for them."
        )
    if unmeasured := rows.loc[rows["volume_mm3"].isna(), "participant_id"].unique().tolist():
        notes.append(
            f"A neighbour of {listed(unmeasured, 20)} could not be measured, and is missing from the "
            "statistics. Their reports say why."
        )
    if taken := _taken_names(gathered):
        notes.append(
            f"The subfield atlas has a structure named {listed(taken)}. The statistics under that name are "
            "of the subfield, not of the neighbour."
        )
    return notes


def _taken_names(gathered: Gathered) -> list[str]:
    return sorted(set(gathered.volumes["structure"].unique()) & set(NAMES))
