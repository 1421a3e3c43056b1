"""How much of a loss DBM detects, however it happens, and what else it takes for one.

None of these people chose a setting. Each scan meets its own copy, and both get fresh noise after the change.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.dbm.regions import Case, case_of, comparable, differing, hippocampi, ours, rms
from benchmarks.harness import DATA, publish, spread
from longhippo.dbm import expected
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.prepare import prepare_scan
from longhippo.simulate.differences import Differences
from longhippo.simulate.mechanisms import MECHANISMS
from longhippo.simulate.tissue import darker_region, darker_white_matter

LOSS_PCT = -3
TRUE_LOG = 100 * np.log1p(LOSS_PCT / 100)
# Aged 83, 83, 38 and 18.
MICCAI = (("1125", 48), ("1125", 47), ("1107", 47), ("1101", 48))
MSD_BOXES = 4
NOISE = Differences(noise=0.02)
# The pattern of the fit that was made for a mechanism, and the constants that take it out.
WITHOUT = {
    "recession": {"_RECEDING_SCALE_MM": 0.0},
    "csf-recession": {"_CSF_RECEDING_SCALE_MM": 0.0},
    "partial-volume": {"_FILLING_SCALE": 0.0},
}


@cache
def left_out() -> list[Case]:
    found = []
    for person, label in MICCAI:
        scan = prepare_scan(load_scan(DATA / f"miccai2012/test/images/{person}.nii.gz").image, person).image
        labels = load_labels(DATA / f"miccai2012/test/labels/{person}.nii.gz")
        found.append(case_of(person, "hippocampus", [scan, scan], labels, label))
    for path in sorted((DATA / "msd/test/images").iterdir())[::10][:MSD_BOXES]:
        scan = load_scan(path).image
        labels = load_labels(DATA / "msd/test/labels" / path.name)
        found.append(case_of(path.name, "hippocampus", [scan, scan], labels.with_data(labels.data > 0), 1))
    return found


def eroded_on_a_finer_grid(case: Case) -> Case:
    """Another simulator: on voxels a third as wide, the tissue that lies nearest to CSF becomes CSF."""
    inside = case.mask.data > 0
    block = tuple(slice(max(s.start - 3, 0), s.stop + 3) for s in ndimage.find_objects(case.mask.data)[0])
    fine = partial(ndimage.zoom, zoom=3, order=1, grid_mode=True, mode="nearest")
    grey = np.median(case.second.data[inside])
    scan = fine(case.second.data[block])
    tissue = fine(inside[block].astype(np.float32)) > 0.5
    nearness = np.where(tissue, ndimage.gaussian_filter(1.0 * (~tissue & (scan < 0.85 * grey)), 2), 0)
    lost = nearness > np.quantile(nearness[tissue], 1 + LOSS_PCT / 100)
    darkening = ndimage.gaussian_filter(lost * (grey - 0.35 * grey), 1.0)
    data = case.second.data.copy()
    rows, columns, depth = data[block].shape
    data[block] -= darkening.reshape(rows, 3, columns, 3, depth, 3).mean(axis=(1, 3, 5))
    return replace(case, second=case.second.with_data(np.maximum(data, 0.03 * grey * (case.second.data > 0))))


def noisy(case: Case) -> Case:
    return case.spoilt(differing(NOISE), "both", case.label)


def effects(name: str, change: Callable[[Case], Case], *fits: AbstractContextManager) -> pd.DataFrame:
    """Measure what a change adds to each pair's result: as shipped, and under each of `fits`."""

    def results(case: Case, change: Callable[[Case], Case], fits: tuple) -> dict:
        changed = noisy(change(case))
        pair = comparable(changed)
        changes = [ours(changed, pair)["change"]]
        for fit in fits:
            with fit:
                changes.append(ours(changed, pair)["change"])
        return {"changes": changes}

    def column(name: str, change: Callable[[Case], Case], fits: tuple) -> pd.DataFrame:
        measure = partial(results, change=change, fits=fits)
        return pd.DataFrame([case.measured(f"mechanism-{name}", measure)["changes"] for case in left_out()])

    return column(name, change, fits) - column(f"none-{name if fits else ''}", lambda case: case, fits)


def in_rescans(name: str, change: Callable[[Case], Case]) -> np.ndarray:
    """Give the fractions in the young people's real rescans, which did choose settings."""
    changed = [case.measured(f"loss-{name}", lambda case: ours(change(case))) for case in hippocampi()]
    clean = [case.measured("clean", ours) for case in hippocampi()]
    return (pd.DataFrame(changed).change - pd.DataFrame(clean).change).to_numpy() / TRUE_LOG


def main() -> None:
    losses = {f"`{name}`": partial(Case.shrunk, change_pct=LOSS_PCT, mechanism=name) for name in MECHANISMS}
    losses["erosion at CSF on a finer grid"] = eroded_on_a_finer_grid
    body = []
    for name, change in losses.items():
        constants = WITHOUT.get(name.strip("`"))
        fits = [patch.multiple(expected, **constants)] if constants else []
        fractions = effects(name, change, *fits) / TRUE_LOG
        without = f"{fractions[1].mean():.2f}" if fits else ""
        shipped = fractions[0]
        body.append([name, spread(shipped), without, spread(in_rescans(name, change))])
    header = ("fraction detected", "without the fit's pattern for it", "in the six real rescans")
    publish("losses", ("mechanism", *header), body)

    def darker(how: Callable, fraction: float) -> Callable[[Case], Case]:
        return lambda case: replace(case, second=how(case.second, case.mask.data > 0, fraction))

    others = {
        "the CSF nearby grows by 15%": partial(Case.shrunk, change_pct=0, csf_growth_pct=15),
        "the hippocampus is 3% darker": darker(darker_region, 0.03),
        "the white matter nearby is 4% darker": darker(darker_white_matter, 0.04),
    }
    body = [[name, f"{rms(effects(name, change)[0]):.2f}"] for name, change in others.items()]
    publish("no-losses", ("with no loss", "false change, RMS points"), body)


if __name__ == "__main__":
    main()
