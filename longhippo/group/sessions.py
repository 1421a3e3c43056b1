"""What the people's sessions.tsv files say of the visits that were measured."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from longhippo.core.errors import DatasetError
from longhippo.io.tables.columns import SESSION_COLUMNS, read_columns
from longhippo.io.tables.values import match_labels


@dataclass(frozen=True, eq=False)
class Sessions:
    """By person and column, the cells of their measured visits in order of time; empty where missing."""

    cells: dict[str, dict[str, list[str]]]

    def at_first_visit(self) -> pd.DataFrame:
        """Give a row of text for each person who has a table."""
        rows = {
            label: {name: cells[0] for name, cells in columns.items()}
            for label, columns in self.cells.items()
        }
        return pd.DataFrame.from_dict(rows, "index", dtype=object).fillna("")

    def changed(self, column: str) -> list[str]:
        """List the people whose visits differ in a column."""
        return [
            label
            for label, columns in self.cells.items()
            if len({cell.casefold() for cell in columns.get(column, []) if cell}) > 1
        ]


def find_table(folder: Path, stem: str) -> Path:
    """Find the table of this name in any format that is read; the .tsv if there is none."""
    paths = [folder / f"{stem}.{extension}" for extension in ("tsv", "csv", "xlsx")]
    return next((path for path in paths if path.exists()), paths[0])


def read_sessions(bids: Path, volumes: pd.DataFrame, notes: list[str]) -> Sessions:
    """Read the table of each person in `volumes`. One that cannot be read is named, and skipped."""
    visits = volumes.drop_duplicates(["participant_id", "session_id"]).sort_values("years", kind="stable")
    cells = {}
    faults = []
    for label, measured in visits.groupby("participant_id")["session_id"]:
        path = find_table(bids / str(label), f"{label}_sessions")
        if not path.exists():
            continue
        try:
            cells[str(label)] = _read_visits(path, measured.tolist())
        except DatasetError as error:
            faults.append(str(error))
    if faults:
        notes.append(f"The sessions tables of {len(faults)} people are not used. The first: {faults[0]}")
    return Sessions(cells)


def _read_visits(path: Path, sessions: list[str]) -> dict[str, list[str]]:
    table = read_columns(path, SESSION_COLUMNS)
    key = table.find(SESSION_COLUMNS) or ""
    named = table.parse(key, lambda cells: match_labels(cells, sessions, "ses"))
    return {
        name: [cells[named.index(session)] if session in named else "" for session in sessions]
        for name, cells in table.columns.items()
        if name != key
    }
