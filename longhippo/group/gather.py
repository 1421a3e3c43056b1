"""Reading the people's tables, and deciding who counts."""

import csv
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError
from longhippo.core.structures import StructureSet
from longhippo.group.pooling import Method, Record, read_record
from longhippo.io.tables.tsv import MISSING
from longhippo.io.text import listed
from longhippo.results.derivatives.tables import CHANGE_COLUMNS, INTERVAL_COLUMNS, QC_COLUMNS, VOLUME_COLUMNS
from longhippo.results.norms import HeadSource
from longhippo.results.qc.judge import SEVERITY
from longhippo.results.sets import HIPPOCAMPUS, further_sets
from longhippo.results.trend import INTERVAL_ERRORS
from longhippo.segmentation.brain.structures import HEAD_SIZE

SERIES = ["hemi", "structure", "method"]
BOTH = "LR"
_VISIT = ["participant_id", "session_id"]
# Results of the first release have no intervals.
_OPTIONAL = {"reason", *INTERVAL_COLUMNS}
_OF_A_SET = {"volumes": VOLUME_COLUMNS, "change": CHANGE_COLUMNS}
_NUMBERS = {
    *("years", "volume_mm3", "n_visits", "span_years", "change_pct", "rate_pct_per_year", "value"),
    *INTERVAL_COLUMNS,
}


@dataclass(frozen=True, eq=False)
class Gathered:
    """The people's tables, joined.

    `people` is indexed by label: `status`, and `left_out`, which is a reason or empty.

    `tables` are by the names of their files. All but `qc` hold only those who are not left out, and missing
    text is ``n/a``. `records` says how each of those was processed, and `earlier` lists those whose results
    are the first release's.
    """

    people: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    damaged: list[str]
    records: dict[str, Record]
    earlier: list[str]

    @property
    def included(self) -> list[str]:
        """The labels of those who are not left out."""
        return self.people.index[self.people["left_out"] == ""].tolist()

    @cached_property
    def sets(self) -> list[StructureSet]:
        """The further sets that anybody has results of."""
        return [found for found in further_sets() if len(self.tables[f"{found.table_prefix}volumes"])]

    @cached_property
    def subfields(self) -> set[str]:
        """The structures of the main tables. They keep a name that a further set has too."""
        return set(self.tables["volumes"]["structure"].unique())

    def set_of(self, structure: str) -> StructureSet:
        """Find the set that a structure's rows come from."""
        candidates = [] if structure in self.subfields else self.sets
        return next((found for found in candidates if structure in found.names), HIPPOCAMPUS)

    def grows(self, structure: str) -> bool:
        """Tell whether atrophy enlarges a structure."""
        return any(member.grows for member in self.set_of(structure).structures if member.name == structure)

    def of_all_sets(self, kind: str) -> pd.DataFrame:
        """Join the tables of `volumes`, or of `change`."""
        main = self.tables[kind]
        further = [self.tables[found.table_prefix + kind] for found in self.sets]
        kept = [rows.loc[~rows["structure"].isin(self.subfields), main.columns] for rows in further]
        return pd.concat([main, *filter(len, kept)], ignore_index=True)

    @cached_property
    def volumes_with_both(self) -> pd.DataFrame:
        """The volumes, with the sum of left and right for each visit that has both."""
        volumes = self.of_all_sets("volumes")
        pairs = _paired(volumes, ["participant_id", "session_id", "structure", "method"])
        both = pairs.assign(hemi=BOTH, volume_mm3=pairs["volume_mm3"] + pairs["volume_mm3_right"])
        return pd.concat([volumes, both[volumes.columns]], ignore_index=True)

    @cached_property
    def change_with_both(self) -> pd.DataFrame:
        """The changes, with the first volume and the standard error, and the sides' mean by volume."""
        keys = ["participant_id", "structure", "method"]
        in_order = self.volumes_with_both.sort_values("years", kind="stable")
        first_mm3 = in_order.groupby([*keys, "hemi"])["volume_mm3"].first().rename("first_mm3")
        rows = self.of_all_sets("change")
        ends = np.log1p(rows.reindex(columns=["change_low", "change_high"]) / 100)
        sides = rows[[*keys, "hemi", "span_years", "change_pct", "rate_pct_per_year"]]
        sides = sides.assign(
            error_pct=100 * (ends["change_high"] - ends["change_low"]) / (2 * INTERVAL_ERRORS)
        )
        sides = sides.merge(first_mm3.reset_index(), how="left")
        pairs = _paired(sides, keys)
        both = pairs.assign(hemi=BOTH, first_mm3=pairs["first_mm3"] + pairs["first_mm3_right"])
        left_fraction = pairs["first_mm3"] / both["first_mm3"]
        for name in ("change_pct", "rate_pct_per_year"):
            both[name] = left_fraction * pairs[name] + (1 - left_fraction) * pairs[f"{name}_right"]
        # What error the sides have in common is not known. The mixed model takes it for a spread of rates.
        both["error_pct"] = np.hypot(
            left_fraction * pairs["error_pct"], (1 - left_fraction) * pairs["error_pct_right"]
        )
        return pd.concat([sides, both[sides.columns]], ignore_index=True)

    @cached_property
    def visits(self) -> pd.DataFrame:
        """The visits that were measured, person by person in order of time."""
        visits = self.tables["volumes"].drop_duplicates(_VISIT)[[*_VISIT, "years"]]
        visits = visits.sort_values(["participant_id", "years"], kind="stable", ignore_index=True)
        return visits.assign(is_first=~visits.duplicated("participant_id"))

    @cached_property
    def volumes(self) -> dict[tuple[str, ...], Array]:
        """By side, structure and method, the volume at each of the `visits`."""
        rows = self.volumes_with_both
        places = pd.MultiIndex.from_frame(self.visits[_VISIT]).get_indexer(
            pd.MultiIndex.from_frame(rows[_VISIT])
        )
        series = rows.groupby(SERIES, sort=False).ngroup()
        table = np.full((series.max() + 1, len(self.visits)), np.nan)
        table[series[places >= 0], places[places >= 0]] = rows["volume_mm3"][places >= 0]
        keys = rows.loc[~series.duplicated(), SERIES].itertuples(index=False, name=None)
        return dict(zip(keys, table, strict=True))

    @cached_property
    def changes(self) -> dict[tuple[str, ...], pd.DataFrame]:
        """By side, structure and method, each person's rate and the standard error of their change."""
        rows = self.change_with_both.set_index("participant_id")
        return dict(
            iter(
                rows[["rate_pct_per_year", "error_pct"]].groupby([rows[name] for name in SERIES], sort=False)
            )
        )

    @cached_property
    def head_sizes_mm3(self) -> dict[HeadSource, pd.Series]:
        """Each included person's intracranial volume by either measure, averaged over their visits."""
        icv = self.tables["volumes"].query("structure == 'icv'").set_index("participant_id")["volume_mm3"]
        skull = self.tables["qc"].query(f"metric == '{HEAD_SIZE}'").set_index("participant_id")["value"]
        measures: dict[HeadSource, pd.Series] = {"template": icv, "skull": skull}
        return {name: mm3.groupby(level=0).mean().reindex(self.included) for name, mm3 in measures.items()}

    @property
    def head_source(self) -> HeadSource:
        """The skull if everyone's was found, since the template's fit shrinks with the brain."""
        return "skull" if self.head_sizes_mm3["skull"].notna().all() else "template"

    @property
    def icv_mm3(self) -> pd.Series:
        """The head size that the statistics adjust for."""
        return self.head_sizes_mm3[self.head_source]


