"""The neighbours against the manual MICCAI labels, on the scan-rescan pairs, and with simulated change.

The stage runs alone here, on the ROIs and the hippocampus's segmentation, without the subfield mesh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import CACHE, DATA, cached, publish, read_tsv
from benchmarks.simulated import RESCAN_OF
from benchmarks.wide_horn import wide_horn
from longhippo.box import BOX_GRID, HEMIS
from longhippo.configs.outline import OutlineSettings
from longhippo.derivatives.labels import neighbour_labels
from longhippo.harmonise.series import harmonise_series
from longhippo.image import Array, Image, resample
from longhippo.io.files import read_image, write_image
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.multiatlas.atlas import load_atlases
from longhippo.multiatlas.outline import outline_visits
from longhippo.neighbours.atlas import load_atlas
from longhippo.neighbours.placement import GRID
from longhippo.neighbours.regions import HORN, NAMES
from longhippo.neighbours.series import Neighbours, hippocampus_share, measure_neighbours
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.locate import core_mask, locate_side
from longhippo.preprocess.prepare import prepare_scan
from longhippo.simulate.change import apply_change
from longhippo.spline import resample_cubic
from longhippo.stats.overlap import dice
from longhippo.stats.trend import fit_change

TEST = DATA / "miccai2012" / "test"
# Our values in a label map of the left side, and the manual ones of both sides.
COMPARED = {
    "amygdala": ([1], [31, 32]),
    "temporal horn": ([2], [49, 50]),
    "parahippocampal gyrus, both parts": ([3, 4], [116, 117, 170, 171]),
}
CHANGES_PCT = [15 if name == HORN else -5 for name in NAMES]
GAP_WIDTHS_MM = (3, 6, 10)
PATIENTS_NOISE = 0.06
OLD_YEARS = 65
# The third pair, 1018, chose the settings of DBM, so it tests nothing.
UNSEEN_PAIRS = ("1003", "1004")

atlas = cache(partial(load_atlas, None))


@dataclass(frozen=True)
class Roi:
    """One hemisphere in box space. `manual` holds the last scan's labels, on that scan's voxels."""

    crops: list[Image]
    outlines: list[Image]
    manual: Image


def rois(*cases: str) -> list[Roi]:
    """Give both hemispheres of one person's scans, from the cache where they are there."""
    folders = [CACHE / "neighbours" / "-".join([*cases, hemi]) for hemi in HEMIS]
    if not all((folder / "manual.nii").exists() for folder in folders):
        scans = [prepare_scan(load_scan(TEST / "images" / f"{case}.nii.gz").image, case) for case in cases]
        images = [scan.image for scan in scans]
        space = mean_space(images, [scan.scan_from_template for scan in scans])
        manual = load_labels(TEST / "labels" / f"{cases[-1]}.nii.gz")
        for hemi, folder in zip(HEMIS, folders, strict=True):
            side = locate_side(images, space.scan_from_subject, space.subject_from_template, hemi)
            outlines = outline_visits(harmonised(side.crops), load_atlases(None), OutlineSettings()).visits
            for visit, crop in enumerate(side.crops):
                write_image(folder / f"crop-{visit}.nii", crop)
                write_image(folder / f"outline-{visit}.nii", outlines[visit])
            in_box = manual.moved(side.box_from_scan[-1])
            write_image(folder / "manual.nii", resample(in_box, side.crops[-1].grid, order=0))
    return [
        Roi(
            crops=[read_image(folder / f"crop-{visit}.nii") for visit in range(len(cases))],
            outlines=[read_image(folder / f"outline-{visit}.nii") for visit in range(len(cases))],
            manual=read_image(folder / "manual.nii"),
        )
        for folder in folders
    ]


def harmonised(crops: Sequence[Image]) -> Sequence[Image]:
    """Harmonise as the participant level does."""
    return harmonise_series(crops, Image(core_mask(), BOX_GRID.affine)).images if len(crops) > 1 else crops


def measure(crops: Sequence[Image], outlines: Sequence[Image]) -> Neighbours:
    """Run the stage."""
    return measure_neighbours(harmonised(crops), hippocampus_share(outlines), atlas())


def last_labels(found: Neighbours, roi: Roi) -> Array:
    """Label the last scan's voxels."""
    return neighbour_labels({"L": found.shares[-1]}, roi.manual.grid).data


def change_pct(volumes_mm3: Array) -> Array:
    """Give the change from the first of two visits to the second."""
    return 100 * (volumes_mm3[1] / volumes_mm3[0] - 1)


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


def wide_horns(case: str) -> list[dict[str, Any]]:
    """Open gaps of known volume beside the left hippocampus, under the noise of patients' scans."""
    roi = rois(case)[0]
    hippocampus = hippocampus_share(roi.outlines)
    before = np.moveaxis(measure(roi.crops, roi.outlines).shares[0].data, 3, 0)
    rows = []
    for width_mm in GAP_WIDTHS_MM:
        opened = wide_horn(hippocampus, width_mm)
        scan = opened.scan(resample_cubic(roi.crops[0], GRID).data, PATIENTS_NOISE)
        found = measure([Image(scan, GRID.affine)], roi.outlines)
        true_mm3 = np.array([opened.carry(share).sum(dtype=float) for share in before])
        true_mm3[NAMES.index(HORN)] += opened.gap.sum()
        row = {"width_mm": width_mm, "true_mm3": true_mm3[NAMES.index(HORN)]}
        rows.append(row | dict(zip(NAMES, found.volumes_mm3[0] / true_mm3, strict=True)))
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


def gathered(function: Any, cases: Sequence[str]) -> pd.DataFrame:
    """Collect the rows of every case."""
    parts = [cached(f"neighbours-{function.__name__}-{case}", partial(function, case)) for case in cases]
    return pd.DataFrame([row for part in parts for row in part])


def spread(values: pd.Series, digits: int = 2) -> str:
    """Give the mean, and the range in brackets."""
    return f"{values.mean():.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})"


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
                spread(own.dice),
                f"{own.dice[own.old].mean():.2f}",
                f"{own.mm3.mean():.0f}",
                f"{own.manual_mm3.mean():.0f}",
                f"{own.mm3.corr(own.manual_mm3):.2f}",
            ]
            for name, own in rows.groupby("region", sort=False)
        ],
    )


def publish_wide_horns(cases: Sequence[str]) -> None:
    """Publish each region's volume as a fraction of the true one."""
    publish(
        "neighbours-wide-horn",
        ["gap, mm", "true horn, mm³", *(name.replace("_", " ") for name in NAMES)],
        [
            [width_mm, f"{own.true_mm3.mean():.0f}", *(spread(own[name]) for name in NAMES)]
            for width_mm, own in gathered(wide_horns, cases).groupby("width_mm")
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
                *(apart(own[column]) for column in ("dbm", "alone")),
                f"{own.reach.mean():.1f}",
                f"{own.holds.sum()} of {len(own)}",
            ]
            for name, own in regions
        ],
    )
    columns = ("dbm_detected", "manual_detected")
    publish(
        "neighbours-change",
        ["region", "change in our region", "change in the manual labels"],
        [[name, *(spread(own[column]) for column in columns)] for name, own in regions],
    )


def main() -> None:
    """Measure and publish everything. A person's second scan is left out of the accuracy."""
    ages = read_tsv(TEST / "cases.tsv").set_index("case")["age"].drop(list(RESCAN_OF.values()))
    publish_accuracy(ages)
    publish_wide_horns(list(ages.index[::2]))
    publish_rescans()


if __name__ == "__main__":
    main()
