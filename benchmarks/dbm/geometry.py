"""Scale and distortion: undone where there is a skull, flagged where there is none, and atrophy left alone.

No repeated 1 mm scan with a skull is at hand, so each head meets a moved, noisier copy of itself.
"""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.dbm.regions import REGISTRATION, prepared, rms
from benchmarks.harness import DATA, cached, publish
from benchmarks.simulated import LABEL_OF, RESCAN_OF
from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.findings import Findings
from longhippo.core.image import Image, resample, resample_cubic, smooth, transform_points
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.models.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.prepare import prepare_scan
from longhippo.registration.rigid import rigid_part
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.simulate.differences import Differences, with_differences
from longhippo.simulate.scanner import Nuisances, rescanned
from longhippo.tools.loose_scans import Aligned, align_scans, warnings_of
from longhippo.tools.pair_change import region_changes
from longhippo.tools.segmenting import segment_image

HEADS = {
    name: next((DATA / "bids-heads" / f"sub-{name}").rglob("*T1w.nii.gz")) for name in ("chris", "forrest")
}
DISTORTIONS = {
    "none": Differences(),
    "1% longer along every axis": Differences(stretch_pct=(1, 1, 1)),
    "1.5% shorter along one axis": Differences(stretch_pct=(0, 0, -1.5)),
    "50 mm further into the bore": Differences(bore_shift_mm=(0, 0, 50)),
    "off centre, and stretched": Differences(bore_shift_mm=(20, -30, -40), stretch_pct=(0.8, -0.3, 0)),
}
WHOLE_BRAIN_PCT = -3.0
UNCORRECTED = Settings(harmonise=HarmoniseSettings(geometry=False))
REAL = {
    "`ms01`, 3 mm slices, 203 days, contrast agent": sorted(
        DATA.glob("bids-heads/sub-ms01/*/anat/*T1w.nii.gz")
    ),
    "before and after a contrast agent": sorted(DATA.glob("contrast-agent/*.nii.gz"), reverse=True),
    **{
        f"supine and {pose}, 4.8 mm slices": [DATA / "positions" / f"{n}.nii.gz" for n in ("supine", pose)]
        for pose in ("prone", "left", "right")
    },
}


@cache
def outlines(path: Path) -> Image:
    return segment_image(path, False, load_atlases(None), Settings()).labels


@cache
def head(name: str) -> tuple[list[Image], Image, Array]:
    scan = prepare_scan(load_scan(HEADS[name]).image, name)
    # At a study's usual 1 mm.
    grid = brain_grid(1.0, 22).moved(rigid_part(scan.scan_from_template, BRAIN_CENTRE_MM))
    image = resample_cubic(scan.image, grid)
    return [image.with_data(np.maximum(image.data, 0))] * 2, outlines(HEADS[name]), scan.scan_from_template


def stripped(person: str) -> tuple[list[Image], Image, Array]:
    images, labels, subject_from_template = prepared(person)
    return (
        images[::-1],
        labels.with_data(labels.data * np.isin(labels.data, list(LABEL_OF.values()))),
        subject_from_template,
    )


def with_shrunken_brain(scan: Image, scan_from_template: Array) -> Image:
    """The brain is scaled about its centre, and the fluid around it takes up the gap. The skull stays."""
    inside = resample(smooth(brain_mask(), 1.0).moved(scan_from_template), scan.grid).data
    centre = transform_points(np.linalg.inv(scan.affine) @ scan_from_template, BRAIN_CENTRE_MM)
    index = np.indices(scan.data.shape, np.float32)
    index += ((1 + WHOLE_BRAIN_PCT / 100) ** (-1 / 3) - 1) * inside * (index - centre[:, None, None, None])
    return scan.with_data(np.maximum(ndimage.map_coordinates(scan.data, index, order=3), 0))


