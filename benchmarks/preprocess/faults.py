"""Are saturation, faulty slices and focal changes named, and sound scans left alone?

The limits were chosen on MICCAI's training people and on chris. The tables hold only other people.
"""

import zlib
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.harness import DATA, cached, publish
from benchmarks.preprocess.fault_variants import FAULTY, SOUND, Target, Variant
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.prepare import PrepareSettings
from longhippo.core.box import BOX_GRID, HEMIS, template_from_box
from longhippo.core.image import Image, resample
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.models.template import brain_grid
from longhippo.preprocess.align import capped_alike, mean_space
from longhippo.preprocess.locate import core_mask
from longhippo.preprocess.prepare import PreparedScan, apply_correction, estimate_correction, prepare_scan
from longhippo.registration.rigid import rigid_part
from longhippo.results.qc.focal import focal_measures
from longhippo.results.qc.rules import RULES
from longhippo.simulate.scanner import Nuisances, rescanned

PEOPLE = ("1003", "1018", "1125", "forrest")
VARIANTS = SOUND | {name: variant for kind in FAULTY.values() for name, variant in kind.items()}


@dataclass(frozen=True, eq=False)
class Pair:
    """Two raw scans, and the second's hippocampi (48 left, 47 right) on its voxels."""

    first: Image
    second: Image
    labels: Image

    def changed(self, name: str, variant: Variant) -> Image:
        random = np.random.default_rng([zlib.crc32(name.encode()), *self.second.data.shape])
        return variant(Target(self.second, self.labels.data == 48, random))


def pair_of(person: str) -> Pair:
    """Take a real rescan, or else two moved copies of one scan with fresh noise."""
    paths = sorted(DATA.glob(f"miccai2012/*/*/{RESCAN_OF.get(person, person)}.nii.gz"))
    if paths:
        scan = load_scan(paths[0]).image
        labels = load_labels(paths[1])
    else:
        scan, labels = _whole_head(person)
    if person in RESCAN_OF:
        first = load_scan(paths[0].with_name(f"{person}.nii.gz")).image
        return Pair(first, scan, resample(labels, scan.grid, order=0))
    random = np.random.default_rng(0)
    (first, _), (second, new_from_old) = (
        rescanned(scan, Nuisances(2, 0.04, 0.03), 0, random) for _ in range(2)
    )
    return Pair(first, second, resample(labels.moved(new_from_old), second.grid, order=0))


def _whole_head(person: str) -> tuple[Image, Image]:
    """With no labels to hand, the middle of each ROI stands for the hippocampus."""
    scan = load_scan(next(DATA.glob(f"bids-heads/sub-{person}/*/anat/*T1w.nii.gz"))).image
    scan_from_template = prepare_scan(scan, person).scan_from_template
    scan = resample(scan, brain_grid(1.0, 16.0).moved(rigid_part(scan_from_template)), order=3)
    boxes = [
        Image(
            np.uint8(value) * core_mask(-4.0), scan_from_template @ template_from_box(hemi) @ BOX_GRID.affine
        )
        for hemi, value in zip(HEMIS, (48, 47), strict=True)
    ]
    labels = sum(resample(box, scan.grid, order=0).data for box in boxes)
    return scan.with_data(np.maximum(scan.data, 0)), scan.with_data(labels)


def detected(scans: list[PreparedScan], labels: Image) -> dict[str, float]:
    """Run the detectors as the stages do, and give the values that do not pass."""
    images = [scan.image for scan in scans]
    space = mean_space(images, [scan.scan_from_template for scan in scans])
    images = list(capped_alike(images.copy, [scan.ceiling for scan in scans], space)) or images
    measures = [*scans[0].faults, *scans[1].faults, *space.measures]
    for hemi, value in zip(HEMIS, (48, 47), strict=True):
        subject_from_box = rigid_part(space.subject_from_template @ template_from_box("L"))
        subject_from_box[:3, 3] = (space.subject_from_template @ template_from_box(hemi))[:3, 3]
        grids = [BOX_GRID.moved(pose @ subject_from_box) for pose in space.scan_from_subject]
        first, second = (resample(image, grid, 3, np.nan) for image, grid in zip(images, grids, strict=True))
        measures += focal_measures(first, second, resample(labels, grids[1], order=0).data == value)
    failing = [measure for measure in measures if RULES[measure.metric].status(measure.value) != "pass"]
    return {measure.metric: measure.value for measure in failing}


def of_person(person: str) -> dict[str, dict[str, float]]:
    """A fault that leaves the head and its intensities in place reuses the sound scan's pose and field."""
    pair = pair_of(person)
    first = prepare_scan(pair.first, person)
    correction = estimate_correction(pair.second, person, PrepareSettings())
    results = {}
    for name in VARIANTS:
        scan = pair.changed(name, VARIANTS[name])
        afresh = "saturated" in name
        second = prepare_scan(scan, name) if afresh else apply_correction(scan, correction)
        results[name] = detected([first, second], pair.labels)
    return results


def main() -> None:
    found = [cached(f"faults-{person}", partial(of_person, person)) for person in PEOPLE]

    def row(name: str, naming: tuple[str, ...]) -> list[str]:
        flagged = [set(of_one[name]) for of_one in found]
        others = Counter(metric for metrics in flagged for metric in metrics - set(naming))
        named = (
            f"{sum(not metrics.isdisjoint(naming) for metrics in flagged)} of {len(found)}" if naming else ""
        )
        return [name, named, ", ".join(f"`{metric}` {count}" for metric, count in others.items()) or "none"]

    rows = [row(name, ()) for name in SOUND] + [
        row(name, naming) for naming in FAULTY for name in FAULTY[naming]
    ]
    publish("faults", ("the second scan has", "named rightly", "other detectors that fire"), rows)


if __name__ == "__main__":
    main()
