"""What a run found, in a few lines."""

from __future__ import annotations

import csv
from pathlib import Path

from rich.console import Console
from rich.table import Table

from longhippo.workflows.running.study_run import Outcome

_MOST_ROWS = 20


def _rows(output: Path, label: str, name: str) -> list[dict[str, str]]:
    with (output / label / f"{label}_{name}.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def _status(output: Path, label: str) -> str:
    return max((row["status"] for row in _rows(output, label, "qc")), key=["pass", "check", "fail"].index)


def _headline(rows: list[dict[str, str]], method: str, column: str, form: str) -> list[str]:
    whole = [row for row in rows if (row["structure"], row["method"]) == ("hippocampus", method)]
    firsts = [next((row[column] for row in whole if row["hemi"] == hemi), "n/a") for hemi in "LR"]
    return [text if text == "n/a" else format(float(text), form) for text in firsts]


def print_summary(outcome: Outcome, output: Path, console: Console, errors: Console) -> None:
    """Print the headline numbers, with flagged people first, then the failures and where the reports are."""
    statuses = {label: _status(output, label) for label in sorted(outcome.finished + outcome.up_to_date)}
    table = Table("", "left mm³", "right mm³", "left change %", "right change %", "checks", box=None)
    for label in sorted(statuses, key=lambda label: statuses[label] == "pass")[:_MOST_ROWS]:
        volumes = _headline(_rows(output, label, "volumes"), "olm-acm", "volume_mm3", ".0f")
        table.add_row(
            label,
            *volumes,
            *_headline(_rows(output, label, "change"), "dbm", "change_pct", "+.1f"),
            statuses[label],
        )
    if statuses:
        console.print(table)
    for label, failure in outcome.failed.items():
        errors.print(f"{label} failed: {failure.message}")
    flagged = sum(status != "pass" for status in statuses.values())
    console.print(
        f"{len(statuses)} done, of whom {flagged} with checks to look at; {len(outcome.failed)} failed."
    )
    if statuses:
        console.print(f"Reports: {output / (next(iter(statuses)) if len(statuses) == 1 else 'sub-*')}.html")
    if outcome.failed and outcome.log:
        console.print(f"Log: {outcome.log}")
