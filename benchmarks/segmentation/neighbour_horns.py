"""The neighbours beside a simulated wide temporal horn: their volumes, and their change as it widens."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.dbm.geometry import HEADS
from benchmarks.harness import publish, spread
from benchmarks.segmentation.neighbour_rois import atlas, change_pct, gathered, harmonised, measure, rois
from benchmarks.segmentation.wide_horn import WideHorn, wide_horn
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, antialiased, resample_cubic
from longhippo.preprocess.single import find_boxes
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.segmentation.neighbours.measure import (
    Neighbours,
    hippocampus_partial_volume,
    measure_neighbours,
)
from longhippo.segmentation.neighbours.placement import GRID
from longhippo.segmentation.neighbours.structures import HORN, NAMES
from longhippo.simulate.change import apply_change

GAP_WIDTHS_MM = (3, 6, 10)
WIDENING_GAP_MM = (6, 6.9)
PATIENTS_NOISE = 0.06
GYRUS = "anterior_parahippocampal_gyrus"
GYRUS_LOSS_PCT = -5


def true_volumes_mm3(regions: Image, opened: WideHorn) -> Array:
    """Give each region's volume once a gap is open. The gap belongs to the horn."""
    volumes_mm3 = np.array(
        [opened.carry(region).sum(dtype=float) for region in np.moveaxis(regions.data, 3, 0)]
    )
    volumes_mm3[NAMES.index(HORN)] += opened.gap.sum()
    return volumes_mm3


def wide_horns(case: str) -> list[dict[str, Any]]:
    """Open gaps of known volume beside the left hippocampus, under the noise of patients' scans."""
    roi = rois(case)[0]
    hippocampus = hippocampus_partial_volume(roi.outlines)
    regions = measure(roi.crops, roi.outlines).shares[0]
    rows = []
    for width_mm in GAP_WIDTHS_MM:
        opened = wide_horn(hippocampus, width_mm)
        scan = opened.scan(resample_cubic(roi.crops[0], GRID).data, PATIENTS_NOISE)
        found = measure([Image(scan, GRID.affine)], roi.outlines)
        true_mm3 = true_volumes_mm3(regions, opened)
        row = {"width_mm": width_mm, "true_mm3": true_mm3[NAMES.index(HORN)]}
        rows.append(row | dict(zip(NAMES, found.volumes_mm3[0] / true_mm3, strict=True)))
    return rows


def publish_wide_horns(cases: Sequence[str]) -> None:
    """Publish each region's volume as a fraction of the true one."""
    publish(
        "neighbours-wide-horn",
        ["gap, mm", "true horn, mm³", *(name.replace("_", " ") for name in NAMES)],
        [
            [width_mm, f"{group.true_mm3.mean():.0f}", *(spread(group[name]) for name in NAMES)]
            for width_mm, group in gathered(wide_horns, cases).groupby("width_mm")
        ],
    )


def widening(first: Array, second: Array, hippocampus: Array) -> dict[str, float]:
    """Open one gap in two scans on `GRID`, and change the second: a wider gap, or a smaller gyrus.

    Gives the fractions detected, and by each region's name the error that the wider gap causes, in points.
    """

    def measured(*scans: Array) -> Neighbours:
        return measure_neighbours([Image(scan, GRID.affine) for scan in scans], hippocampus, atlas())

    gap, wider_gap = (wide_horn(hippocampus, width_mm) for width_mm in WIDENING_GAP_MM)
    before = gap.scan(first, PATIENTS_NOISE)

    def volumes_mm3(later: Array, opened: WideHorn) -> Array:
        return measured(before, opened.scan(later, PATIENTS_NOISE, seed=1)).volumes_mm3

    regions = measured(second).shares[0]
    still_mm3 = volumes_mm3(second, gap)
    found_pct = change_pct(volumes_mm3(second, wider_gap) / still_mm3)
    true_pct = change_pct(np.array([true_volumes_mm3(regions, opened) for opened in (gap, wider_gap)]))

    gyrus = (regions.data[..., NAMES.index(GYRUS)] > 0.5).astype(np.uint8)
    shrunk = apply_change(Image(second, GRID.affine), gyrus, {1: GYRUS_LOSS_PCT})
    loss_pct = change_pct(volumes_mm3(shrunk.image.data, gap) / still_mm3)
    return dict(zip(NAMES, found_pct - true_pct, strict=True)) | {
        "true_pct": true_pct[NAMES.index(HORN)],
        "horn_detected": found_pct[NAMES.index(HORN)] / true_pct[NAMES.index(HORN)],
        "gyrus_detected": loss_pct[NAMES.index(GYRUS)] / GYRUS_LOSS_PCT,
    }


def widening_in_rescan(person: str) -> list[dict[str, float]]:
    """Measure `widening` in both hemispheres of a real, skull-stripped pair."""
    rows = []
    for roi in rois(person, RESCAN_OF[person]):
        first, second = (resample_cubic(crop, GRID).data for crop in harmonised(roi.crops))
        rows.append(widening(first, second, hippocampus_partial_volume(roi.outlines)))
    return rows


def widening_in_head(person: str) -> list[dict[str, float]]:
    """Measure `widening` in both hemispheres of a whole head. Its two visits differ only in their noise."""
    rows = []
    for box in find_boxes(HEADS[person], cropped=False).values():
        outlines = outline_visits([box.crop], load_atlases(None), OutlineSettings()).visits
        scan = resample_cubic(antialiased(box.crop, 1.0), GRID).data
        rows.append(widening(scan, scan, hippocampus_partial_volume(outlines)))
    return rows


def publish_widening(pairs: Sequence[str]) -> None:
    """Publish what is detected beside a wide horn, and what its widening does to the other regions."""
    tables = [gathered(widening_in_rescan, pairs), gathered(widening_in_head, list(HEADS))]
    titles = {
        "true_pct": "true widening of the horn, %",
        "horn_detected": "fraction of it detected",
        **{name: f"error in the {name.replace('_', ' ')}, points" for name in NAMES if name != HORN},
        "gyrus_detected": f"fraction detected of {GYRUS_LOSS_PCT}% in the anterior gyrus",
    }
    rows = [
        [title, *(spread(table[column], 2 if "detected" in column else 1) for table in tables)]
        for column, title in titles.items()
    ]
    publish(
        "neighbours-widening", ["", "skull-stripped scan-rescan pairs", "whole heads and their copies"], rows
    )
