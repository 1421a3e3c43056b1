"""What the review page lists of one person, read from that person's derivatives of any release."""

from __future__ import annotations

import csv
import hashlib
import math
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any, TypedDict
from urllib.parse import unquote

from longhippo.io.files import read_json
from longhippo.results.qc.rules import RULES
from longhippo.results.qc.verdict import verdict

# Worst first. "none" is for a person who has no usable results.
STATUSES = ("none", "fail", "check", "pass")
TABLES = ("volumes", "change", "qc")

Row = dict[str, str]


class VisitEntry(TypedDict):
    """One visit, with its `scans` as --exclude-scans names them and each hemisphere's volume."""

    session: str | None
    years: float | None
    scans: list[str]
    volumes_mm3: dict[str, float | None]


class Alert(TypedDict):
    """The checks with one verdict and one reason. `values` holds the session, side and value of each."""

    status: str
    metric: str
    reason: str
    passes: str | None
    values: list[tuple[str | None, str | None, float | None]]


class Entry(TypedDict):
    """One person, as the page's script reads them.

    `results` is the checksum that a mark remembers. `pictures` is the page that holds the person's slices,
    and `problem` says why there are no results, or why they are out of date. `no_volumes` and each side's
    `no_change` say why those numbers are not to be shown.
    """

    label: str
    status: str
    results: str
    problem: str | None
    pictures: str | None
    visits: list[VisitEntry]
    change_pct: dict[str, list[float | None]]
    no_volumes: str | None
    no_change: dict[str, str | None]
    alerts: list[Alert]
    notes: list[str]
    lowest_dice: float | None


def table_path(output: Path, label: str, name: str) -> Path:
    """Give the path of one of a person's `TABLES`."""
    return output / label / f"{label}_{name}.tsv"


def tables_of(output: Path, label: str) -> tuple[list[Path], list[Path]]:
    """List a person's main tables with the further sets' volumes, and then the further tables of change."""
    folder = output / label
    main = [table_path(output, label, name) for name in TABLES]
    volumes = sorted(folder.glob("sub-*_desc-*_volumes.tsv"))
    return main + volumes, sorted(folder.glob("sub-*_desc-*_change.tsv"))


def results_checksum(output: Path, label: str) -> str:
    """Identify a person's results by their tables, so that a run which changes no number keeps the marks.

    Version 0.2 knew only the first half, so a mark holds if the checksum starts with the one it remembers.
    """
    return "".join(_checksum(map(Path.read_bytes, tables)) for tables in tables_of(output, label))


def _checksum(parts: Iterable[bytes]) -> str:
    # The letter keeps a spreadsheet from taking it for a number.
    return "r" + hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def without_results(label: str, problem: str, visits: Iterable[VisitEntry] = ()) -> Entry:
    """Make the entry of a person whose run failed or has not ended, or whose tables cannot be read."""
    visits = list(visits)
    scans = [scan for visit in visits for scan in visit["scans"]]
    return Entry(
        label=label,
        status="none",
        results=_checksum(text.encode(errors="replace") for text in (problem, *scans)),
        problem=problem,
        pictures=None,
        visits=visits,
        change_pct={},
        no_volumes=None,
        no_change={},
        alerts=[],
        notes=[],
        lowest_dice=None,
    )


def read_entry(output: Path, label: str) -> Entry:
    """Summarise a person's tables and provenance. Damage is reported in the entry, not raised."""
    try:
        return _read_entry(output, label)
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        cause = f"they lack {error}" if isinstance(error, KeyError) else str(error)
        return without_results(
            label, f"The results cannot be read: {cause}.\nRun the participant level for {label} again."
        )


