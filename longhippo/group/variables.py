"""What a study's tables say of its people and their visits, wherever BIDS lets it stand.

That is participants.tsv, each person's sessions.tsv, one sessions.tsv at the top, and phenotype/.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from longhippo.core.errors import DatasetError
from longhippo.group.screening import Column
from longhippo.group.stats.lines import fit_lines
from longhippo.io.study.time_columns import AGE_COLUMNS
from longhippo.io.tables.columns import PARTICIPANT_COLUMNS, SESSION_COLUMNS, Table, column_name, read_columns
from longhippo.io.tables.values import match_labels
from longhippo.io.text import listed, read_json_object

_EXTENSIONS = (".tsv", ".csv", ".xlsx")
_OTHER_NAMES = {
    "age": (*AGE_COLUMNS, "age_at_baseline", "baseline_age", "age_bl", "age_years"),
    "sex": ("gender", "ptgender"),
}
# In place of a session: a row about the person as a whole, and one about a visit that was not measured.
_PERSON = ""
_UNMEASURED = "?"


@dataclass(frozen=True, eq=False)
class _Source:
    """A table, the person and session of each row, and its data dictionary by column."""

    table: Table
    people: list[str | None]
    sessions: list[str]
    described: dict[str, Any]

    @cached_property
    def names(self) -> dict[str, str]:
        """Its columns. Those under phenotype/ also go by the file's name and theirs, as ``moca_total``."""
        names = {name: name for name in self.table.columns}
        if self.table.path.parent.name == "phenotype":
            names |= {f"{column_name(self.table.path.stem)}_{name}": name for name in self.table.columns}
        for usual, others in _OTHER_NAMES.items():
            if found := self.table.find([usual, *others]):
                names[usual] = found
        return names


