"""Whether GDIseg's method D sees a loss that CSF replaces, as it does not see tissue shrink."""

from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks.boxes import LOSS_PCT, rescan_boxes
from benchmarks.harness import cached, publish, spread
from longhippo.configs.gdiseg import GdisegSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, mean_image, resample
from longhippo.preprocess.locate import padded_box
from longhippo.segmentation.frame import fit_frame
from longhippo.segmentation.gdiseg.longitudinal import integrated_volumes
from longhippo.segmentation.gdiseg.segment import segment_voi
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits

# One hippocampus of each person.
HIPPOCAMPI = (0, 3, 4)
METHODS = ("`gdiseg-b`", "`gdiseg-d`", "`gdiseg-d`, with each scan entered twice")
ATLASES = load_atlases(None)


def flooded(scan: Image, inside: Array) -> Image:
    """The scan, with CSF in those voxels of the hippocampus that have most CSF around them."""
    near = ndimage.binary_dilation(inside, iterations=4)
    csf = near & ~inside & (scan.data < 0.6 * np.median(scan.data[inside]))
    wetness = ndimage.gaussian_filter(csf.astype(float), 1.5) * inside
    replaced = wetness >= np.quantile(wetness[inside], 1 + LOSS_PCT / 100)
    return scan.with_data(np.where(replaced, np.quantile(scan.data[csf], 0.25), scan.data).astype(np.float32))


def log_changes(first: Image, second: Image) -> Array:
    """By each of `METHODS`."""
    frame = fit_frame(mean_image([first, second], padded_box(4.0), order=3))
    vois = [frame.sample(image) for image in (first, second)]
    found = [segment_voi(Image(voi, frame.grid.affine), ATLASES, GdisegSettings()) for voi in vois]
    maps = [segmentation.probability for segmentation in found]
    volumes = [
        [segmentation.partial_volume.data.sum() for segmentation in found],
        integrated_volumes(vois, maps, np.ones(2)),
        integrated_volumes(vois * 2, maps * 2, np.ones(4))[:2],
    ]
    return np.diff(np.log(volumes))[:, 0]


def recovered(number: int) -> list[Array]:
    """The fraction of each kind of loss that each method finds."""
    boxes = rescan_boxes()[number]
    outline = outline_visits([boxes.first, boxes.second], ATLASES, OutlineSettings()).mean
    region = resample(outline, boxes.second.grid).data
    still = log_changes(boxes.first, boxes.second)
    shrunk = log_changes(boxes.first, boxes.shrunk.image) - still
    replaced = log_changes(boxes.first, flooded(boxes.second, region >= 0.5)) - still
    return [shrunk / np.log1p(boxes.shrunk.change_pct(region) / 100), replaced / np.log1p(LOSS_PCT / 100)]


def main() -> None:
    fractions = np.array([cached(f"fluid-{n}", partial(recovered, n)) for n in HIPPOCAMPI])
    rows = []
    for method, kinds in zip(METHODS, fractions.T, strict=True):
        rows.append([method, *map(spread, kinds)])
    publish("fluid", ("fraction detected of -3% by", "the hippocampus shrinks", "CSF replaces its rim"), rows)


if __name__ == "__main__":
    main()
