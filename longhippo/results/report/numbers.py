"""The numbers on a person's page, as cards and tables. None is shown that the checks rule out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from longhippo.core.findings import Check, Status
from longhippo.core.structures import SIDE_NAMES, WHOLE, Hemi
from longhippo.results.person import Results, Series, SetResults
from longhippo.results.qc.judge import worst
from longhippo.results.qc.verdict import Verdict, verdict
from longhippo.results.report.page import number
from longhippo.results.sets import HIPPOCAMPUS, further_sets
from longhippo.results.trend import Change

# Beside the rows' titles, this many fit on A4. A longer table goes on below.
MOST_COLUMNS = 6

_PLAIN_WORDS = {"body_tail": "body and tail"}


@dataclass(frozen=True)
class Card:
    """A headline. It has a volume, a change or both."""

    title: str
    hemi: Hemi
    status: Status
    verdict: Verdict
    volume_mm3: float | None
    change: Change | None
    loss: str = "A loss"
    gain: str = "A gain"


@dataclass(frozen=True)
class Cell:
    """A number with its interval, or the words that stand for it. `withheld` is why it must not be used."""

    text: str
    interval: str = ""
    withheld: str | None = None


@dataclass(frozen=True)
class Table:
    """Rows of structures. Each column has a heading in two lines, and a cell for each row."""

    rows: list[str]
    columns: list[tuple[str, str, list[Cell]]]

    @property
    def reasons(self) -> list[str]:
        """Why cells are withheld, each reason once."""
        return list(
            dict.fromkeys(cell.withheld for *_, cells in self.columns for cell in cells if cell.withheld)
        )


def in_words(hemi: Hemi, structure: str) -> str:
    """Name a structure as running text does."""
    name = _PLAIN_WORDS.get(structure, structure.replace("_over_", " relative to the ").replace("_", " "))
    return f"{SIDE_NAMES[hemi]} {name}" if hemi else name


def interval_text(low: float, high: float) -> str:
    """Write the two ends of an interval."""
    return f"{number(low, 1, True)} to {number(high, 1, True)}"


class Numbers:
    """A person's volumes and changes, each under the verdict of the checks that bear on it."""

    def __init__(self, results: Results, checks: Sequence[Check]) -> None:
        self._results = results
        self._checks = checks
        self.visit_names = [visit.session or results.person.label for visit in results.person.visits]

    def verdict(self, hemi: Hemi, visit: int | None = None) -> Verdict:
        """Judge the numbers of all visits, or of one. Only [trial] keeps the follow-ups apart."""
        apart = visit is not None and self._results.pairs
        return verdict([check for check in self._checks if not apart or check.visit in (0, visit)], hemi)

    def hippocampus_cards(self) -> Iterator[Card]:
        """Give each side's headline volume, and its change."""
        measured = self._results.hippocampus
        for hemi in self._results.sides:
            title = in_words(hemi, WHOLE).capitalize()
            status = self._status(hemi, measured)
            volume_mm3 = measured.volumes[hemi, WHOLE, "olm-acm"][0]
            yield Card(f"{title}: volume", hemi, status, self.verdict(hemi, 0), volume_mm3, None)
            if change := measured.changes.get((hemi, WHOLE, HIPPOCAMPUS.method)):
                yield Card(f"{title}: change", hemi, status, self.verdict(hemi), None, change)

    def context_cards(self) -> Iterator[Card]:
        """Give the structures of the sets that are `on_cards`, and the hippocampus relative to them."""
        for measured in self._results.further:
            for series in self._on_cards(measured):
                hemi = series[0]
                status = self._status(hemi, measured)
                title = in_words(*series[:2]).capitalize()
                change = measured.changes.get(series)
                yield Card(title, hemi, status, self.verdict(hemi), measured.volumes[series][0], change)
        references = [measured for measured in self._results.further if measured.structure_set.reference]
        for (hemi, structure, _), change in self._results.relative_changes.items():
            title = in_words(hemi, structure).capitalize()
            status = self._status(hemi, *references)
            yield Card(
                title, hemi, status, self.verdict(hemi), None, change, "A relative loss", "A relative gain"
            )

    def subfields(self, hemi: str) -> Table:
        """Tabulate one side's volumes by the mesh, and their change."""
        measured = self._results.hippocampus
        rows = [series for series in measured.volumes if (series[0], series[2]) == (hemi, "mesh")]
        columns = self._volume_columns(measured, rows, "mesh, mm³")
        if self._results.person.has_change:
            by_dbm: list[Series] = [(hemi, structure, "dbm") for _, structure, _ in rows]
            columns.append(("change", "mesh, %", self._change_cells(measured.changes, rows)))
            columns += self._change_columns(measured.changes, by_dbm, "dbm, ")
        return Table([in_words(None, structure) for _, structure, _ in rows], columns)

    def further_set(self, measured: SetResults) -> Table:
        """Tabulate a further set's volumes and their change."""
        rows = list(measured.volumes)
        columns = self._volume_columns(measured, rows, "mm³")
        if self._results.person.has_change:
            columns += self._change_columns(measured.changes, rows, "")
        return Table([in_words(*series[:2]) for series in rows], columns)

    def from_baseline(self, headlines_only: bool) -> Table:
        """Tabulate the change at each later visit, by the method that is to be reported."""
        results = self._results
        if headlines_only:
            rows: list[Series] = [(hemi, WHOLE, HIPPOCAMPUS.method) for hemi in results.sides]
            rows += [series for measured in results.further for series in self._on_cards(measured)]
        else:
            rows = [
                s
                for measured in results.sets
                for s in measured.changes
                if s[2] == measured.structure_set.method
            ]
        columns = [
            (self.visit_names[visit], "%", self._change_cells(changes, rows, visit))
            for visit, changes in results.from_baseline.items()
        ]
        return Table([in_words(*series[:2]) for series in rows], columns)

    @staticmethod
    def _on_cards(measured: SetResults) -> list[Series]:
        structure_set = measured.structure_set
        channels = structure_set.channels if structure_set.on_cards else []
        return [(hemi, structure.name, structure_set.method) for hemi, structure in channels]

    def _status(self, hemi: Hemi, *measured: SetResults) -> Status:
        """Give the worst check of a side, leaving out those that are about other sets of structures."""
        shown = [found.structure_set for found in measured]
        others = tuple(known.check_prefix for known in further_sets() if known not in shown)
        other_side = {"L": "R", "R": "L"}.get(hemi or "", "")
        return worst(
            check
            for check in self._checks
            if check.hemi != other_side and (check.status == "fail" or not check.metric.startswith(others))
        )

    def _volume_columns(
        self, measured: SetResults, rows: list[Series], unit: str
    ) -> list[tuple[str, str, list[Cell]]]:
        columns = []
        for visit, name in enumerate(self.visit_names):
            why = self.verdict(None, visit).volumes
            columns.append(
                (name, unit, [_volume_cell(measured.volumes[series][visit], why) for series in rows])
            )
        return columns

    def _change_columns(
        self, changes: Mapping[Series, Change], rows: list[Series], method: str
    ) -> list[tuple[str, str, list[Cell]]]:
        return [
            ("total change", f"{method}%", self._change_cells(changes, rows)),
            ("rate", f"{method}% a year", self._change_cells(changes, rows, rate=True)),
        ]

    def _change_cells(
        self,
        changes: Mapping[Series, Change],
        rows: list[Series],
        visit: int | None = None,
        rate: bool = False,
    ) -> list[Cell]:
        reasons = {hemi: self.verdict(hemi, visit).change for hemi in {series[0] for series in rows}}
        return [_change_cell(changes.get(series), reasons[series[0]], rate) for series in rows]


def _volume_cell(mm3: float, withheld: str | None) -> Cell:
    return Cell("not usable", "", withheld) if withheld else Cell(number(mm3))


def _change_cell(change: Change | None, withheld: str | None, rate: bool) -> Cell:
    if withheld:
        return Cell("not measurable", "", withheld)
    if change is None:
        return Cell("n/a")
    value = number(change.rate_pct_per_year if rate else change.change_pct, 1, True)
    ends = (change.rate_low, change.rate_high) if rate else (change.change_low, change.change_high)
    return Cell(value, interval_text(*ends) if change.has_interval and value != "n/a" else "")
