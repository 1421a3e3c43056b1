"""What a run found and revised, in a few lines."""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from rich.console import Console
from rich.table import Table

from longhippo.io.text import listed
from longhippo.results.derivatives.revisions import REVISIONS, Revision
from longhippo.results.qc.verdict import verdict
from longhippo.workflows.running.study_run import Outcome

_MOST_ROWS = 20
_WORST_FIRST = ("fail", "check", "pass")

Rows = list[dict[str, str]]


def _rows(output: Path, label: str, name: str) -> Rows:
    with (output / label / f"{label}_{name}.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def _status(checks: Rows) -> str:
    return min((row["status"] for row in checks), key=_WORST_FIRST.index)


def _headline(rows: Rows, hemi: str, method: str, column: str, form: str) -> str:
    series = (hemi, "hippocampus", method)
    text = next(
        (row[column] for row in rows if (row["hemi"], row["structure"], row["method"]) == series), "n/a"
    )
    return text if text == "n/a" else format(float(text), form)


def _cells(output: Path, label: str, checks: Rows) -> list[str]:
    """Give the first volumes and the changes, or a dash for a number that the checks rule out."""
    volumes = _rows(output, label, "volumes")
    changes = _rows(output, label, "change")
    verdicts = {hemi: verdict(checks, hemi) for hemi in "LR"}
    return [
        *(
            "-" if verdicts[h].volumes else _headline(volumes, h, "olm-acm", "volume_mm3", ".0f")
            for h in "LR"
        ),
        *("-" if verdicts[h].change else _headline(changes, h, "dbm", "change_pct", "+.1f") for h in "LR"),
    ]


def print_summary(outcome: Outcome, output: Path, console: Console, errors: Console) -> None:
    """Print the headline numbers, with flagged people first, then the failures and where the reports are."""
    checks = {label: _rows(output, label, "qc") for label in sorted(outcome.finished + outcome.up_to_date)}
    statuses = {label: _status(rows) for label, rows in checks.items()}
    table = Table("", "left mm³", "right mm³", "left change %", "right change %", "checks", box=None)
    for label in sorted(statuses, key=lambda label: _WORST_FIRST.index(statuses[label]))[:_MOST_ROWS]:
        table.add_row(label, *_cells(output, label, checks[label]), statuses[label])
    if statuses:
        console.print(table)
    unmeasured = {}
    failures = {label: failure.message for label, failure in outcome.failed.items()}
    for label, rows in checks.items():
        ruling = verdict(rows)
        if ruling.failed:
            failures[label] = f"The quality checks rule the numbers out ({ruling.volumes}). See the report."
        elif ruling.change and _rows(output, label, "change"):
            unmeasured[label] = ruling.change
    for labels, why in _by_text(unmeasured):
        console.print(f"{labels}: change is not measurable: {why}.")
    for labels, message in _by_text(failures):
        errors.print(f"{labels} failed: {message}")
    done = [status for status in statuses.values() if status != "fail"]
    counts = [f"{len(done)} done, of whom {done.count('check')} with checks to look at"]
    if unmeasured:
        counts.append(f"{len(unmeasured)} with no measurable change")
    if failures or not unmeasured:
        counts.append(f"{len(failures)} failed")
    console.print(f"{'; '.join(counts)}.")
    if statuses:
        console.print(f"Reports: {output / (next(iter(statuses)) if len(statuses) == 1 else 'sub-*')}.html")
    if outcome.failed and outcome.log:
        console.print(f"Log: {outcome.log}")


def _by_text(texts: Mapping[str, str]) -> list[tuple[str, str]]:
    """Name together the people of whom the same is said."""
    labels = defaultdict(list)
    for label, text in texts.items():
        labels[text].append(label)
    return [(listed(alike, len(alike)), text) for text, alike in labels.items()]


def print_revisions(
    known: Mapping[str, Revision],
    latest: Mapping[str, Revision],
    output: Path,
    console: Console,
    errors: Console,
) -> None:
    """Tell each person's `latest` revision: in full if it is new, and in brief if it was `known` before."""
    new = {label: revision for label, revision in latest.items() if revision != known.get(label)}
    small = [label for label, revision in new.items() if not revision.is_warning]
    for label in small[:_MOST_ROWS]:
        console.print("\n  ".join(_revision_lines(label, new[label], output)))
    if small[_MOST_ROWS:]:
        console.print(f"{len(small) - _MOST_ROWS} more were revised within the measurement error.")
    for label, revision in new.items():
        if revision.is_warning:
            errors.print("warning: " + "\n  ".join(_revision_lines(label, revision, output)))
    if earlier := [label for label in latest if label not in new]:
        large = [label for label in earlier if latest[label].is_warning]
        console.print(
            f"An earlier run revised {listed(earlier)}"
            f"{f' (with a warning: {listed(large)})' if large else ''}. "
            f"See the reports, and {output / REVISIONS}."
        )


def _revision_lines(label: str, revision: Revision, output: Path) -> Iterator[str]:
    yield f"{label} is revised. Cause: {'; '.join(revision.causes)}."
    yield revision.extent
    for move in revision.main_moves:
        yield f"{move.name}: {move.size}{', beyond the error' if move.in_errors > 1 else ''}"
    yield f"The earlier tables are kept as {output / REVISIONS / label}/*_v{revision.version}.tsv"
