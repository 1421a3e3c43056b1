"""Reading the people's tables, and deciding who counts."""

from __future__ import annotations

import csv
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longhippo.core.errors import InputError
from longhippo.group.pooling import Method, read_record
from longhippo.io.tables.tsv import MISSING
from longhippo.io.text import listed
from longhippo.results.derivatives.tables import (
    CHANGE_COLUMNS,
    INTERVAL_COLUMNS,
    NEIGHBOURS,
    QC_COLUMNS,
    VOLUME_COLUMNS,
)
from longhippo.results.qc.judge import SEVERITY

SERIES = ["hemi", "structure", "method"]
# Results of the first release have no intervals.
_OPTIONAL = {"reason", *INTERVAL_COLUMNS}
_COLUMNS = {
    "volumes": VOLUME_COLUMNS,
    "change": CHANGE_COLUMNS,
    "qc": QC_COLUMNS,
}
# Results of earlier releases, and of the papers' presets, have none.
_NEIGHBOUR_COLUMNS = {f"{NEIGHBOURS}volumes": VOLUME_COLUMNS, f"{NEIGHBOURS}change": CHANGE_COLUMNS}
_NUMBERS = {
    *("years", "volume_mm3", "n_visits", "span_years", "change_pct", "rate_pct_per_year", "value"),
    *INTERVAL_COLUMNS,
}


@dataclass(frozen=True, eq=False)
class Gathered:
    """The people's tables, joined.

    `people` is indexed by label: `status`, and `left_out`, which is a reason or empty.

    The volumes and changes hold only those who are not left out.
    Missing text is ``n/a``. `methods` says
    how each of them was processed. `filtered` lists those whose scans went through the temporal filter,
    and `earlier` those whose results are the first release's.
    """

    people: pd.DataFrame
    volumes: pd.DataFrame
    change: pd.DataFrame
    qc: pd.DataFrame
    neighbour_volumes: pd.DataFrame
    neighbour_change: pd.DataFrame
    damaged: list[str]
    methods: dict[str, Method]
    filtered: list[str]
    earlier: list[str]

    @property
    def included(self) -> list[str]:
        """The labels of those who are not left out."""
        return self.people.index[self.people["left_out"] == ""].tolist()


def people_in(output: Path) -> list[str]:
    """List the people who have results in `output`."""
    return sorted(path.name for path in output.glob("sub-*") if (path / f"{path.name}_volumes.tsv").exists())


def gather(output: Path, labels: Sequence[str], reasons: dict[str, str], keep_failed: bool) -> Gathered:
    """Read the people's tables. `reasons` names those who are left out whatever their tables say."""
    columns = _COLUMNS | _NEIGHBOUR_COLUMNS
    rows: dict[str, list[list[Any]]] = {name: [] for name in columns}
    people = {label: (MISSING, reason) for label, reason in reasons.items()}
    damaged = []
    for label in labels:
        try:
            tables = _read_person(output, label)
        except InputError as error:
            people[label] = (MISSING, reasons.get(label, "their tables are damaged"))
            damaged += [] if label in reasons else [str(error)]
            continue
        failed = sorted({row[3] for row in tables["qc"] if row[5] == "fail"})
        status = max((row[5] for row in tables["qc"]), key=SEVERITY.index, default=MISSING)
        people[label] = (
            status,
            reasons.get(label) or (f"failed {listed(failed)}" if failed and not keep_failed else ""),
        )
        for name, own in tables.items():
            rows[name] += own if name == "qc" or not people[label][1] else []
    frames = {name: _frame(rows[name], own) for name, own in columns.items()}
    if frames["change"][list(INTERVAL_COLUMNS)].isna().all(axis=None):
        frames["change"] = frames["change"].drop(columns=list(INTERVAL_COLUMNS))
    records = {label: read_record(output, label) for label, (_, reason) in people.items() if not reason}
    methods = {label: record.method for label, record in records.items()}
    return Gathered(
        pd.DataFrame.from_dict(people, "index", columns=["status", "left_out"]).sort_index(),
        volumes=frames["volumes"],
        change=frames["change"],
        qc=frames["qc"],
        neighbour_volumes=frames[f"{NEIGHBOURS}volumes"],
        neighbour_change=frames[f"{NEIGHBOURS}change"],
        damaged=damaged,
        methods=methods,
        filtered=[label for label, record in records.items() if record.filtered],
        earlier=[label for label, method in methods.items() if _is_earlier(output, label, method)],
    )


def _read_person(output: Path, label: str) -> dict[str, list[list[Any]]]:
    """Read one person's tables. The neighbours' are both there or both absent."""
    paths = {name: output / label / f"{label}_{name}.tsv" for name in _COLUMNS | _NEIGHBOUR_COLUMNS}
    has_neighbours = any(paths[name].exists() for name in _NEIGHBOUR_COLUMNS)
    columns = _COLUMNS | _NEIGHBOUR_COLUMNS if has_neighbours else _COLUMNS
    return {name: _read(paths[name], label, own) for name, own in columns.items()}


def _is_earlier(output: Path, label: str, method: Method) -> bool:
    """Recognise the first release, which had no settings for harmonisation and no columns for intervals."""
    if method:
        return "harmonise" not in method["settings"]
    with (output / label / f"{label}_change.tsv").open(encoding="utf-8-sig") as file:
        return INTERVAL_COLUMNS[0] not in file.readline()


def _frame(rows: list[list[Any]], columns: Sequence[str]) -> pd.DataFrame:
    frame = pd.DataFrame(rows, columns=["participant_id", *columns])
    return frame.astype(dict.fromkeys(_NUMBERS & set(columns), float))


def _read(path: Path, label: str, columns: Sequence[str]) -> list[list[Any]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = (line for line in csv.reader(file, delimiter="\t") if line)
        if absent := [name for name in columns if name not in header and name not in _OPTIONAL]:
            raise ValueError(f"it has no column {absent[0]}")
        if any(len(line) != len(header) for line in lines):
            raise ValueError("a row is cut short")
        table = {name: [line[header.index(name)] for line in lines] for name in columns if name in header}
        if not set(table.get("status", [])) <= set(SEVERITY):
            raise ValueError("a status is not pass, check or fail")
        blank = [MISSING] * len(lines)
        cells = [
            [np.nan if c in (MISSING, "") else float(c) for c in table.get(name, blank)]
            if name in _NUMBERS
            else list(map(sys.intern, table.get(name, blank)))
            for name in columns
        ]
    except (OSError, ValueError, csv.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            f"{path} cannot be used: {cause}.\nRun the participant level for {label} again."
        ) from error
    return [[label, *row] for row in zip(*cells, strict=True)]
