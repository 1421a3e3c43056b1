"""A person's tables, each with its data dictionary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from longhippo.core.findings import Check
from longhippo.core.structures import StructureSet
from longhippo.io.files import write_json
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.derivatives.folder import person_file
from longhippo.results.person import Results, Series, SetResults
from longhippo.results.sets import HIPPOCAMPUS
from longhippo.results.trend import Change

COLUMNS: dict[str, dict[str, Any]] = {
    "session_id": {"Description": "The visit; n/a for a row about all visits, or with no session level."},
    "years": {"Description": "Time since the first visit; n/a where unknown.", "Units": "years"},
    "hemi": {"Description": "The hemisphere; n/a for the whole head.", "Levels": {"L": "left", "R": "right"}},
    "structure": {
        "Description": "hippocampus for the whole; head, body or tail; a subfield's name; "
        "or icv for the intracranial volume."
    },
    "method": {
        "Description": "How the volume was measured. For icv: how the template was fitted.",
        "Levels": {
            "olm-acm": "Multi-atlas segmentation followed by an active contour: report this volume of the "
            "whole hippocampus.",
            "mesh": "Bayesian segmentation with a deformable mesh atlas: report these volumes of the "
            "subfields and parts.",
            "dbm": "Deformation-based morphometry: report this change.",
            "gdiseg-a": "GDIseg, each visit alone.",
            "gdiseg-b": "GDIseg, with shared preprocessing.",
            "gdiseg-c": "GDIseg, with one shared deformation.",
            "gdiseg-d": "GDIseg, with weighted intensity integration.",
            "template": "The template's intracranial volume, scaled by the affine fit.",
        },
    },
    "volume_mm3": {
        "Description": "Volume in native space, not adjusted for intracranial volume.",
        "Units": "mm^3",
    },
    "n_visits": {"Description": "The number of visits in the fit."},
    "span_years": {"Description": "Time from the first visit to the last.", "Units": "years"},
    "change_pct": {
        "Description": "Fitted change from the first visit to the last, in % of the fitted first volume. "
        "Loss is negative.",
        "Units": "%",
    },
    "rate_pct_per_year": {
        "Description": "change_pct divided by span_years; n/a with no times, or a span under 90 days.",
        "Units": "%/year",
    },
    "change_low": {
        "Description": "The lower end of the 95% interval of change_pct, from the person's own scans; "
        "n/a where a method has none.",
        "Units": "%",
    },
    "change_high": {"Description": "The upper end of that interval.", "Units": "%"},
    "rate_low": {"Description": "change_low over span_years.", "Units": "%/year"},
    "rate_high": {"Description": "change_high over span_years.", "Units": "%/year"},
    "metric": {"Description": "What was checked."},
    "value": {"Description": "The measured figure, in the metric's own units."},
    "status": {
        "Description": "The verdict on the value.",
        "Levels": {
            "pass": "Within the range of good scans.",
            "check": "Look at the participant report before using the numbers.",
            "fail": "Do not use the numbers.",
        },
    },
    "reason": {"Description": "What may be wrong and what to do, in plain words; n/a for a pass."},
}

VOLUME_COLUMNS = ("session_id", "years", "hemi", "structure", "method", "volume_mm3")
INTERVAL_COLUMNS = ("change_low", "change_high", "rate_low", "rate_high")
_FITTED_COLUMNS = ("n_visits", "span_years", "change_pct", "rate_pct_per_year", *INTERVAL_COLUMNS)
CHANGE_COLUMNS = ("hemi", "structure", "method", *_FITTED_COLUMNS)
_FROM_BASELINE = ("change_pct", "change_low", "change_high")
FROM_BASELINE_COLUMNS = (*VOLUME_COLUMNS[:-1], *_FROM_BASELINE)
QC_COLUMNS = ("session_id", "hemi", "metric", "value", "status", "reason")
_RELATIVE_COLUMNS = COLUMNS | {
    "structure": {
        "Description": "hippocampus_over_X is the volume of the hippocampus divided by that of X. Its "
        "change is negative where the hippocampus shrinks faster than X."
    }
}


def set_columns(structure_set: StructureSet) -> dict[str, dict[str, Any]]:
    """Describe the columns of a set's tables."""
    if structure_set is HIPPOCAMPUS:
        return COLUMNS
    structures = {structure.name: structure.description for structure in structure_set.structures}
    return COLUMNS | {
        "structure": {"Description": structure_set.description, "Levels": structures},
        "method": {
            "Description": "How the volume was measured.",
            "Levels": {structure_set.method: structure_set.method_description},
        },
    }


def write_tables(root: Path, results: Results, checks: Sequence[Check], metrics: Mapping[str, str]) -> None:
    """Write the checks, and each set's volumes and changes. `metrics` says what each check measures."""

    def write(name: str, columns: Sequence[str], rows: list[Any], dictionary: Mapping[str, Any]) -> None:
        path = write_tsv(person_file(root, results.person, f"{name}.tsv"), columns, rows)
        write_json(path.with_suffix(".json"), {column: dictionary[column] for column in columns})

    levels = {"metric": COLUMNS["metric"] | {"Levels": dict(metrics)}}
    write("qc", QC_COLUMNS, [_check_row(results, check) for check in checks], COLUMNS | levels)
    for measured in results.sets:
        prefix = measured.structure_set.table_prefix
        dictionary = set_columns(measured.structure_set)
        write(f"{prefix}volumes", VOLUME_COLUMNS, _volume_rows(measured), dictionary)
        write(f"{prefix}change", CHANGE_COLUMNS, change_rows(measured.changes), dictionary)
    rows = _from_baseline_rows(results)
    write("desc-frombaseline_change", FROM_BASELINE_COLUMNS, rows, _from_baseline_columns(results))
    if any(measured.structure_set.reference for measured in results.further):
        write(
            "desc-relative_change", CHANGE_COLUMNS, change_rows(results.relative_changes), _RELATIVE_COLUMNS
        )


def _from_baseline_columns(results: Results) -> dict[str, dict[str, Any]]:
    baseline = results.person.visits[0].session or "the first visit"
    description = f"Change from {baseline} to this visit, in % of the volume at {baseline}. Loss is negative."
    return COLUMNS | {
        "session_id": {"Description": "A visit after the baseline."},
        "structure": {"Description": "A structure of any of the person's tables of volumes, except icv."},
        "change_pct": {"Description": description, "Units": "%"},
    }


def _from_baseline_rows(results: Results) -> list[tuple[Any, ...]]:
    visits = results.person.visits
    return [
        (
            visits[visit].session,
            visits[visit].years,
            *series,
            *(getattr(change, name) for name in _FROM_BASELINE),
        )
        for visit, changes in results.from_baseline.items()
        for series, change in changes.items()
    ]


def _volume_rows(measured: SetResults) -> list[tuple[Any, ...]]:
    return [
        (visit.session, visit.years, *series, mm3[index])
        for index, visit in enumerate(measured.person.visits)
        for series, mm3 in measured.volumes.items()
    ]


def change_rows(changes: Mapping[Series, Change]) -> list[tuple[Any, ...]]:
    """Lay out changes in `CHANGE_COLUMNS`."""
    return [
        (*series, *(getattr(change, name) for name in _FITTED_COLUMNS)) for series, change in changes.items()
    ]


def _check_row(results: Results, check: Check) -> tuple[Any, ...]:
    session = None if check.visit is None else results.person.visits[check.visit].session
    return session, check.hemi, check.metric, check.value, check.status, check.reason