def _read_entry(output: Path, label: str) -> Entry:
    checks = _rows(table_path(output, label, "qc"))
    volumes = _of_whole(_rows(table_path(output, label, "volumes")), "olm-acm")
    changes = _of_whole(_rows(table_path(output, label, "change")), "dbm")
    record = read_json(output / label / f"{label}_provenance.json")
    overlaps = [_number(row["value"]) for row in checks if row["metric"] == "mesh_dice"]
    return Entry(
        label=label,
        status=min((row["status"] for row in checks), key=STATUSES.index),
        results=results_checksum(output, label),
        problem=None,
        pictures=None,
        visits=[_visit(visit, volumes) for visit in record["visits"]],
        change_pct={row["hemi"]: _change_and_interval(row) for row in changes},
        no_volumes=verdict(checks).volumes,
        no_change={row["hemi"]: verdict(checks, row["hemi"]).change for row in changes},
        alerts=_alerts(checks),
        notes=record["notes"],
        lowest_dice=min((dice for dice in overlaps if dice is not None), default=None),
    )


def _rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *lines = filter(None, csv.reader(file, delimiter="\t"))
    if any(len(line) != len(header) for line in lines):
        raise ValueError(f"a row of {path.name} is cut short")
    return [dict(zip(header, line, strict=True)) for line in lines]


def _of_whole(rows: list[Row], method: str) -> list[Row]:
    return [row for row in rows if row["structure"] == "hippocampus" and row["method"] == method]


def _text(cell: str) -> str | None:
    return None if cell in ("n/a", "") else cell


def _number(cell: str) -> float | None:
    return float(cell) if _text(cell) and math.isfinite(float(cell)) else None


def _change_and_interval(row: Row) -> list[float | None]:
    """Read a change with the ends of its interval, which the first release did not give."""
    return [_number(row.get(name, "n/a")) for name in ("change_pct", "change_low", "change_high")]


def _visit(recorded: dict[str, Any], volumes: list[Row]) -> VisitEntry:
    session = recorded["session_id"]
    return VisitEntry(
        session=session,
        years=recorded["years"],
        scans=[scan_name(uri) for uri in (*recorded["t1w"], recorded["t2w"]) if uri],
        volumes_mm3={
            row["hemi"]: _number(row["volume_mm3"]) for row in volumes if _text(row["session_id"]) == session
        },
    )


def scan_name(uri: str) -> str:
    """Turn a source's URI into its path under the BIDS folder or, if it lies elsewhere, its file name."""
    if uri.startswith("bids:raw:"):
        return uri.removeprefix("bids:raw:")
    return PurePosixPath(unquote(uri)).name


def _alerts(checks: list[Row]) -> list[Alert]:
    """Group the checks that do not pass: failures first, then causes before their effects."""
    alerts: dict[tuple[str, str, str], Alert] = {}
    for row in checks:
        if row["status"] != "pass":
            status = row["status"]
            metric = row["metric"]
            reason = _text(row.get("reason", "")) or ""
            value = _number(row["value"])
            new = Alert(status=status, metric=metric, reason=reason, passes=_limits(row), values=[])
            alert = alerts.setdefault((status, metric, reason), new)
            alert["values"].append((_text(row["session_id"]), _text(row["hemi"]), value))
    place = {metric: index for index, metric in enumerate(RULES)}
    return sorted(alerts.values(), key=lambda a: (STATUSES.index(a["status"]), place.get(a["metric"], -1)))


def _limits(check: Row) -> str | None:
    """Give today's passing range, unless the verdict shows that another release judged by another."""
    rule = RULES.get(check["metric"])
    value = _number(check["value"])
    if rule is None or value is None or rule.status(value) != check["status"]:
        return None
    return rule.passing_range


def worst_first(entries: Iterable[Entry]) -> list[Entry]:
    """Order people by status, then by their failed and flagged checks, then by their lowest `mesh_dice`."""

    def key(entry: Entry) -> tuple[int, int, int, float, str]:
        failed = sum(alert["status"] == "fail" for alert in entry["alerts"])
        dice = entry["lowest_dice"] or 0.0
        return STATUSES.index(entry["status"]), -failed, -len(entry["alerts"]), dice, entry["label"]

    return sorted(entries, key=key)