def _paired(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return rows[rows["hemi"] == "L"].merge(rows[rows["hemi"] == "R"], on=keys, suffixes=("", "_right"))


def people_in(output: Path) -> list[str]:
    """List the people who have results in `output`."""
    return sorted(path.name for path in output.glob("sub-*") if (path / f"{path.name}_volumes.tsv").exists())


def gather(output: Path, labels: Sequence[str], reasons: dict[str, str], keep_failed: bool) -> Gathered:
    """Read the people's tables. `reasons` names those who are left out whatever their tables say."""
    of_sets = [
        {found.table_prefix + kind: names for kind, names in _OF_A_SET.items()} for found in further_sets()
    ]
    columns = _OF_A_SET | {"qc": QC_COLUMNS} | {name: it for pair in of_sets for name, it in pair.items()}
    rows: dict[str, list[list[Any]]] = {name: [] for name in columns}
    people = {label: (MISSING, reason) for label, reason in reasons.items()}
    damaged = []
    for label in labels:
        try:
            tables = _read_person(output / label, of_sets)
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
        for name, lines in tables.items():
            rows[name] += lines if name == "qc" or not people[label][1] else []
    frames = {name: _frame(rows[name], names) for name, names in columns.items()}
    if frames["change"][list(INTERVAL_COLUMNS)].isna().all(axis=None):
        frames["change"] = frames["change"].drop(columns=list(INTERVAL_COLUMNS))
    records = {label: read_record(output, label) for label, (_, reason) in people.items() if not reason}
    earlier = [label for label, record in records.items() if _is_earlier(output, label, record.method)]
    table = pd.DataFrame.from_dict(people, "index", columns=["status", "left_out"]).sort_index()
    return Gathered(table, frames, damaged, records, earlier)


def _read_person(folder: Path, of_sets: list[dict[str, Any]]) -> dict[str, list[list[Any]]]:
    """Read one person's tables. Those of a further set are both there or both absent."""
    columns = _OF_A_SET | {"qc": QC_COLUMNS}
    for pair in of_sets:
        if any((folder / f"{folder.name}_{name}.tsv").exists() for name in pair):
            columns |= pair
    return {
        name: _read(folder / f"{folder.name}_{name}.tsv", folder.name, it) for name, it in columns.items()
    }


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