@dataclass(frozen=True, eq=False)
class Variables:
    """The tables' columns, by normalised name. `visits` are those that were measured, in order of time."""

    participants: Path
    sources: list[_Source]
    visits: pd.DataFrame
    missing_values: Sequence[str]
    notes: list[str]
    _read: dict[tuple[str, bool], pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        """Every column."""
        return list(dict.fromkeys(name for source in self.sources for name in source.names))

    @cached_property
    def listed_people(self) -> set[str | None]:
        """Those who have a row anywhere."""
        return {person for source in self.sources for person in source.people}

    def path_of(self, name: str) -> Path:
        """Find the first table that has a column."""
        return next(source.table.path for source in self.sources if name in source.names)

    def column(self, name: str) -> Column:
        """Collect what is known of a column."""
        entries = (found.described.get(found.names[name]) for found in self.sources if name in found.names)
        entry = next((entry for entry in entries if isinstance(entry, dict)), {})
        return Column(name, entry, self.missing_values, self.notes)

    def first(self, name: str, categories: bool = False) -> pd.Series:
        """Give the value of each person who has one: that of the person as a whole, or of their first visit.

        An age follows from that at a later visit, and what never changes in anybody from any visit.
        """
        rows = self._values(name, categories)
        by_visit = self.by_visit(name, categories)
        candidates = [rows[rows["session_id"] == _PERSON], by_visit[by_visit["is_first"]]]
        if name == "age" and rows["value"].dtype == float:
            candidates.append(
                by_visit.assign(value=by_visit["value"] - by_visit["years"]).dropna(subset="value")
            )
        elif rows["value"].dtype != float and (rows.groupby("participant_id")["value"].nunique() == 1).all():
            candidates.append(rows)
        values = pd.concat([part.set_index("participant_id")["value"] for part in candidates])
        return values[~values.index.duplicated()].sort_index().rename(name)

    def by_visit(self, name: str, categories: bool = False) -> pd.DataFrame:
        """Give the measured visits that have a `value`, in order of time."""
        return self.visits.merge(self._values(name, categories))

    def changed(self, name: str, categories: bool = False) -> dict[str, tuple[Any, Any]]:
        """Find the people whose visits differ in a column, each with their first two values."""
        distinct = self.by_visit(name, categories).drop_duplicates(["participant_id", "value"])
        several = distinct[distinct.duplicated("participant_id", keep=False)]
        return {
            label: tuple(values[:2])
            for label, values in several.groupby("participant_id")["value"].agg(list).items()
        }

    def yearly_change(self, name: str) -> pd.Series:
        """Fit a line to a score, for each person who has it at visits 90 days or more apart."""
        rows = self.by_visit(name).dropna(subset="years")
        if rows.empty or rows["value"].dtype != float:
            return pd.Series([], dtype=float)
        person, labels = pd.factorize(rows["participant_id"])
        lines = fit_lines(person, rows["years"].to_numpy(), rows["value"].to_numpy())
        return pd.Series(lines.slope, labels)[lines.followed].sort_index()

    def _values(self, name: str, categories: bool) -> pd.DataFrame:
        if (name, categories) not in self._read:
            rows = self._cells(name)
            # Only groups are wanted of those who are left out, so their other cells can do no harm.
            rows = rows if categories else rows[rows["participant_id"].isin(self.visits["participant_id"])]
            try:
                values = self.column(name).read(rows.set_index("participant_id")["value"], categories)
            except ValueError as error:
                raise DatasetError(f"{self.path_of(name)}, column {name}: {error}") from error
            if values.dtype != float and not categories:
                values = values.groupby(values.str.casefold().to_numpy()).transform("first").astype(object)
            self._read[name, categories] = rows.assign(value=values.set_axis(rows.index)).dropna(
                subset="value"
            )
        return self._read[name, categories]

    def _cells(self, name: str) -> pd.DataFrame:
        """Collect a column's filled cells. The first table wins, but those under phenotype/ must agree."""
        found: dict[tuple[str, str], tuple[str, Path]] = {}
        for source in (source for source in self.sources if name in source.names):
            path = source.table.path
            cells = source.table.columns[source.names[name]]
            for person, session, cell in zip(source.people, source.sessions, cells, strict=True):
                if not (person and cell):
                    continue
                kept, other = found.setdefault((person, session), (cell, path))
                if kept == cell or session == _UNMEASURED:
                    continue
                if other == path:
                    raise DatasetError(
                        f"{path} gives {' '.join([person, session]).strip()} two values of {name}.\n"
                        "Keep one row for each visit, and name the visit in a column session_id."
                    )
                if other.parent.name == "phenotype":
                    raise DatasetError(
                        f"{other} and {path} differ in the {name} of {person}.\n"
                        f"Name the file with the column, as {column_name(path.stem)}_{name}."
                    )
        rows = [(*key, cell) for key, (cell, _) in found.items()]
        return pd.DataFrame(rows, columns=["participant_id", "session_id", "value"], dtype=object)


def read_variables(
    bids: Path, known: list[str], visits: pd.DataFrame, missing_values: Sequence[str], notes: list[str]
) -> Variables:
    """Read the tables of the `known` people. Any but participants.tsv that is faulty is named and skipped."""
    visits = visits.astype({"participant_id": object, "session_id": object})
    sessions: dict[str, list[str]] = defaultdict(list)
    for label, session in zip(visits["participant_id"], visits["session_id"], strict=True):
        sessions[label].append(session)
    participants = _find(bids, "participants") or bids / "participants.tsv"
    sources = [_participants(participants, known, notes)] if participants.exists() else []
    of_people = [(_find(bids / label, f"{label}_sessions"), label) for label in known]
    phenotype = sorted(path for path in bids.glob("phenotype/[!.~]*") if path.suffix in _EXTENSIONS)
    inherited = _dictionary(bids / "sessions.json")
    faults = []
    for path, label in [*of_people, *((path, None) for path in (_find(bids, "sessions"), *phenotype))]:
        try:
            sources += [_source(path, label, known, sessions, inherited)] if path else []
        except DatasetError as error:
            faults.append(str(error))
    if faults:
        notes.append(f"Tables that cannot be read are not used, {len(faults)} in all. The first: {faults[0]}")
    return Variables(participants, sources, visits, missing_values, notes)


def _find(folder: Path, stem: str) -> Path | None:
    return next((path for ending in _EXTENSIONS if (path := folder / f"{stem}{ending}").exists()), None)


def _dictionary(path: Path) -> dict[str, Any]:
    entries = read_json_object(path, DatasetError) if path.exists() else {}
    return {column_name(name): entry for name, entry in entries.items()}


def _owners(table: Table, known: list[str]) -> list[str | None]:
    return table.parse(table.find(PARTICIPANT_COLUMNS) or "", partial(match_labels, labels=known))


def _participants(path: Path, known: list[str], notes: list[str]) -> _Source:
    table = read_columns(path)
    notes += table.notes
    people = _owners(table, known)
    key = table.find(PARTICIPANT_COLUMNS)
    others = [cells for name, cells in table.columns.items() if name != key]
    labels = pd.Series([row[0] for row in set(zip(people, *others, strict=True)) if row[0]], dtype=object)
    if twice := sorted(set(labels[labels.duplicated()])):
        raise DatasetError(f"{path} has different rows for {listed(twice)}.\nKeep one row for each person.")
    return _Source(table, people, [_PERSON] * len(people), _dictionary(path.with_suffix(".json")))


def _source(
    path: Path, label: str | None, known: list[str], measured: dict[str, list[str]], inherited: dict[str, Any]
) -> _Source:
    """Read the table of the person `label`, or one about everyone."""
    table = read_columns(path, SESSION_COLUMNS if label else PARTICIPANT_COLUMNS)
    people: list[str | None] = [label] * len(table.lines) if label else _owners(table, known)
    sessions = [_PERSON] * len(people)
    if key := table.find(SESSION_COLUMNS):
        rows: dict[str | None, list[int]] = defaultdict(list)
        for row, person in enumerate(people):
            rows[person] += [row] if table.columns[key][row] else []
        for person, numbers in rows.items():
            named = [table.columns[key][row] for row in numbers]
            try:
                matches = match_labels(named, measured.get(person or "", []), "ses")
            except ValueError as error:
                raise DatasetError(f"{path}, column {key}: {error}") from error
            for row, match in zip(numbers, matches, strict=True):
                sessions[row] = match or _UNMEASURED
    described = inherited if path.stem.endswith("sessions") else {}
    return _Source(table, people, sessions, described | _dictionary(path.with_suffix(".json")))
