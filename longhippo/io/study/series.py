"""Which of a person's scans to use: one series at every visit, so that a change is the brain's."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from longhippo.errors import InputError
from longhippo.io.images.header import Header
from longhippo.io.study.filters import LONG_NAMES
from longhippo.io.study.layout import BidsFile
from longhippo.io.text import listed

Series = tuple[tuple[str, str], ...]

_PROTOCOL_FIELDS = ("RepetitionTime", "EchoTime", "InversionTime", "FlipAngle", "MagneticFieldStrength")
_PROTOCOL_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    file: BidsFile
    header: Header
    metadata: dict[str, Any]


def series_of(file: BidsFile) -> Series:
    """The entities that tell one series from another; a magnitude image is the same with or without part."""
    pairs = [(key, value) for key, value in file.entities.items() if key not in ("sub", "ses", "run")]
    return tuple(sorted(pair for pair in pairs if pair != ("part", "mag")))


def _spelled(series: Series) -> str:
    return "_".join(f"{key}-{value}" for key, value in series) or "(plain)"


def magnitudes(files: Sequence[BidsFile]) -> list[BidsFile]:
    """Without phase, real and imaginary parts; and with a contrast agent only if there is nothing else."""
    files = [file for file in files if file.entities.get("part", "mag").lower() == "mag"]
    return [file for file in files if "ce" not in file.entities] or files


def choose_t1w(visits: dict[str, list[BidsFile]], warnings: list[str]) -> dict[str, list[BidsFile]]:
    """The runs of one series for each visit, or an InputError that lists the choices."""
    offered = {visit: {series_of(file) for file in files} for visit, files in visits.items()}
    shared = set.intersection(*offered.values())
    chosen = {visit: _first_echoes(shared or series) for visit, series in offered.items()}
    if any(len(series) > 1 for series in chosen.values()):
        raise InputError(_choices(offered, shared))
    if not shared:
        used = listed(f"{visit}: {_spelled(*series)}" for visit, series in chosen.items())
        warnings.append(
            f"The visits share no T1w series ({used}), so a change may come from the protocol.\n"
            "Leave visits out with --session-label, or read the change with care."
        )
    picked = {v: [file for file in files if series_of(file) in chosen[v]] for v, files in visits.items()}
    if unused := [f.path.name for v, files in visits.items() for f in files if f not in picked[v]]:
        used = listed(sorted(_spelled(series) for series in set.union(*chosen.values())))
        warnings.append(
            f"The T1w series {used} is used, not {listed(unused)}.\nChoose with --bids-filter-file."
        )
    if enhanced := [files[0].path.name for files in picked.values() if "ce" in files[0].entities]:
        warnings.append(
            f"A contrast agent was given for {listed(enhanced)}: bright vessels may shift the outline.\n"
            "Check it by eye."
        )
    return picked


def _first_echoes(offered: set[Series]) -> set[Series]:
    """Of series that differ only in echo: their combination, which has no echo entity, or else the first."""
    first: dict[Series, Series] = {}
    for series in sorted(offered, key=lambda series: dict(series).get("echo", "").zfill(9)):
        first.setdefault(tuple(pair for pair in series if pair[0] != "echo"), series)
    return set(first.values())


def _choices(offered: dict[str, set[Series]], shared: set[Series]) -> str:
    everything = sorted(set.union(*offered.values()))
    example = dict(min(_first_echoes(shared or set(everything))))
    keys = sorted({key for series in everything for key, _ in series})
    query = json.dumps({"t1w": {LONG_NAMES.get(key, key): example.get(key) for key in keys}})
    if shared:
        cause = f"There are several T1w series to choose from: {listed(map(_spelled, sorted(shared)), 20)}"
    else:
        lists = (
            f"{visit} has {listed(map(_spelled, sorted(found)), 20)}" for visit, found in offered.items()
        )
        cause = f"No T1w series is shared by all visits: {'; '.join(lists)}"
    return f"{cause}.\nPass --bids-filter-file a file that holds, for example, {query}"


def _same_protocol(first: Run, second: Run) -> bool:
    pairs = list(
        zip(sorted(first.header.grid.spacing_mm), sorted(second.header.grid.spacing_mm), strict=True)
    )
    pairs += [(first.metadata.get(name), second.metadata.get(name)) for name in _PROTOCOL_FIELDS]
    numbers = (pair for pair in pairs if all(isinstance(v, int | float) and abs(v) < 1e9 for v in pair))
    return all(math.isclose(a, b, rel_tol=_PROTOCOL_TOLERANCE) for a, b in numbers)


def one_protocol(runs: list[Run], all_visits: Sequence[list[Run]], warnings: list[str]) -> list[Run]:
    """The runs that may be averaged: of the protocol that most visits have, and then of the finest."""
    if len(runs) == 1:
        return runs

    def rank(run: Run) -> tuple[int, float]:
        visits = sum(any(_same_protocol(run, other) for other in visit) for visit in all_visits)
        return -visits, round(run.header.grid.voxel_mm3, 2)

    best = min(runs, key=rank)
    if others := [run.file.path.name for run in runs if not _same_protocol(run, best)]:
        warnings.append(
            f"Not averaged with {best.file.path.name}, as voxel size or timing differs: {listed(others)}.\n"
            "Choose another run with --bids-filter-file."
        )
    return [run for run in runs if _same_protocol(run, best)]


def _coronal_pixel_mm2(header: Header) -> float:
    """Subfields are told apart across the hippocampus, which runs from front to back."""
    spacing = header.grid.spacing_mm
    along = np.argmax(np.abs(header.grid.affine[1, :3]) / spacing)
    return round(float(np.delete(spacing, along).prod()), 2)


def choose_t2w(visits: dict[str, list[Run]]) -> dict[str, Run]:
    """Of the series that most visits have, the one with the finest coronal plane; of its runs, the last."""
    visits_with: dict[Series, set[str]] = {}
    for visit, runs in visits.items():
        for run in runs:
            visits_with.setdefault(series_of(run.file), set()).add(visit)

    def rank(run: Run) -> tuple[int, float, Series]:
        series = series_of(run.file)
        return -len(visits_with[series]), _coronal_pixel_mm2(run.header), series

    return {visit: min(reversed(runs), key=rank) for visit, runs in visits.items() if runs}
