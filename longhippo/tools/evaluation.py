"""Scoring outlines against given labels, and writing the scores down."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from longhippo.configs.settings import Settings
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import UsageError
from longhippo.core.image import Image, resample
from longhippo.core.overlap import icc
from longhippo.io.checkpoints import Checkpoints
from longhippo.io.files import atomic_path
from longhippo.io.images.labelled import Labelled
from longhippo.io.images.nifti import image_name, load_labels
from longhippo.io.tables.tsv import write_tsv
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.segmentation.multiatlas.atlas import Atlases
from longhippo.segmentation.multiatlas.train import MIN_PEOPLE, train_outline
from longhippo.tools.segmenting import agreement, segment_image
from longhippo.tools.training import load_cases

Row = dict[str, Any]


@dataclass(frozen=True)
class Evaluation:
    """Each way of scoring gives one row for each hippocampus."""

    values: Mapping[str, Sequence[int]]
    cropped: bool
    settings: Settings
    method: str
    store: Checkpoints

    def _rows(self, scan: Labelled, found: Image) -> list[Row]:
        truth = load_labels(scan.labels)
        if not found.grid.matches(truth.grid):
            found = resample(found, truth.grid, order=0)
        figures = agreement(found, truth, self.values)
        return [{"case": image_name(scan.labels), "hemi": hemi, **scores} for hemi, scores in figures.items()]

    def of_label_maps(self, scans: Sequence[Labelled]) -> list[Row]:
        """Score ready-made label maps, which stand in the place of the cases' images."""
        rows = []
        for scan in scans:
            found = load_labels(scan.image)
            if not np.isin(found.data, list(HIPPOCAMPUS_INDEX.values())).any():
                raise UsageError(
                    f"{scan.image} has neither label 17 nor 53.\nGive label maps from `segment`."
                )
            rows += self._rows(scan, found)
        return rows

    def of_model(self, scans: Sequence[Labelled], atlases: Atlases) -> list[Row]:
        """Segment each case with a model, and score the result against its true labels."""

        def score(scan: Labelled) -> list[Row]:
            found = segment_image(scan.image, self.cropped, atlases, self.settings, self.method).labels
            self.store.progress("segmenting", len(scans))
            return self._rows(scan, found)

        return [row for rows in parallel_map(score, scans) for row in rows]

    def by_cross_validation(self, scans: Sequence[Labelled], folds: int) -> list[Row]:
        """Score each case with a model that was trained on the other folds' people."""
        people = sorted({scan.person for scan in scans})
        if folds > len(people) or len(people) - len(people[::folds]) < MIN_PEOPLE:
            raise UsageError(
                f"{len(people)} people in {folds} folds leave a fold empty, or under {MIN_PEOPLE} to "
                f"train on.\n"
                "Change --folds, or add cases."
            )
        cases = load_cases(scans, self.values, self.cropped, self.settings.prepare, self.store)
        outline = self.settings.outline
        rows = []
        for fold in range(folds):
            held_out = frozenset(people[fold::folds])
            others = [case for case in cases if not case.people & held_out]
            atlases = train_outline(others, outline, [outline.prior], 1, self.store).atlases
            rows += self.of_model([scan for scan in scans if scan.person in held_out], atlases)
        return rows


def write_evaluation(folder: Path, rows: list[Row]) -> dict[str, float]:
    """Write cases.tsv, summary.tsv and bland-altman.png, and return the summary."""
    cases = pd.DataFrame(rows).sort_values(["case", "hemi"])
    ours = cases["volume_mm3"]
    theirs = cases["true_volume_mm3"]
    gap = ours - theirs
    summary = {
        "hippocampi": len(cases),
        **cases[["dice", "precision", "recall", "mean_surface_mm", "hausdorff_mm"]].mean(),
        "lowest_dice": cases["dice"].min(),
        "volume_icc": icc(ours, theirs),
        "volume_bias_mm3": gap.mean(),
        "volume_limits_mm3": 1.96 * gap.std(),
    }
    write_tsv(folder / "cases.tsv", list(cases.columns), cases.itertuples(index=False))
    write_tsv(folder / "summary.tsv", ("metric", "value"), summary.items())
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.set(
        xlabel="mean of both volumes, mm³", ylabel="ours less the given volume, mm³", title="Bland–Altman"
    )
    axes.scatter((ours + theirs) / 2, gap, s=16)
    for sds in (-1.96, 0, 1.96):
        axes.axhline(
            gap.mean() + sds * np.nan_to_num(gap.std()), color="grey", linestyle="--" if sds else "-"
        )
    with atomic_path(folder / "bland-altman.png") as temporary:
        figure.savefig(temporary, dpi=130)
    return summary
