"""Why the mesh misses much of a loss when no registration guides it: one suspect is changed at a time.

Each ROI is compared with a shrunk copy of itself. That has no noise to hide behind, so what is missed here is
missed by the model.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.boxes import LOSS_PCT, Boxes, rescan_boxes
from benchmarks.harness import cached, publish
from benchmarks.segmentation.subfields import ATLAS, DEFAULT, VARIANTS, outline_of, segmented
from longhippo.configs.mesh import MeshSettings
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import resample
from longhippo.segmentation.mesh.atlas import GREY, WHOLE
from longhippo.simulate.change import apply_change

SPACING_MM = 0.8
PAPER = replace(VARIANTS["`iglesias2016`"], fit_spacing_mm=SPACING_MM, rounds=DEFAULT.rounds)
GUIDED = replace(DEFAULT, fit_spacing_mm=SPACING_MM)
# The settings, and how far around the hippocampus the tissue shrinks too, in mm.
TRIALS = {
    "the paper's model, K0 = K1 = 0.05": (PAPER, 0),
    "the same, with four times the rounds": (replace(PAPER, rounds=4 * PAPER.rounds), 0),
    "the same, with a tenth of K1": (replace(PAPER, k1=PAPER.k1 / 10), 0),
    "the same, with no atlas of the person's own": (replace(PAPER, mode="longitudinal-start"), 0),
    "the same, where tissue within 3 mm shrinks too": (PAPER, 3),
    "the default, unguided: K0 = 1, K1 = 0.3": (replace(GUIDED, guided=False), 0),
    "the default": (GUIDED, 0),
}
GREY_NEIGHBOURS = [n for n, label in enumerate(ATLAS.labels) if label.tissue == GREY and not label.subfield]


def fractions(boxes: Boxes) -> list[list[float]]:
    """Run every trial on one hippocampus."""
    return [trial(boxes, *conditions) for conditions in TRIALS.values()]


def trial(boxes: Boxes, settings: MeshSettings, spread_mm: float) -> list[float]:
    """Return the hippocampus's loss and its grey neighbours' gain, as fractions of the true loss."""
    shrunk = boxes.shrunk
    if spread_mm:
        shrunk = apply_change(boxes.second, boxes.mask.data, {1: LOSS_PCT}, spread_mm)
    outline = outline_of(boxes.first, boxes.second)
    segmenter, (before, after) = segmented([boxes.second, shrunk.image], outline, settings)
    region = resample(segmenter.whole(before.values), boxes.second.grid).data
    true_mm3 = shrunk.change_pct(region) / 100 * before.volumes_mm3[WHOLE]
    grey_mm3 = (after.values - before.values)[:, GREY_NEIGHBOURS].sum(dtype=float) * segmenter.grid.voxel_mm3
    return [(after.volumes_mm3[WHOLE] - before.volumes_mm3[WHOLE]) / true_mm3, -grey_mm3 / true_mm3]


def main() -> None:
    """Write the table, from the left hippocampi."""
    found = np.array(cached("mesh-unguided", partial(parallel_map, fractions, rescan_boxes()[::2])))
    rows = [
        [
            name,
            f"{detected.mean():.2f}",
            f"{detected.min():.2f} to {detected.max():.2f}",
            f"{gain.mean():.2f}",
        ]
        for name, (detected, gain) in zip(TRIALS, found.transpose(1, 2, 0), strict=True)
    ]
    publish("mesh-unguided", ("fit", "fraction detected", "range", "gained by grey neighbours"), rows)


if __name__ == "__main__":
    main()
