"""The brain and the ventricles: against manual labels, on rescans, beside Greedy; and the head's size."""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.dbm.geometry import HEADS, head
from benchmarks.dbm.regions import DIFFERENCES, TWO_SCANNERS, prepared, rms
from benchmarks.harness import CACHE, DATA, cached, publish, read_tsv, spread
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.registration import RegistrationSettings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.locate import intracranial_volume_mm3
from longhippo.preprocess.prepare import prepare_scan
from longhippo.registration.fields import jacobian_determinant
from longhippo.results.trend import INTERVAL_ERRORS
from longhippo.segmentation.brain.atlas import load_atlas
from longhippo.segmentation.brain.grids import GRID
from longhippo.segmentation.brain.measure import Brain, measure_brain
from longhippo.segmentation.brain.skull import head_size_mm3
from longhippo.segmentation.brain.structures import TISSUE, VENTRICLES
from longhippo.simulate.brain import Aged, eroded_brain, shrunk_brain, widened_ventricles
from longhippo.simulate.differences import Differences, with_differences

TEST = DATA / "miccai2012" / "test"
AGES = read_tsv(TEST / "cases.tsv").set_index("case")["age"].drop(list(RESCAN_OF.values()))
# The manual labels of each lateral ventricle with its temporal horn, and of all else that is no tissue.
MANUAL_VENTRICLES = ((52, 50), (51, 49))
MANUAL_NO_TISSUE = (0, 4, 11, 15, 46, 49, 50, 51, 52)
CHANGES = {
    "brain: 1% loss that widens sulci and ventricles": (shrunk_brain, -1, 0),
    "brain: 1% turns to CSF, and nothing moves": (eroded_brain, -1, 0),
    "ventricles: 10% growth": (widened_ventricles, 10, 1),
}
NUISANCES = {name: DIFFERENCES[name] for name in ("blur", "contrast", "noise")}
NOISE = Differences(noise=0.02)
GREEDY = RegistrationSettings(
    iterations=(40, 20, 5), radius_voxels=2, update_sigma_mm=2.0, field_sigma_mm=0.7
)


def measured(images: Sequence[Image], poses: Sequence[Array]) -> Brain:
    """Align prepared scans and measure them, as the stages do."""
    space = mean_space(images, poses)
    return measure_brain(
        lambda: images, space.scan_from_subject, space.subject_from_template, load_atlas(None)
    )


def against_labels(person: str) -> dict:
    scan = prepare_scan(load_scan(TEST / "images" / f"{person}.nii.gz").image, person)
    manual = load_labels(TEST / "labels" / f"{person}.nii.gz")
    found = measured([scan.image], [scan.scan_from_template])
    labels = resample(found.labels[0], manual.grid, order=0).data
    sides = [np.isin(manual.data, values) for values in MANUAL_VENTRICLES]
    if AGES[person] > 60:
        draw(resample(scan.image, manual.grid).data, labels, person)
    manual_mm3 = [
        mask.sum() * manual.grid.voxel_mm3 for mask in (~np.isin(manual.data, MANUAL_NO_TISSUE), *sides)
    ]
    return {
        "dice": [dice(labels == value, side) for value, side in zip(VENTRICLES, sides, strict=True)],
        "mm3": found.volumes_mm3[0],
        "manual_mm3": manual_mm3,
        "icv_mm3": intracranial_volume_mm3(scan.scan_from_template),
    }


def draw(scan: Array, labels: Array, person: str) -> None:
    """Draw the contours into the cache, since the scans' licence keeps them out of the manual."""
    figure = Figure(figsize=(16, 8), layout="constrained")
    inside = np.argwhere(np.isin(labels, VENTRICLES))
    for axis, row in zip((2, 1), figure.subplots(2, 4), strict=True):
        for index, axes in zip(np.percentile(inside[:, axis], (4, 25, 55, 85)).astype(int), row, strict=True):
            cut = labels.take(index, axis).T
            axes.imshow(scan.take(index, axis).T, cmap="gray", origin="lower", vmax=1.2)
            axes.contour(cut == TISSUE, [0.5], colors="yellow", linewidths=0.4)
            axes.contour(np.isin(cut, VENTRICLES), [0.5], colors="cyan", linewidths=0.7)
            axes.set(xticks=[], yticks=[])
    figure.savefig(CACHE / f"brain-{person}.png", dpi=100)