def rows_of(scans: Aligned, labels: Image, settings: Settings, paths: list[Path]) -> list[dict]:
    """Measure each region, in the order of the labels: the left hippocampus comes before the right."""
    result = region_changes(replace(scans, undistort=settings.harmonise.undistorts), labels, settings, "cpu")
    flagged = bool(warnings_of(result.findings, paths))
    return [
        {"change": own.change_pct, "low": own.change_low, "high": own.change_high, "flagged": flagged}
        for _, own in sorted(result.changes.items())
    ]


def simulated(name: str, kind: str) -> list[dict]:
    """The second scan is distorted, or its whole brain shrinks."""
    (first, second), labels, scan_from_template = head(name) if name in HEADS else stripped(name)
    random = np.random.default_rng(0)
    if kind not in DISTORTIONS:
        second = (
            with_shrunken_brain(second, scan_from_template)
            if name in HEADS
            else second.moved(np.diag([(1 + WHOLE_BRAIN_PCT / 100) ** (1 / 3)] * 3 + [1]))
        )
    differences = DISTORTIONS.get(kind, Differences())
    if name in HEADS:
        first = with_differences(first, Differences(noise=0.03), random)
        second = rescanned(second, Nuisances(move=2, bias=0.03), 0, random)[0]
        differences = replace(differences, noise=0.03)
    second = with_differences(second, differences, random)
    space = mean_space([first, second], [scan_from_template] * 2)
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_image(Path(folder, f"{n}.nii"), image) for n, image in enumerate((first, second))]
        scans = Aligned(
            paths, list(np.linalg.inv(space.scan_from_subject)), space.subject_from_template, Findings()
        )
        rows = rows_of(scans, labels, Settings(), paths)
        raw = rows_of(scans, labels, UNCORRECTED, paths) if name in HEADS else rows
    return [row | {"uncorrected": own["change"]} for row, own in zip(rows, raw, strict=True)]


def real(paths: list[Path]) -> list[list[dict]]:
    with tempfile.TemporaryDirectory() as folder:
        scans = align_scans(paths, Settings(), Path(folder), for_regions=True)
        return [rows_of(scans, outlines(paths[0]), own, paths) for own in (Settings(), REGISTRATION)]


def table_of(names: list[str], kind: str) -> pd.DataFrame:
    def measure() -> list[dict]:
        return [row for rows in parallel_map(lambda name: simulated(name, kind), names) for row in rows]

    return pd.DataFrame(cached(f"geometry-{names[0]}-{kind}", measure))


def main() -> None:
    rows = []
    for kind in (*DISTORTIONS, "the whole brain truly loses 3%"):
        truth = 0.0 if kind in DISTORTIONS else WHOLE_BRAIN_PCT
        skull, none = (table_of(list(names), kind) for names in (HEADS, RESCAN_OF))
        holds = [(own.low <= truth) & (truth <= own.high) for own in (skull, none)]
        errors = [f"{rms(own - truth):.2f}" for own in (skull.uncorrected, skull.change, none.change)]
        counts = [f"{own.sum()} of {len(own)}" for own in (holds[0], none.flagged, holds[1] | none.flagged)]
        rows.append([kind, *errors[:2], counts[0], errors[2], *counts[1:]])
    with_skull = ("skull, uncorrected: RMS error", "corrected", "truth in the interval")
    publish(
        "geometry",
        (
            "in the second scan",
            *with_skull,
            "no skull: RMS error",
            "flagged",
            "flagged, or truth in the interval",
        ),
        rows,
    )
    rows = []
    for name, paths in REAL.items():
        now, plain = cached(f"geometry-real-{paths[1].name}", lambda paths=paths: real(paths))
        sides = [f"{own['change']:+.1f} ({own['low']:+.1f} to {own['high']:+.1f})" for own in now]
        before = ", ".join(f"{own['change']:+.1f}" for own in plain)
        rows.append([name, *sides, "yes" if now[0]["flagged"] else "no", before])
    publish("real-differences", ("pair", "left, %", "right, %", "flagged", "our registration alone"), rows)


if __name__ == "__main__":
    main()
