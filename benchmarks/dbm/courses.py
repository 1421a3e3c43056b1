"""Whether the temporal filter improves the rate: real rescans with new noise, and uneven courses of loss."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.boxes import rescan_boxes
from benchmarks.harness import CACHE, cached, publish
from benchmarks.simulated import LABEL_OF, RESCAN_OF
from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample
from longhippo.interfaces.harmonise import harmonise
from longhippo.interfaces.temporal import filter_visits
from longhippo.io.files import read_image, write_image
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.change import apply_change
from longhippo.simulate.scanner import Nuisances, rescanned

YEARS = [0.0, 0.5, 1.4, 2.0]
# The change since the first visit, in %.
COURSES = {
    "no change": [0.0, 0.0, 0.0, 0.0],
    "a steady loss of 6%": [0.0, -1.5, -4.2, -6.0],
    "6% lost between the last two visits": [0.0, 0.0, 0.0, -6.0],
}
NOISE = Nuisances(noise=0.04)
SETTINGS = Settings()
HIPPOCAMPI = len(RESCAN_OF) * len(LABEL_OF)


def volumes(course: str, number: int) -> dict[str, list[float]]:
    """One hippocampus at each visit: in truth, and as outlined without and with the filter."""
    boxes = rescan_boxes()[number]
    work = CACHE / "courses-work"
    random = np.random.default_rng([number, list(COURSES).index(course)])
    paths = []
    ratios = []
    for visit, change_pct in enumerate(COURSES[course]):
        scan = (boxes.first, boxes.second)[visit % 2]
        ratio = scan.with_data(np.ones(scan.grid.shape, np.float32))
        if change_pct:
            changed = apply_change(scan, resample(boxes.mask, scan.grid, order=0).data, {1: change_pct})
            scan = changed.image
            ratio = changed.ratio
        ratios.append(ratio)
        paths.append(write_image(work / f"visit-{visit}.nii", rescanned(scan, NOISE, 0, random)[0]))
    even = harmonise(images=paths, settings=SETTINGS.harmonise, out_dir=work)["images"]
    settings = replace(SETTINGS.filter, enabled=True)
    filtered = filter_visits(images=even, years=YEARS, settings=settings, out_dir=work)["images"]
    result = {}
    for name, crops in (("off", even), ("on", filtered)):
        images, raw = ([read_image(path) for path in files] for files in (crops, paths))
        found = outline_visits(images, load_atlases(None), SETTINGS.outline, unharmonised=raw)
        result[name] = [float(share.data.sum() * share.grid.voxel_mm3) for share in found.visits]
        if name == "off":
            result["truth"] = [true_ratio(ratio, found.visits[0]) for ratio in ratios]
    return result


def true_ratio(ratio: Image, outline: Image) -> float:
    return float(np.average(ratio.data, weights=resample(outline, ratio.grid).data))


def errors_pct(cases: list[dict[str, list[float]]], name: str) -> Array:
    """Measured less true log volume, shaped (visit, hippocampus). Only differences between visits count."""
    return 100 * np.transpose([np.log(case[name]) - np.log(case["truth"]) for case in cases])


def row(errors: Array) -> list[str]:
    rate = np.polyfit(YEARS, errors, 1)[0]
    return [
        f"{np.sqrt(np.mean(rate**2)):.2f}",
        f"{rate.mean():+.2f}",
        f"{np.mean(errors[-1] - errors[0]):+.2f}",
        f"{np.mean(errors[-1] - errors[-2]):+.2f}",
        f"{np.sqrt(np.mean(np.diff(errors, axis=0) ** 2)):.2f}",
    ]


def main() -> None:
    rows = []
    for index, course in enumerate(COURSES):
        cases = [cached(f"course-{index}-{n}", partial(volumes, course, n)) for n in range(HIPPOCAMPI)]
        rows += [[course, name, *row(errors_pct(cases, name))] for name in ("off", "on")]
    header = (
        "course",
        "filter",
        "rate: RMS error, % a year",
        "rate: mean error",
        "first to last: mean error, points",
        "last interval: mean error",
        "all intervals: RMS error",
    )
    publish("filter-courses", header, rows)


if __name__ == "__main__":
    main()