def publish_overlap() -> None:
    rows = [cached(f"brain-labels-{person}", partial(against_labels, person)) for person in AGES.index]
    overlaps, mm3, manual_mm3 = (
        np.array([row[key] for row in rows]) for key in ("dice", "mm3", "manual_mm3")
    )

    def agreement(columns: slice) -> list[str]:
        ours, theirs = (table[:, columns].ravel() for table in (mm3, manual_mm3))
        return [f"{np.corrcoef(ours, theirs)[0, 1]:.3f}", f"{100 * (ours.sum() / theirs.sum() - 1):+.1f}%"]

    body = [
        ["lateral ventricle", spread(overlaps), spread(overlaps[AGES > 60]), *agreement(slice(1, 3))],
        ["brain", "", "", *agreement(slice(1))],
    ]
    publish("brain-overlap", (f"{len(rows)} people", "Dice", "over 60", "volume r", "volume bias"), body)


def change_of(images: Sequence[Image], pose: Array) -> dict:
    """Give the log change in % and its error, of the brain and each ventricle."""
    started = time.process_time()
    found = measured(images, [pose] * 2)
    return {
        "change": 100 * np.diff(np.log(found.volumes_mm3), axis=0)[0],
        "error": np.linalg.norm(found.errors_pct, axis=0),
        "seconds": time.process_time() - started,
    }


def masks_of(person: str) -> tuple[Array, Array]:
    """Put the rescan's manual tissue and ventricles on its voxels."""
    (_, second), labels, _ = prepared(person)
    manual = resample(labels, second.grid, order=0).data
    return ~np.isin(manual, MANUAL_NO_TISSUE), np.isin(manual, MANUAL_VENTRICLES)


@cache
def aged(person: str, kind: str) -> Aged:
    simulate, change_pct, _ = CHANGES[kind]
    return simulate(prepared(person)[0][1], *masks_of(person), change_pct)


def by_greedy(person: str, second: Image) -> dict:
    """Sum Greedy's Jacobian over the manual labels. It runs one way, from the rescan."""
    (first, unchanged), _, subject_from_template = prepared(person)
    grid = GRID.moved(subject_from_template)
    started = time.process_time()
    pair = [resample(scan, grid, order=3).data for scan in (second, first)]
    ratios = jacobian_determinant(peers.greedy_pair(*pair, GREEDY, threads=1))
    masks = [resample(unchanged.with_data(mask), grid, order=0).data for mask in masks_of(person)]
    changes = [-100 * np.log(ratios[mask].mean(dtype=float)) for mask in masks]
    return {"change": [*changes, changes[1]], "seconds": time.process_time() - started}


def of_rescan(person: str, name: str, second: Callable[[], Image], greedy: bool = False) -> dict:
    def measure() -> dict:
        (first, _), _, pose = prepared(person)
        return by_greedy(person, second()) if greedy else change_of([first, second()], pose)

    return {key: np.array(value) for key, value in cached(f"brain-{person}-{name}-{greedy}", measure).items()}


def unchanged(person: str, greedy: bool = False) -> dict:
    return of_rescan(person, "none", lambda: prepared(person)[0][1], greedy)


def fractions(kind: str, greedy: bool) -> Array:
    number = list(CHANGES).index(kind)
    of_ventricles = CHANGES[kind][2]

    def fraction(person: str) -> float:
        def truth() -> float:
            found = aged(person, kind)
            return found.ventricles_pct if of_ventricles else found.tissue_pct

        changed = of_rescan(person, f"change{number}", lambda: aged(person, kind).image, greedy)
        effect = changed["change"] - unchanged(person, greedy)["change"]
        true_log = 100 * np.log1p(cached(f"brain-{person}-truth{number}", truth) / 100)
        return (effect[1:].mean() if of_ventricles else effect[0]) / true_log

    return np.array([fraction(person) for person in RESCAN_OF])


