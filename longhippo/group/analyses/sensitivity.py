"""The rates without the people whose scans give cause for doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import stats

from longhippo.core.structures import StructureSet
from longhippo.group.gather import SERIES
from longhippo.group.markup import RATE, Cells, P, Row, grid, heading, listing, paragraph
from longhippo.group.parts import OK, Columns, Part, Section, Table, common
from longhippo.group.series import LEAST_FOR_RATE, LEAST_FOR_TEST, Rates, Series, fit_series
from longhippo.group.study import Study
from longhippo.results.qc.structures import set_rules
from longhippo.results.sets import HIPPOCAMPUS, further_sets

_COLUMNS: Columns = {
    **common(*SERIES, "group"),
    "without": "Who is left out: nobody, or the people with a scanner change, with a check, or with "
    "results of an earlier release.",
    **common("n_people", "rate_pct_per_year", "rate_low", "rate_high"),
    "difference_pct_per_year": "The rate minus the reference group's.",
    **common("low", "high"),
    "p_value": "Two-sided, of that difference.",
    "p_unlike_others": "Kolmogorov-Smirnov, of the rates of those left out against their group's others.",
    **common("status"),
}
NOBODY = "nobody"
SCANNER_CHANGE = "scanner change"
CHECK = "check"
EARLIER_RESULTS = "earlier results"


def analyse(study: Study) -> Iterator[Part]:
    """Fit the rates again without each kind of doubtful people, and count the people of each site."""
    doubts = {found: _doubtful_people(study, found) for found in (HIPPOCAMPUS, *study.gathered.sets)}
    table = Table.of("sensitivity", _COLUMNS, _rows(study, doubts))
    yield from (table, Section("sites", "Sites", "Sites, scanners and checks"))
    yield paragraph(
        "People whose scanner or protocol changed between visits: <b>{}</b>. "
        "People flagged by any quality check: <b>{}</b>.",
        len(doubts[HIPPOCAMPUS][SCANNER_CHANGE]),
        len(set().union(*(causes[CHECK] for causes in doubts.values()))),
        style="",
    )
    if len(table.rows):
        yield paragraph("As a sensitivity analysis, the rates are estimated again without those people.")
        who = {"group": "group", "without": "without", "people": "n_people"}
        test: Cells = {"against the reference": "difference_pct_per_year", "its interval": ("low", "high")}
        yield from listing(table, {**who, **RATE, **test, **P})
    for name, sites in study.design.sites.items():
        yield from _people_by_site(study, name, sites)


def _people_by_site(study: Study, name: str, sites: pd.Series) -> Iterator[Markup]:
    counts = pd.crosstab(sites.replace("", "n/a"), study.design.groups)
    yield heading(f"People by {name}")
    if name in study.covariates.columns:
        yield paragraph("{} in all. The rates are adjusted for {}.", len(counts), name)
    elif len(counts) > 1:
        text = "{0} in all. The rates are not adjusted for it: <code>--covariates {1}</code> adjusts them."
        yield paragraph(text, len(counts), name)
    cells: Cells = {f"{name} ": " ", **{level: level for level in study.design.levels}}
    folded = Markup("<details {}><summary>People of each group</summary>{}</details>")
    yield folded.format("open" if len(counts) <= 8 else "", grid(counts.reset_index(names=" "), cells))


def _doubtful_people(study: Study, measured: StructureSet) -> dict[str, pd.Index]:
    """List, by cause, the people of the design whom it touches. A further set's checks count for it alone."""
    people = study.design.groups.index
    qc = study.gathered.tables["qc"]
    others = [found for found in further_sets() if found is not measured]
    qc = qc[~qc["metric"].isin([metric for found in others for metric in set_rules(found)])]
    changed = qc.loc[(qc["metric"] == "protocol_changes") & (qc["value"] > 0), "participant_id"]
    flagged = qc.loc[qc["status"] != "pass", "participant_id"]
    doubts = {
        SCANNER_CHANGE: people[people.isin([*changed, *study.design.moved])],
        CHECK: people[people.isin(flagged)],
    }
    earlier = people[people.isin(study.gathered.earlier)]
    return doubts | ({EARLIER_RESULTS: earlier} if 0 < len(earlier) < len(people) else {})


def _rows(study: Study, doubts: dict[StructureSet, dict[str, pd.Index]]) -> Iterator[Row]:
    levels = study.design.levels
    for model in study.models:
        of_set = doubts[study.gathered.set_of(model.series.key["structure"])]
        causes = {cause: people for cause, people in of_set.items() if len(people)}
        if causes:
            yield from (_row(model, level, levels[0], NOBODY) for level in levels)
        for cause, people in causes.items():
            dropped = model.series.people.isin(people)
            rest = fit_series(model.series.of(~dropped), levels, study.covariates)
            for level in levels:
                unlike = _p_unlike(model.series, level, dropped)
                yield _row(rest, level, levels[0], cause) | {"p_unlike_others": unlike}


def _row(model: Rates, level: str, reference: str, cause: str) -> dict[str, Any]:
    row: dict[str, Any] = {
        **model.series.key,
        "group": level,
        "without": cause,
        "n_people": int((model.series.groups == level).sum()),
        "status": model.obstacle([level], LEAST_FOR_RATE) or OK,
    }
    if rate := model.rate(level):
        row |= {"rate_pct_per_year": rate.value, "rate_low": rate.low, "rate_high": rate.high}
    if difference := model.difference(level, reference):
        row |= {"difference_pct_per_year": difference.value, "p_value": difference.p_value}
        row |= {"low": difference.low, "high": difference.high}
    return row


def _p_unlike(series: Series, level: str, dropped: np.ndarray) -> float:
    """Kolmogorov and Smirnov's test of the dropped people's own rates against the rest of their group's."""
    members = (series.groups == level) & series.lines.followed & (series.lines.intercept > 0)
    lines = series.lines.of(members)
    rates = lines.slope / lines.intercept
    gone = dropped[members]
    if min(gone.sum(), (~gone).sum()) < LEAST_FOR_TEST:
        return np.nan
    return float(stats.ks_2samp(rates[gone], rates[~gone]).pvalue)
