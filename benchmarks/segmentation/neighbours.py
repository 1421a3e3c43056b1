"""The neighbours against the manual MICCAI labels, on the scan-rescan pairs, and with simulated change.

The stage runs alone here, on the ROIs and the hippocampus's segmentation, without the subfield mesh.
"""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import publish, read_tsv, spread
from benchmarks.segmentation.neighbour_horns import publish_wide_horns, publish_widening
from benchmarks.segmentation.neighbour_rois import TEST, Roi, change_pct, gathered, measure, rois
from benchmarks.simulated import RESCAN_OF
from longhippo.core.arrays import Array
from longhippo.core.image import resample
from longhippo.core.overlap import dice
from longhippo.results.trend import fit_change
from longhippo.segmentation.neighbours.measure import Neighbours
from longhippo.segmentation.neighbours.structures import HORN, NAMES
from longhippo.simulate.change import apply_change

# Our values in a label map of the left side, and the manual ones of both sides.
COMPARED = {
    "amygdala": ([1], [31, 32]),
    "temporal horn": ([2], [49, 50]),
    "parahippocampal gyrus, both parts": ([3, 4], [116, 117, 170, 171]),
}
CHANGES_PCT = [15 if name == HORN else -5 for name in NAMES]
OLD_YEARS = 65
# The third pair, 1018, chose the settings of DBM, so it tests nothing.
UNSEEN_PAIRS = ("1003", "1004")


def last_labels(found: Neighbours, roi: Roi) -> Array:
    """Label the last scan's voxels."""
    sampled = resample(found.shares[-1], roi.manual.grid).data
    return (sampled.argmax(axis=3) + 1) * (sampled.sum(axis=3) >= 0.5)


def accuracy(case: str) -> list[dict[str, Any]]:
    """Compare one scan's neighbours with the manual labels."""
    rows = []
    for roi in rois(case):
        found = measure(roi.crops, roi.outlines)
        labels = last_labels(found, roi)
        for name, (ours, theirs) in COMPARED.items():
            manual = np.isin(roi.manual.data, theirs)
            rows.append(
                {
                    "case": case,
                    "region": name,
                    "dice": dice(np.isin(labels, ours), manual),
                    "mm3": float(sum(found.volumes_mm3[0, value - 1] for value in ours)),
                    "manual_mm3": float(manual.sum() * roi.manual.grid.voxel_mm3),
                }
            )
    return rows


def rescan(person: str) -> list[dict[str, Any]]:
    """Measure a pair as it is, each of its scans alone, and the pair with change put into the second."""
    rows = []
    for roi in rois(person, RESCAN_OF[person]):
        still = measure(roi.crops, roi.outlines)
        visits = zip(roi.crops, roi.outlines, strict=True)
        alone = np.vstack([measure([crop], [outline]).volumes_mm3 for crop, outline in visits])
        labels = last_labels(still, roi)
        manual = sum(np.isin(roi.manual.data, theirs) * ours[0] for ours, theirs in COMPARED.values())
        by_manual = _detected(roi, still, labels, manual, dict(enumerate(CHANGES_PCT[:3], start=1)))
        for index, name in enumerate(NAMES):
            by_ours = _detected(roi, still, labels, labels, {index + 1: CHANGES_PCT[index]})
            fitted = fit_change(None, still.volumes_mm3[:, index], still.errors_pct[:, index])
            rows.append(
                {
                    "region": name,
                    "alone": change_pct(alone)[index],
                    "dbm": fitted.change_pct,
                    "reach": (fitted.change_high - fitted.change_low) / 2,
                    "holds": fitted.change_low < 0 < fitted.change_high,
                    "dbm_detected": by_ours[index],
                    "manual_detected": by_manual[index],
                }
            )
    return rows


def _detected(roi: Roi, still: Neighbours, ours: Array, labels: Array, wanted_pct: dict[int, float]) -> Array:
    """Change `labels` in the second scan, and give the fraction of the true change in `ours` that is read."""
    changed = apply_change(roi.crops[1], labels, wanted_pct)
    found = measure([roi.crops[0], changed.image], roi.outlines)
    true_pct = np.array([changed.change_pct(ours == index + 1) for index in range(len(NAMES))])
    return change_pct(found.volumes_mm3 / still.volumes_mm3) / true_pct


def publish_accuracy(ages: pd.Series) -> None:
    """Publish the comparison with the manual labels."""
    rows = gathered(accuracy, list(ages.index))
    rows["old"] = rows["case"].map(ages) > OLD_YEARS
    publish(
        "neighbours-accuracy",
        ["region", "Dice (range)", "Dice over 65", "mm³", "manual mm³", "r of the volumes"],
        [
            [
                name,
                spread(group.dice),
                f"{group.dice[group.old].mean():.2f}",
                f"{group.mm3.mean():.0f}",
                f"{group.manual_mm3.mean():.0f}",
                f"{group.mm3.corr(group.manual_mm3):.2f}",
            ]
            for name, group in rows.groupby("region", sort=False)
        ],
    )


def publish_rescans() -> None:
    """Publish the scan-rescan differences, and the fractions of simulated change that are detected."""
    regions = gathered(rescan, UNSEEN_PAIRS).replace("_", " ", regex=True).groupby("region", sort=False)

    def apart(values: pd.Series) -> str:
        return f"{values.abs().mean():.1f} ({values.abs().max():.1f})"

    publish(
        "neighbours-rescans",
        ["region", "as two visits", "each scan alone", "95% interval, ±", "intervals that hold 0"],
        [
            [
                name,
                *(apart(group[column]) for column in ("dbm", "alone")),
                f"{group.reach.mean():.1f}",
                f"{group.holds.sum()} of {len(group)}",
            ]
            for name, group in regions
        ],
    )
    columns = ("dbm_detected", "manual_detected")
    publish(
        "neighbours-change",
        ["region", "change in our region", "change in the manual labels"],
        [[name, *(spread(group[column]) for column in columns)] for name, group in regions],
    )


def main() -> None:
    """Measure and publish everything. A person's second scan is left out of the accuracy."""
    ages = read_tsv(TEST / "cases.tsv").set_index("case")["age"].drop(list(RESCAN_OF.values()))
    publish_accuracy(ages)
    publish_wide_horns(list(ages.index[::2]))
    publish_rescans()
    publish_widening(UNSEEN_PAIRS)


if __name__ == "__main__":
    main()
