"""DBM on T1w scans with the settings of Das 2012: time and accuracy, beside Greedy and our default."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.boxes import LOSS_PCT, Boxes, rescan_boxes
from benchmarks.harness import cached, publish
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import use_threads
from longhippo.core.image import Grid, Image, resample, transform_points
from longhippo.dbm.change import measure_series
from longhippo.dbm.halfway import spanning
from longhippo.dbm.pair import cell_grid, cell_sizes, measure_pair

PAPER = replace(load_settings("das2012").dbm, engine="longhippo")
TRUE_LOG = 100 * np.log1p(LOSS_PCT / 100)

# From a hippocampus and its second scan to the log change, in %.
Method = Callable[[Boxes, Image], float]


def ours(settings: DbmSettings, boxes: Boxes, second: Image) -> float:
    """Measure the change as the atrophy stage does."""
    result = measure_series([boxes.first, second], None, boxes.mask, {"": [1]}, settings)
    return 100 * np.diff(np.log(result.volumes_mm3[""]))[0]


def roi(boxes: Boxes) -> Grid:
    """Span the hippocampus and the paper's margin."""
    return spanning(transform_points(boxes.mask.affine, np.argwhere(boxes.mask.data)), PAPER.margin_mm, 1.0)


def log_ratio(boxes: Boxes, grid: Grid, first: Array | float, second: Array) -> float:
    """Sum the sizes of the cells over the hippocampus, and compare them."""
    inside = resample(boxes.mask, cell_grid(grid, 3)).data
    return 100 * np.log(np.sum(inside * second) / np.sum(inside * first))


def one_sided(boxes: Boxes, second: Image) -> float:
    """Measure with the bias that the paper avoids: only the second scan is interpolated."""
    first = boxes.first.cropped_to(roi(boxes))
    pair = measure_pair(first.data, resample(second, first.grid).data, np.ones(3), PAPER)
    return log_ratio(boxes, first.grid, pair.first, pair.second)


def greedy(boxes: Boxes, second: Image) -> float:
    """Average Greedy's two directions in the halfway space, since it is not symmetric."""
    grid = roi(boxes)
    pair = [resample(image, grid).data for image in (boxes.first, second)]
    forth, back = (peers.greedy_pair(*own, PAPER.registration, threads=1) for own in (pair, pair[::-1]))
    return (
        log_ratio(boxes, grid, 1.0, cell_sizes(forth)) - log_ratio(boxes, grid, 1.0, cell_sizes(back))
    ) / 2


METHODS: dict[str, Method] = {
    "the paper's settings, our registration": partial(ours, PAPER),
    "the same, with one-sided resampling": one_sided,
    "the paper's settings, picsl-greedy in both directions": greedy,
    "our default, the joint fit": partial(ours, DbmSettings()),
}


def trial(method: Method) -> list[list[float]]:
    """Give each hippocampus's change without and with the loss, and the CPU seconds of the second."""
    rows = []
    for boxes in rescan_boxes():
        with use_threads(1):
            still = method(boxes, boxes.second)
            started = time.process_time()
            shrunk = method(boxes, boxes.shrunk.image)
        rows.append([still, shrunk, time.process_time() - started])
    return rows


def trials() -> dict[str, Array]:
    """Run every method, or read its cached result."""
    return {
        name: np.transpose(cached(f"dbm-t1-{number}", partial(trial, method)))
        for number, (name, method) in enumerate(METHODS.items())
    }


def main() -> None:
    """Publish one row for each method."""
    results = trials()
    unit = next(iter(results.values()))[2].mean()
    rows = [
        [
            name,
            f"{np.sqrt(np.mean(still**2)):.2f}",
            f"{still.mean():+.2f}",
            f"{np.mean(shrunk - still) / TRUE_LOG:.2f}",
            f"{seconds.mean():.1f}",
            f"{seconds.mean() / unit:.1f}",
        ]
        for name, (still, shrunk, seconds) in results.items()
    ]
    accuracy = ("no change: RMS, %", "mean, %", "fraction detected of -3%")
    publish("dbm-t1", ("method", *accuracy, "CPU seconds", "times the first"), rows)


if __name__ == "__main__":
    main()
