"""Reading the people's tables, and deciding who counts."""

from __future__ import annotations

import csv
import json
import sys
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longhippo.derivatives.provenance import FORMAT_VERSION
from longhippo.derivatives.tables import CHANGE_COLUMNS, QC_COLUMNS, VOLUME_COLUMNS
from longhippo.derivatives.tsv import MISSING
from longhippo.errors import InputError, UsageError
from longhippo.io.files import read_json
from longhippo.io.text import listed
from longhippo.qc.judge import SEVERITY

SERIES = ["hemi", "structure", "method"]
# Results of the first release have none of these.
_INTERVALS = ("change_low", "change_high", "rate_low", "rate_high")
_OPTIONAL = {"reason", *_INTERVALS}
_COLUMNS = {
    "volumes": VOLUME_COLUMNS,
    "change": tuple(dict.fromkeys([*CHANGE_COLUMNS, *_INTERVALS])),
    "qc": QC_COLUMNS,
}
_NUMBERS = {
    *("years", "volume_mm3", "n_visits", "span_years", "change_pct", "rate_pct_per_year", "value"),
    *_INTERVALS,
}


@dataclass(frozen=True, eq=False)
class Gathered:
    """`people` is indexed by label: `status`, and `left_out`, which is a reason or empty.

    `volumes` and `change` hold only those who are not left out. Missing text is ``n/a``.
    """

    people: pd.DataFrame
    volumes: pd.DataFrame
    change: pd.DataFrame
    qc: pd.DataFrame
    damaged: list[str]

    @property
    def included(self) -> list[str]:
        return self.people.index[self.people["left_out"] == ""].tolist()


def people_in(output: Path) -> list[str]:
    return sorted(path.name for path in output.glob("sub-*") if (path / f"{path.name}_volumes.tsv").exists())


def gather(output: Path, labels: Sequence[str], reasons: dict[str, str], keep_failed: bool) -> Gathered:
    """`reasons` names those who are left out whatever their tables say."""
    rows: dict[str, list[list[Any]]] = {name: [] for name in _COLUMNS}
    people, damaged = {label: (MISSING, reason) for label, reason in reasons.items()}, []
    for label in labels:
        try:
            tables = {
                name: _read(output / label / f"{label}_{name}.tsv", label, own)
                for name, own in _COLUMNS.items()
            }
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
    frames = {name: _frame(rows[name], own) for name, own in _COLUMNS.items()}
    if frames["change"][list(_INTERVALS)].isna().all(axis=None):
        frames["change"] = frames["change"].drop(columns=list(_INTERVALS))
    return Gathered(
        pd.DataFrame.from_dict(people, "index", columns=["status", "left_out"]).sort_index(),
        **frames,
        damaged=damaged,
    )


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


def shared_provenance(
    output: Path, labels: Collection[str], allow_mixed: bool
) -> tuple[dict[str, Any], str | None]:
    """What most people were processed with, and a sentence if others differ."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for label in labels:
        kinds[json.dumps(_method(output / label / f"{label}_provenance.json"), sort_keys=True)].append(label)
    usual, *others = sorted(kinds, key=lambda kind: -len(kinds[kind])) or ["{}"]
    if not others:
        return json.loads(usual), None
    first, second = _flat(json.loads(usual)), _flat(json.loads(others[0]))
    keys = sorted(key for key in first | second if first.get(key) != second.get(key))
    what = f"in {listed(keys, 4)}" if first and second else "by lacking a provenance file on one side"
    unusual = listed([label for kind in others for label in kinds[kind]])
    text = f"The results of {unusual} differ from the others' {what}."
    if not allow_mixed:
        raise UsageError(f"{text}\nRun everyone with one model and settings, or pass --allow-mixed.")
    return json.loads(usual), f"Results of different methods are pooled: {text}"


def _method(path: Path) -> dict[str, Any]:
    try:
        record = read_json(path)
        if record["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{path} was written by a newer longhippo.\nUpgrade longhippo.")
        settings = {
            name: values for name, values in record["settings"].items() if name not in ("slurm", "group")
        }
        return {"version": record["version"], "model": record["model"], "settings": settings}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _flat(nested: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
