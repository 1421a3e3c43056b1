"""The people's tables joined, and who is in the statistics."""

from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import quote

import pandas as pd
from markupsafe import Markup

from longhippo.core.structures import SIDE_NAMES, StructureSet
from longhippo.group.gather import Gathered
from longhippo.group.markup import Cells, Row, grid, paragraph, whole_rows
from longhippo.group.parts import Columns, Part, Section, Table, common
from longhippo.group.screening import wildly_apart
from longhippo.group.study import Study
from longhippo.io.tables.tsv import MISSING
from longhippo.io.text import listed
from longhippo.results.derivatives.tables import COLUMNS, set_columns
from longhippo.results.qc.verdict import verdict

_PEOPLE: Columns = {
    **common("participant_id", "group"),
    "status": "The worst of the person's checks.",
    "left_out": "Why the person is in no statistic. Those who only lack a group or a covariate stay in the "
    "joined tables.",
    "assigned_group": "The group that the study's tables give, also for someone who is left out.",
    "visits_left_out": "The visits and scans that were marked bad or excluded, with the reasons given.",
}
_JOINED: Columns = {**common("participant_id", "group"), **COLUMNS, "icv": "Intracranial volume, in mm³."}


def analyse(study: Study) -> Iterator[Part]:
    """Join the people's tables, and list everyone with their checks."""
    gathered = study.gathered
    people = study.people.reset_index(names="participant_id")
    yield Table("people", _PEOPLE, people[list(_PEOPLE)])
    study.notes.extend(_doubts(study))
    for name in ("volumes", "change", "qc"):
        yield Table(name, _JOINED, gathered.tables[name])
    for found in gathered.sets:
        study.notes.extend(_set_notes(gathered, found))
        for name in (f"{found.table_prefix}volumes", f"{found.table_prefix}change"):
            yield Table(name, {**_JOINED, **set_columns(found)}, gathered.tables[name])
    yield _wide(study, "volumes", ["participant_id", "session_id"], "years", "volume_mm3")
    yield _wide(study, "change", ["participant_id"], "span_years", "change_pct")
    yield Section("people", "People", "People and their quality checks")
    yield paragraph(
        "Click a heading to sort, and a name for that person's report. The "
        '<a href="review.html">review page</a> steps through everyone\'s segmentations, worst first.'
    )
    yield _everyone(gathered, people)


def _wide(study: Study, kind: str, index: list[str], time: str, value: str) -> Table:
    """Make a column for each series, such as ``L_CA1_mesh``."""
    rows = study.gathered.of_all_sets(kind)
    names = (rows["hemi"] + "_" + rows["structure"] + "_" + rows["method"]).str.removeprefix(f"{MISSING}_")
    names = names.mask(rows["structure"] == "icv", "icv")
    cells = rows.assign(name=names).groupby([*index, "name"], sort=False)[value].first().unstack()
    wide = rows.groupby(index, sort=False)[time].max().to_frame().join(cells[names.unique()]).reset_index()
    wide.insert(1, "group", wide["participant_id"].map(study.design.groups))
    meanings = {name: f"{value} of {name.replace('_', ' ')}." for name in cells}
    return Table(f"{kind}_wide", {**meanings, **_JOINED}, wide)


def _doubts(study: Study) -> Iterator[str]:
    """Name the visits that are left out, and the numbers that are in the statistics though in doubt."""
    people = study.design.groups.index
    if visits := [
        f"{label} ({why})" for label, why in study.people["visits_left_out"][people].items() if why
    ]:
        yield f"Visits or scans are left out of {listed(visits, 20)}."
    qc = study.gathered.tables["qc"]
    causes = defaultdict(list)
    for label, rows in qc[(qc["status"] == "check") & qc["participant_id"].isin(study.followed)].groupby(
        "participant_id"
    ):
        causes[verdict(rows.to_dict("records")).change].append(label)
    for why in filter(None, causes):
        yield (
            f"Warning: the change of {listed(causes[why], 20)} is not measurable ({why}), yet it is in the "
            "rates. sensitivity.tsv has them without; --exclude leaves those people out."
        )
    icv_mm3 = study.gathered.icv_mm3[people]
    if (wild := wildly_apart(icv_mm3.to_numpy())).any():
        yield (
            f"Warning: the intracranial volume of {listed(people[wild], 10)} lies far from the rest. Look "
            "at their reports."
        )


def _set_notes(gathered: Gathered, found: StructureSet) -> Iterator[str]:
    """Say who is missing from a further set's statistics."""
    rows = gathered.tables[f"{found.table_prefix}volumes"]
    if lacking := sorted(set(gathered.included) - set(rows["participant_id"])):
        yield (
            f"The results of {listed(lacking, 20)} hold no {found.name} tables, so they are not in those "
            "statistics. Run the participant level again for them."
        )
    if unmeasured := rows.loc[rows["volume_mm3"].isna(), "participant_id"].unique().tolist():
        yield (
            f"{found.title}: a structure of {listed(unmeasured, 20)} could not be measured, and is "
            "missing from the statistics. Their reports say why."
        )
    if taken := sorted(gathered.subfields & set(found.names)):
        yield f"The subfield atlas has a structure named {listed(taken)}: the statistics are of that."


def _everyone(gathered: Gathered, people: pd.DataFrame) -> Markup:
    qc = gathered.tables["qc"]
    changes = whole_rows(gathered.tables["change"]).set_index("participant_id")
    flags = qc[qc["status"] != "pass"].groupby("participant_id")["metric"].unique().map(", ".join)
    rows = people.set_index("participant_id", drop=False).assign(
        flags=flags,
        n_visits=gathered.tables["volumes"].groupby("participant_id")["session_id"].nunique(),
        **{hemi: changes.loc[changes["hemi"] == hemi, "change_pct"] for hemi in SIDE_NAMES},
    )
    rows = rows.fillna({"assigned_group": "", "flags": ""})
    who: Cells = {
        "person": _link,
        "group": "assigned_group",
        "checks": _badge,
        "flagged": "flags",
        "left out": _reasons,
    }
    change = {f"{name} change, %": hemi for hemi, name in SIDE_NAMES.items()}
    return grid(rows, {**who, "visits": "n_visits", **change}, 1)


def _link(row: Row) -> Markup:
    cell = "<td>{0}</td>" if row["status"] == MISSING else '<td><a href="{1}.html">{0}</a></td>'
    return Markup(cell).format(row["participant_id"], quote(row["participant_id"]))


def _reasons(row: Row) -> Markup:
    whole = (
        Markup('<span class="badge fail">left out</span> {}').format(row["left_out"])
        if row["left_out"]
        else ""
    )
    return Markup("<td>{}</td>").format(Markup("; ").join(filter(None, [whole, row["visits_left_out"]])))


def _badge(row: Row) -> Markup:
    rank = {"fail": 0, "check": 1, "pass": 2}.get(row["status"], -1)
    style = "" if row["left_out"] and row["status"] == "pass" else row["status"]
    return Markup('<td data-sort="{}"><span class="badge {}">{}</span></td>').format(
        rank, style, row["status"]
    )
