"""Simulated studies as the group level reads them: people's tables, with planted rates."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.group.cohorts import Sample
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.trend import fit_change

VOLUME_COLUMNS = ("session_id", "years", "hemi", "structure", "method", "volume_mm3")
CHANGE_COLUMNS = ("hemi", "structure", "method", "n_visits", "span_years", "change_pct", "rate_pct_per_year")
QC_COLUMNS = ("session_id", "hemi", "metric", "value", "status")
BOTH_SIDES = (("L", "hippocampus", "dbm"), ("R", "hippocampus", "dbm"))


def participants_of(sample: Sample, groups: Sequence[str]) -> pd.DataFrame:
    """The table participants.tsv, with the groups in the column dx."""
    return pd.DataFrame(
        {
            "participant_id": [f"sub-{number:04}" for number in range(len(sample.group))],
            "dx": np.array(groups)[sample.group],
            "age": sample.age,
            "amyloid": sample.marker,
            "apoe4": np.where(sample.carrier, "carrier", "non-carrier"),
        }
    )


def write_study(
    root: Path, sample: Sample, groups: Sequence[str], series: Sequence[tuple] = BOTH_SIDES, seed: int = 0
) -> None:
    """Write `root`/bids and `root`/out, with the first release's columns.

    The first series has the sample's volumes. Each further one has another 0.5% of noise at each visit.
    """
    people = participants_of(sample, groups)
    write_tsv(root / "bids/participants.tsv", list(people), people.itertuples(index=False))
    noise = np.random.default_rng(seed).normal(0, 0.005, (len(series), len(sample.person)))
    noise[0] = 0
    for number, label in enumerate(people["participant_id"]):
        own = sample.person == number
        measured = dict(zip(series, sample.volumes_mm3[own] * (1 + noise[:, own]), strict=True))
        write_person(root / "out" / label, sample.years[own], measured, sample.icv_mm3[number])


def write_person(folder: Path, years: Sequence[float], volumes_mm3: dict, icv_mm3: float) -> None:
    """`volumes_mm3` has each visit's volume, by hemi, structure and method."""
    rows = []
    for visit, year in enumerate(years):
        rows.append((f"ses-{visit + 1}", year, None, "icv", "template", icv_mm3))
        rows += [(f"ses-{visit + 1}", year, *key, mm3[visit]) for key, mm3 in volumes_mm3.items()]
    changes = []
    for key, mm3 in volumes_mm3.items() if len(years) > 1 else []:
        change = fit_change(years, mm3)
        changes.append((*key, *(getattr(change, name) for name in CHANGE_COLUMNS[3:])))
    write_tsv(folder / f"{folder.name}_volumes.tsv", VOLUME_COLUMNS, rows)
    write_tsv(folder / f"{folder.name}_change.tsv", CHANGE_COLUMNS, changes)
    write_tsv(folder / f"{folder.name}_qc.tsv", QC_COLUMNS, [("ses-1", "L", "noise", 0.03, "pass")])
