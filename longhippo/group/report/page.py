"""The group's page: one HTML file that needs nothing else."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from longhippo.core.structures import SIDE_NAMES
from longhippo.group.analysis import Analysis
from longhippo.group.markers import LEAST_PEOPLE
from longhippo.group.power import LEAST_FOR_SIZE, relative_to
from longhippo.group.report.figures import group_figures
from longhippo.group.report.headline import SIDES, cautions, leading_rows, p_clause, p_text, whole_rows
from longhippo.group.report.methods import group_methods
from longhippo.group.sides import BOTH
from longhippo.group.tables import OK
from longhippo.group.trials import smallest_trials
from longhippo.results.report.page import environment

_STATISTICS = (
    *("lme", "contrasts", "predictors", "sensitivity", "power", "classification"),
    *("reliability", "bias", "agreement"),
)


def group_page(analysis: Analysis) -> str:
    """Render the page."""
    design = analysis.design
    tables = analysis.tables
    return (
        environment(__package__)
        .get_template("group.html")
        .render(
            analysis=analysis,
            design=design,
            settings=analysis.settings,
            tables={name: _table(tables[name]) for name in _STATISTICS},
            cards={"rates": _cards(tables["lme"]), "contrasts": _cards(tables["contrasts"])},
            cautions=cautions(analysis),
            sizes=design.groups.value_counts().to_dict(),
            sites={
                name: pd.crosstab(own, design.groups).to_dict("index") for name, own in design.sites.items()
            },
            smallest_trials=smallest_trials(tables["trial"]),
            relative_to=relative_to(design, analysis.settings),
            people=_people(analysis),
            figures=group_figures(analysis),
            methods=group_methods(analysis),
            sides=SIDES,
            least_people=LEAST_PEOPLE,
            least_for_size=LEAST_FOR_SIZE,
            p=p_text,
            p_clause=p_clause,
            digits_for=_digits_for,
        )
    )


def _table(table: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
    """All rows, by method with both sides first; and those that the page leads with."""
    rows = table.assign(one_side=table["hemi"] != BOTH).sort_values(["method", "one_side"], kind="stable")
    return {"rows": rows.to_dict("records"), "leading": leading_rows(rows).to_dict("records")}


def _cards(table: pd.DataFrame) -> list[dict[str, Any]]:
    return leading_rows(table[table["status"] == OK]).to_dict("records")


def _digits_for(error: float) -> int:
    """Decimals that show two digits of a standard error, as a predictor may have any unit."""
    return min(max(1 - math.floor(math.log10(error)), 2), 12) if error > 0 else 2


def _people(analysis: Analysis) -> list[dict[str, Any]]:
    gathered = analysis.study.gathered
    changes = whole_rows(gathered.change).groupby(["hemi", "participant_id"])["change_pct"].first()
    flags = gathered.qc[gathered.qc["status"] != "pass"].groupby("participant_id")["metric"].unique()
    visits = gathered.volumes.groupby("participant_id")["session_id"].nunique()
    return [
        row
        | {hemi: changes.get((hemi, row["participant_id"])) for hemi in SIDE_NAMES}
        | {
            "visits": visits.get(row["participant_id"]),
            "flags": ", ".join(flags.get(row["participant_id"], [])),
        }
        for row in analysis.tables["people"].fillna({"group": ""}).to_dict("records")
    ]
