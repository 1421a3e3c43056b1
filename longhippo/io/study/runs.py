"""Which runs of a series are averaged, and which T2w goes with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from longhippo.io.images.header import Header
from longhippo.io.study.layout import BidsFile
from longhippo.io.study.protocol import GRADIENT_CORRECTION, Protocol, differences, protocol_of
from longhippo.io.study.series import Series, series_of


@dataclass(frozen=True, eq=False)
class Run:
    """One acquisition: its file, its header and its merged sidecars."""

    file: BidsFile
    header: Header
    metadata: dict[str, Any]

    @cached_property
    def protocol(self) -> Protocol:
        """The scanner, sequence and voxel size with which it was acquired."""
        return protocol_of(self.metadata, self.header.grid)

    def differences(self, other: Run) -> list[str]:
        """Describe each way in which another run's protocol differs from this one's."""
        return differences(self.protocol, other.protocol)


def choose_runs(visits: Sequence[list[Run]], warnings: list[str]) -> list[list[Run]]:
    """Keep, of each visit, the runs of one protocol.

    That is the protocol which most visits have, then the finest, then one with gradient correction. A
    remaining tie is broken the same way at every visit.
    """
    everything = [run for runs in visits for run in runs]

    def merit(run: Run) -> tuple[int, float, bool]:
        having = sum(any(not run.differences(other) for other in runs) for runs in visits)
        corrected = run.protocol.get(GRADIENT_CORRECTION) is True
        return -having, round(run.header.grid.voxel_mm3, 2), not corrected

    favourite = min(everything, key=merit, default=None)

    def rank(run: Run) -> tuple[int, int, float, bool]:
        having, voxel_mm3, uncorrected = merit(run)
        return having, len(run.differences(favourite or run)), voxel_mm3, uncorrected

    return [_averaged_with(min(runs, key=rank), runs, warnings) if runs else [] for runs in visits]


def _averaged_with(best: Run, runs: list[Run], warnings: list[str]) -> list[Run]:
    """Keep `best` and the runs of its protocol, and warn of the others.

    A run with no sidecar is like any other, so each is compared with all that are kept.
    """
    kept = [best]
    for run in runs:
        unlike = next((other for other in kept if run.differences(other)), None)
        if unlike is None:
            kept.append(run)
        else:
            warnings.append(
                f"{run.file.path.name} is not averaged with {unlike.file.path.name}: "
                f"{'; '.join(run.differences(unlike))}.\n"
                f"To use it instead, list {unlike.file.path.name} in --exclude-scans."
            )
    return [run for run in runs if run in kept]


def _coronal_pixel_mm2(header: Header) -> float:
    """Subfields are told apart across the hippocampus, which runs from front to back."""
    spacing = header.grid.spacing_mm
    along = np.argmax(np.abs(header.grid.affine[1, :3]) / spacing)
    return round(float(np.delete(spacing, along).prod()), 2)


def choose_t2w(visits: dict[str, list[Run]]) -> dict[str, Run]:
    """Choose one T2w for each visit.

    Of the series that most visits have, the one with the finest coronal plane; of its runs, the last.
    """
    visits_with: dict[Series, set[str]] = {}
    for visit, runs in visits.items():
        for run in runs:
            visits_with.setdefault(series_of(run.file), set()).add(visit)

    def rank(run: Run) -> tuple[int, float, Series]:
        series = series_of(run.file)
        return -len(visits_with[series]), _coronal_pixel_mm2(run.header), series

    return {visit: min(reversed(runs), key=rank) for visit, runs in visits.items() if runs}
