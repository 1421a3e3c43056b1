"""A person's tables, each with its data dictionary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from longhippo.core.findings import Check
from longhippo.io.files import write_json
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.derivatives.folder import person_file
from longhippo.results.person import Results
from longhippo.segmentation.neighbours.structures import NEIGHBOURS as _SET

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

# What the names of the neighbours' tables start with, and what their dictionaries say differently.
NEIGHBOURS = "desc-neighbours_"
NEIGHBOUR_COLUMNS: dict[str, dict[str, Any]] = {
    "structure": {
        "Description": "A neighbour of the hippocampus, after the Allen Human Reference Atlas.",
        "Levels": {region.name: region.description for region in _SET.structures},
    },
    "method": {
        "Description": "How the volume was measured.",
        "Levels": {
            _SET.method: _SET.method_description,
        },
    },
}

VOLUME_COLUMNS = ("session_id", "years", "hemi", "structure", "method", "volume_mm3")
INTERVAL_COLUMNS = ("change_low", "change_high", "rate_low", "rate_high")
_FITTED_COLUMNS = ("n_visits", "span_years", "change_pct", "rate_pct_per_year", *INTERVAL_COLUMNS)
CHANGE_COLUMNS = ("hemi", "structure", "method", *_FITTED_COLUMNS)
QC_COLUMNS = ("session_id", "hemi", "metric", "value", "status", "reason")


def write_tables(root: Path, results: Results, checks: Sequence[Check], metrics: Mapping[str, str]) -> None:
    """Write the volumes, changes and checks. `metrics` says what each check measures."""
    dictionary = COLUMNS | {"metric": COLUMNS["metric"] | {"Levels": dict(metrics)}}

    def write(name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        path = write_tsv(person_file(root, results.person, f"{name}.tsv"), columns, rows)
        own = dictionary | NEIGHBOUR_COLUMNS if name.startswith(NEIGHBOURS) else dictionary
        write_json(path.with_suffix(".json"), {column: own[column] for column in columns})

    write("volumes", VOLUME_COLUMNS, _volume_rows(results))
    write("change", CHANGE_COLUMNS, _change_rows(results))
    write("qc", QC_COLUMNS, [_check_row(results, check) for check in checks])
    if results.has_neighbours:
        write(f"{NEIGHBOURS}volumes", VOLUME_COLUMNS, _volume_rows(results.of_neighbours))
        write(f"{NEIGHBOURS}change", CHANGE_COLUMNS, _change_rows(results.of_neighbours))


def _volume_rows(results: Results) -> list[tuple[Any, ...]]:
    return [
        (visit.session, visit.years, *series, mm3[index])
        for index, visit in enumerate(results.person.visits)
        for series, mm3 in results.volumes.items()
    ]


def _change_rows(results: Results) -> list[tuple[Any, ...]]:
    return [
        (*series, *(getattr(change, name) for name in _FITTED_COLUMNS))
        for series, change in results.changes.items()
    ]


def _check_row(results: Results, check: Check) -> tuple[Any, ...]:
    session = None if check.visit is None else results.person.visits[check.visit].session
    return session, check.hemi, check.metric, check.value, check.status, check.reason
