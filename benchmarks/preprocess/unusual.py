"""Sound scans unlike the template: is the brain found, and is the outline that of the clean scan?"""

from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, DATA, bids_of, cached, main_job, people_tables, publish
from benchmarks.preprocess.unusual_variants import OF_HEADS, OF_STRIPPED, Source
from longhippo.configs.outline import OutlineSettings
from longhippo.core.box import HEMIS
from longhippo.core.errors import InputError
from longhippo.core.image import Image, resample
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.locate import intracranial_volume_mm3
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.preprocess.single import box_of_scan
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.results.qc.rules import RULES
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits

TEST = DATA / "miccai2012" / "test"
# Neither had a part in choosing the search's settings.
SOURCES = {
    "stripped": (TEST / "images" / "1119.nii.gz", TEST / "labels" / "1119.nii.gz", OF_STRIPPED),
    "head": (DATA / "bids-heads/sub-forrest/ses-1/anat/sub-forrest_ses-1_T1w.nii.gz", None, OF_HEADS),
}
AGENT = {f"sub-{when}": [DATA / "contrast-agent" / f"07_{when}.nii.gz"] for when in ("before", "after")}
WHOLE_LABELS = "*_seg-hippocampus_dseg.nii.gz"


def outlines(scan: PreparedScan) -> list[Image]:
    """Each side's, in the scan's space."""
    found = []
    for hemi in HEMIS:
        box = box_of_scan(scan, hemi)
        share = outline_visits([box.crop], load_atlases(None), OutlineSettings()).mean
        found.append(share.moved(np.linalg.inv(box.box_from_scan)))
    return found


@cache
def clean(scan_path: Path, labels_path: Path | None) -> tuple[Source, list[Image]]:
    scan = prepare_scan(load_scan(scan_path).image, scan_path.name)
    manual = resample(load_labels(labels_path), scan.image.grid, order=0).data if labels_path else None
    return Source(scan.image, scan.scan_from_template, manual), outlines(scan)


def measure(name: str, kind: str) -> list:
    """The table's cells for one variant."""
    scan_path, labels_path, variants = SOURCES[name]
    source, expected = clean(scan_path, labels_path)
    variant = variants[kind](source)
    try:
        scan = prepare_scan(variant.scan, kind)
    except InputError:
        return ["refused", "n/a", "n/a", "n/a"]
    source_from_variant = source.scan_from_template @ np.linalg.inv(variant.scan_from_template)
    overlaps = [
        dice(resample(found.moved(source_from_variant), truth.grid).data >= 0.5, truth.data >= 0.5)
        for found, truth in zip(outlines(scan), expected, strict=True)
    ]
    icv_mm3 = intracranial_volume_mm3(scan.scan_from_template)
    icv_error_pct = 100 * (icv_mm3 / intracranial_volume_mm3(variant.scan_from_template) - 1)
    figures = {"template_fit": scan.fit, "brain_shown": scan.shown_fraction, "icv_ml": icv_mm3 / 1000}
    flags = [f"`{metric}`" for metric, value in figures.items() if RULES[metric].status(value) != "pass"]
    return [f"{scan.fit:.2f}", f"{min(overlaps):.3f}", f"{icv_error_pct:+.0f}%", ", ".join(flags) or "none"]


def contrast_agent() -> list[list]:
    """The two scans go through the main job as two people, so that neither helps the other."""
    main_job(bids_of(CACHE / "agent-bids", AGENT), CACHE / "agent")
    whole = people_tables(CACHE / "agent", "volumes").query("structure == 'hippocampus'")
    mm3 = whole.pivot(index=["method", "hemi"], columns="person", values="volume_mm3")
    gaps_pct = 100 * (mm3["sub-after"] / mm3["sub-before"] - 1)
    rows = [
        [f"`{method}`, after against before: left, right", ", ".join(f"{gap:+.0f}%" for gap in gaps)]
        for method, gaps in gaps_pct.groupby("method")
    ]
    checks = people_tables(CACHE / "agent", "qc").query("metric == 'bright_share'")
    for person, own in checks.groupby("person", sort=False):
        verdicts = [f"{row.value:.4f} ({row.status})" for row in own.itertuples()]
        rows.append([f"`bright_share` {person.removeprefix('sub-')}: left, right", ", ".join(verdicts)])
    return rows


def agent_overlap() -> list[list]:
    """Compare the two segmentations voxel by voxel, which the publishers' common space allows."""
    before, after = (load_labels(next((CACHE / "agent" / name).rglob(WHOLE_LABELS))).data for name in AGENT)
    overlaps = [f"{dice(before == index, after == index):.2f}" for index in HIPPOCAMPUS_INDEX.values()]
    return [["`olm-acm`, Dice between the two: left, right", ", ".join(overlaps)]]


def main() -> None:
    rows = [
        [name, kind, *cached(f"unusual-{name}-{kind}", partial(measure, name, kind))]
        for name, (_, _, variants) in SOURCES.items()
        for kind in variants
    ]
    publish(
        "unusual", ("scan", "variant", "template fit", "Dice", "error of ICV", "checks of the head"), rows
    )
    rows = cached("agent", lambda: contrast_agent() + agent_overlap())
    publish("contrast-agent", ("what", "figures"), rows)


if __name__ == "__main__":
    main()
