"""DBM by registration, as the presets run it: its configurations and speed beside Greedy and ANTs SyN."""

from dataclasses import replace

import numpy as np

from benchmarks import peers
from benchmarks.boxes import LOSS_PCT, Boxes, rescan_boxes
from benchmarks.harness import cached, publish, seconds
from longhippo.backends.cpu import parallel_map
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.dbm.cells import cell_sizes
from longhippo.dbm.halfway import spanning
from longhippo.dbm.pair import cell_grid, measure_pair
from longhippo.dbm.series import measure_series
from longhippo.image import Array, Grid, Image, resample, transform_points

DEFAULT = DbmSettings(engine="longhippo")
PAPER = replace(load_settings("das2012").dbm, engine="longhippo")
TRUE_LOG = 100 * np.log1p(LOSS_PCT / 100)


def ours(settings: DbmSettings):
    def measure(boxes: Boxes, second: Image) -> float:
        result = measure_series([boxes.first, second], None, boxes.mask, {"": [1]}, settings)
        return 100 * np.diff(np.log(result.volumes_mm3[""]))[0]

    return measure


def halfway(boxes: Boxes, second: Image) -> tuple[Grid, Array, Array]:
    grid = spanning(transform_points(boxes.mask.affine, np.argwhere(boxes.mask.data)), 10.0, 1.0)
    return grid, *(resample(image, grid, order=3).data for image in (boxes.first, second))


def log_ratio(boxes: Boxes, grid: Grid, first: Array | float, second: Array) -> float:
    share = resample(boxes.mask, cell_grid(grid, 3)).data
    return 100 * np.log(np.sum(share * second) / np.sum(share * first))


def one_sided(boxes: Boxes, second: Image) -> float:
    """The first scan keeps its voxels, and the second is interpolated onto them, linearly."""
    first = boxes.first.cropped_to(halfway(boxes, second)[0])
    pair = measure_pair(first.data, resample(second, first.grid).data, np.ones(3), PAPER)
    return log_ratio(boxes, first.grid, pair.first, pair.second)


def greedy(boxes: Boxes, second: Image) -> float:
    grid, *pair = halfway(boxes, second)
    return log_ratio(boxes, grid, 1.0, cell_sizes(peers.greedy_pair(*pair, PAPER.registration)))


def configurations() -> dict[str, list]:
    methods = {
        "our registration: rigid on the region, 3D": ours(DEFAULT),
        "rigid on the whole brain": ours(replace(DEFAULT, rigid="brain")),
        "2D, coronal slices": ours(replace(DEFAULT, dimensions=2)),
        "the paper's T1 settings, our registration": ours(PAPER),
        "the same, with one-sided resampling": one_sided,
        "the paper's T1 settings, picsl-greedy": greedy,
    }
    return {
        name: (list(map(pairs, rescan_boxes())) if method is greedy else parallel_map(pairs, rescan_boxes()))
        for name, method in methods.items()
        for pairs in [lambda b, method=method: [method(b, b.second), method(b, b.shrunk.image)]]
    }


def speed() -> dict[str, float]:
    _, *pair = halfway(rescan_boxes()[0], rescan_boxes()[0].second)
    cubic = replace(PAPER.registration, cubic=True)
    return {
        "ours": seconds(lambda: measure_pair(*pair, np.ones(3), PAPER), 3),
        "cubic": seconds(lambda: measure_pair(*pair, np.ones(3), replace(PAPER, registration=cubic)), 3),
        "greedy": seconds(lambda: peers.greedy_pair(*pair, PAPER.registration), 2),
        "syn": peers.syn_seconds(*pair),
    }


def main() -> None:
    rows = []
    for name, values in cached("dbm-configurations", configurations).items():
        null, shrunk = np.transpose(values)
        rows.append(
            [
                name,
                f"{np.sqrt(np.mean(null**2)):.2f}",
                f"{null.mean():+.2f}",
                f"{np.mean(shrunk - null) / TRUE_LOG:.2f}",
            ]
        )
    publish("dbm-configurations", ("configuration", "no change: RMS, %", "mean, %", "recovered of -3%"), rows)
    times = cached("dbm-speed", speed)
    names = {
        "ours": "longhippo",
        "cubic": "longhippo, interpolating by splines as its default does",
        "greedy": "picsl-greedy",
        "syn": "ANTs SyN",
    }
    rows = [[name, f"{times[key]:.2f}", f"{times[key] / times['ours']:.1f}"] for key, name in names.items()]
    publish("dbm-speed", ("registration", "seconds", "times ours"), rows)


if __name__ == "__main__":
    main()