def publish_change() -> None:
    ours, theirs = (
        pd.DataFrame([unchanged(person, greedy) for person in RESCAN_OF]) for greedy in (False, True)
    )
    changes = [np.stack(table.change) for table in (ours, theirs)]
    widths = INTERVAL_ERRORS * np.stack(ours.error)
    scanners = unchanged(TWO_SCANNERS)
    body = []
    for name, columns in (("brain", slice(1)), ("ventricles", slice(1, 3))):
        holds = np.abs(changes[0][:, columns]) <= widths[:, columns]
        interval = f"±{np.median(widths[:, columns]):.1f}; holds in {holds.sum()} of {holds.size}"
        pairs = zip(scanners["change"][columns], INTERVAL_ERRORS * scanners["error"][columns], strict=True)
        body += [
            [f"{name}: false change, RMS %", *(f"{rms(table[:, columns].ravel()):.2f}" for table in changes)],
            [f"{name}: 95% interval", interval, ""],
            [
                f"{name}: on two scanners, %",
                ", ".join(f"{value:+.1f} ±{width:.1f}" for value, width in pairs),
                "",
            ],
        ]
    for kind in CHANGES:
        body.append(
            [f"fraction detected, {kind}", *(spread(fractions(kind, greedy)) for greedy in (False, True))]
        )
    body.append(["CPU seconds for a pair", *(f"{table.seconds.median():.0f}" for table in (ours, theirs))])
    publish("brain-change", ("3 real rescans", "longhippo", "Greedy"), body)


def publish_nuisances() -> None:
    def spoilt(scan: Image, seed: int, *differences: Differences) -> Image:
        for each in differences:
            scan = with_differences(scan, each, np.random.default_rng(seed))
        return scan

    def of_head(name: str, kind: str, differences: Differences) -> Array:
        def measure() -> dict:
            (scan, _), _, pose = head(name)
            return change_of([spoilt(scan, 0, NOISE), spoilt(scan, 1, differences, NOISE)], pose)

        return np.array(cached(f"brain-{name}-{kind}", measure)["change"])

    effects = {
        kind: [
            of_rescan(person, kind, partial(lambda p, how: spoilt(prepared(p)[0][1], 0, how), person, how))[
                "change"
            ]
            - unchanged(person)["change"]
            for person in RESCAN_OF
        ]
        for kind, how in NUISANCES.items()
    }
    effects["1% longer along every axis, with a skull"] = [
        of_head(name, "longer", Differences(stretch_pct=(1, 1, 1))) - of_head(name, "none", Differences())
        for name in HEADS
    ]
    body = [
        [kind, f"{rms(np.array(found)[:, 0]):.2f}", f"{rms(np.array(found)[:, 1:].ravel()):.2f}"]
        for kind, found in effects.items()
    ]
    publish("brain-nuisances", ("effect, RMS points, of", "brain", "ventricles"), body)


def head_sizes(name: str) -> list[float]:
    """Shrink a head's brain by a tenth, and give each measure's change in %: also once it is stripped."""
    (scan, _), _, pose = head(name)
    labels = resample(measured([scan], [pose]).labels[0], scan.grid, order=0).data
    shrunk = shrunk_brain(scan, labels == TISSUE, np.isin(labels, VENTRICLES), -10)

    def sizes(image: Image, brain: Array) -> Array:
        whole = prepare_scan(image, name)
        stripped = prepare_scan(image.with_data(image.data * brain), name)
        by_template = [intracranial_volume_mm3(found.scan_from_template) for found in (stripped, whole)]
        return np.array([*by_template, head_size_mm3(whole.image, whole.scan_from_template)])

    return 100 * (sizes(shrunk.image, shrunk.carried(labels > 0)) / sizes(scan, labels > 0) - 1)


def publish_head_sizes() -> None:
    changes = np.array([cached(f"head-size-{name}", partial(head_sizes, name)) for name in HEADS])
    names = ("`icv`, in a stripped scan", "`icv`, in a whole head", "the head size from the skull")
    body = [
        [name, ", ".join(f"{pct:+.1f}" for pct in column)]
        for name, column in zip(names, changes.T, strict=True)
    ]
    publish("head-size", ("a loss of 10% of the brain changes", "in each of two heads, %"), body)


if __name__ == "__main__":
    for part in (publish_overlap, publish_nuisances, publish_head_sizes, publish_change):
        part()
