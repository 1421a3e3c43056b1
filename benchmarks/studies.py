"""Simulated studies as the group level reads them: people's tables, with planted rates."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from longhippo.derivatives.tables import VOLUME_COLUMNS
from longhippo.derivatives.tsv import write_tsv
from longhippo.group.design import Design
from longhippo.stats.trend import fit_change

MEAN_MM3 = 3400.0
CHANGE_COLUMNS = ("hemi", "structure", "method", "n_visits", "span_years", "change_pct", "rate_pct_per_year")
ONE_SERIES = (("L", "hippocampus", "dbm"),)


def simulated_study(
    rates: Mapping[str, float],
    size: int,
    visits: int,
    seed: int,
    series: Sequence[tuple] = ONE_SERIES,
    even: bool = False,
) -> tuple[pd.DataFrame, Design]:
    """`size` people in each group.

    Unless `even`, times are uneven and a fifth of the later visits are missed.
    """
    random, rows, people = np.random.default_rng(seed), [], {}
    for number, group in enumerate(np.repeat(list(rates), size).tolist()):
        label, age, icv = f"sub-{number:04}", random.normal(72, 6), random.normal(1.5e6, 1.2e5)
        people[label] = (group, age, icv)
        years = np.arange(visits, dtype=float)
        if not even:
            years = np.append(
                0, (years + random.uniform(-0.3, 0.3, visits))[1:][random.random(visits - 1) > 0.2]
            )
        for n, year in enumerate(years):
            rows.append((label, f"ses-{n + 1}", year, "n/a", "icv", "template", icv))
        for key in series:
            start = MEAN_MM3 + 0.0015 * (icv - 1.5e6) - 15 * (age - 72) + random.normal(0, 300)
            volumes = (
                start
                + MEAN_MM3 * random.normal(rates[group], 1.0) / 100 * years
                + random.normal(0, 20, len(years))
            )
            rows += [
                (label, f"ses-{n + 1}", year, *key, mm3)
                for n, (year, mm3) in enumerate(zip(years, volumes, strict=True))
            ]
    table = pd.DataFrame.from_dict(people, "index", columns=["group", "age", "icv"])
    design = Design(table["group"], next(iter(rates)), table[["icv", "age"]])
    return pd.DataFrame(rows, columns=["participant_id", *VOLUME_COLUMNS]), design


def changes_of(volumes: pd.DataFrame) -> pd.DataFrame:
    series: dict[tuple, list[tuple[float, float]]] = {}
    for label, _, years, *key, mm3 in volumes[volumes["structure"] != "icv"].itertuples(index=False):
        series.setdefault((label, *key), []).append((years, mm3))
    rows = [
        (*key, *vars(fit_change(*zip(*own, strict=True))).values())
        for key, own in series.items()
        if len(own) > 1
    ]
    return pd.DataFrame(rows, columns=["participant_id", *CHANGE_COLUMNS])


def write_study(bids: Path, output: Path, volumes: pd.DataFrame, design: Design) -> None:
    people = zip(design.groups.index, design.groups, design.covariates["age"], strict=True)
    write_tsv(bids / "participants.tsv", ("participant_id", "dx", "age"), people)
    changes = dict(iter(changes_of(volumes).groupby("participant_id")))
    for label, own in volumes.groupby("participant_id"):
        stem = output / label / label
        write_tsv(Path(f"{stem}_volumes.tsv"), VOLUME_COLUMNS, own.to_numpy()[:, 1:])
        write_tsv(
            Path(f"{stem}_change.tsv"),
            CHANGE_COLUMNS,
            changes[label].to_numpy()[:, 1:] if label in changes else [],
        )
        write_tsv(
            Path(f"{stem}_qc.tsv"),
            ("session_id", "hemi", "metric", "value", "status"),
            [("ses-1", "L", "noise", 0.03, "pass")],
        )
