"""What each costly step of the two segmenters adds: one setting at a time is varied about the defaults."""

import time
from dataclasses import replace
from functools import cache, partial

import numpy as np

from benchmarks.boxes import Boxes, rescan_boxes
from benchmarks.harness import DATA, cached, publish
from benchmarks.segmentation import subfields
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.backends.cpu import use_threads
from longhippo.core.image import Image, resample
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import Box, find_boxes
from longhippo.results.derivatives.labels import hippocampus_labels
from longhippo.segmentation.multiatlas.outline import outline_visits

OUTLINE = OutlineSettings()
MESH = MeshSettings()
OUTLINES = {
    "default": OUTLINE,
    "5 atlases": replace(OUTLINE, atlases=5),
    "no level set": replace(OUTLINE, level_set_iterations=0),
    "twice the steps from each visit to the mean": replace(
        OUTLINE, visit_registration=replace(OUTLINE.visit_registration, iterations=(10, 25))
    ),
}
MESHES = {
    "default": MESH,
    "0.5 mm and 20 iterations": replace(MESH, fit_spacing_mm=0.5, iterations=20),
    "one round": replace(MESH, rounds=1),
    "no guide": replace(MESH, guided=False),
}


@cache
def labelled() -> list[tuple[Box, Image]]:
    paths = sorted((DATA / "msd" / "train" / "images").glob("*.nii.gz"))[::14]
    return [
        (find_boxes(path, True)["L"], load_labels(path.parents[1] / "labels" / path.name)) for path in paths
    ]


def outline_figures(settings: OutlineSettings) -> list[float]:
    def log_change(first: Image, second: Image) -> tuple[float, Image]:
        pair = [first, second]
        visits = outline_visits(pair, subfields.ATLASES, settings, unharmonised=pair).visits
        return 100 * float(np.log(visits[1].data.sum() / visits[0].data.sum())), visits[1]

    def of_rescan(boxes: Boxes) -> list[float]:
        null, region = log_change(boxes.first, boxes.second)
        true_pct = boxes.shrunk.change_pct(resample(region, boxes.second.grid).data)
        return [
            abs(null),
            (log_change(boxes.first, boxes.shrunk.image)[0] - null) / (100 * np.log1p(true_pct / 100)),
        ]

    def overlap(box: Box, truth: Image) -> float:
        found = outline_visits([box.crop], subfields.ATLASES, settings).mean.moved(
            np.linalg.inv(box.box_from_scan)
        )
        return dice(hippocampus_labels({"L": found}, truth.grid).data > 0, truth.data > 0)

    difference, fraction = np.mean([of_rescan(boxes) for boxes in rescan_boxes()], axis=0)
    return [difference, np.mean([overlap(*case) for case in labelled()]), fraction]


def mesh_figures(settings: MeshSettings) -> list[float]:
    return np.mean([subfields.figures(settings, boxes)[1:] for boxes in rescan_boxes()], axis=0).tolist()


def timed(measure, settings) -> list[float]:
    """Add the CPU time to the figures, without that of what all settings share."""
    labelled()
    for boxes in rescan_boxes() if measure is mesh_figures else ():
        subfields.outline_of(boxes.first, boxes.second)
        subfields.outline_of(boxes.first, boxes.shrunk.image)
    rescan_boxes()
    started = time.process_time()
    with use_threads(1):
        return [*measure(settings), time.process_time() - started]


def main() -> None:
    body = []
    for method, measure, variants in (("olm-acm", outline_figures, OUTLINES), ("mesh", mesh_figures, MESHES)):
        rows = {
            name: cached(f"steps-{method}-{name}", partial(timed, measure, how))
            for name, how in variants.items()
        }
        for name, (difference, overlap, fraction, seconds) in rows.items():
            ratio = seconds / rows["default"][-1]
            body.append(
                [
                    f"`{method}`",
                    name,
                    f"{difference:.2f}",
                    f"{overlap:.3f}",
                    f"{fraction:.2f}",
                    f"{ratio:.2f}",
                ]
            )
    publish(
        "steps", ("method", "settings", "rescan difference, %", "Dice", "fraction detected", "CPU time"), body
    )


if __name__ == "__main__":
    main()
