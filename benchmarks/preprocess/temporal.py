"""The temporal filter on a simulated series: 11 visits made from one real scan, with a passing lesion."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness import CACHE, CORES, DATA, cached, command, measured, publish
from longhippo.configs.settings import Settings
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import transform_points
from longhippo.interfaces.align import align
from longhippo.interfaces.locate import locate
from longhippo.interfaces.outline import outline
from longhippo.interfaces.prepare import prepare
from longhippo.interfaces.temporal import filter_visits
from longhippo.io.files import read_findings, read_json
from longhippo.io.images.nifti import image_name, load_scan

YEARS = [0, 0.4, 1.0, 1.5, 1.9, 2.5, 3.1, 3.5, 4.0, 4.6, 5.0]
LOSS_PCT = -10
LESION_VISIT = 6
STUDY = CACHE / "series"
SETTINGS = Settings()


@cache
def series() -> list[Path]:
    source = DATA / "miccai2012" / "test"
    if not (STUDY / "sub-sim" / "sub-sim_sessions.tsv").exists():
        words = [
            source / "images" / "1018.nii.gz",
            "--labels",
            source / "labels" / "1018.nii.gz",
            "--out",
            STUDY,
        ]
        words += ["--change", f"47={LOSS_PCT}", f"48={LOSS_PCT}", "--years", *YEARS, "--lesion", LESION_VISIT]
        measured(
            command("longhippo-tools", "simulate", *words, "--move", 2, "--bias", 0.05, "--noise", 0.035)
        )
    return [
        STUDY / "sub-sim" / f"ses-{n + 1}" / "anat" / f"sub-sim_ses-{n + 1}_T1w.nii.gz"
        for n in range(len(YEARS))
    ]


def volumes(visits: Sequence[int], years: list[float], settings: Settings = SETTINGS) -> dict[str, list]:
    """Each side's outlines without and with the filter, for these visits at these times."""
    work = CACHE / "series-work"
    paths = [series()[n] for n in visits]
    scans = parallel_map(
        lambda path: prepare(scans=[path], settings=settings.prepare, out_dir=work / path.name), paths
    )
    images = [scan["image"] for scan in scans]
    result = {"off": [], "on": []}
    alignment = align(images=images, poses=[scan["pose"] for scan in scans], out_dir=work)["alignment"]
    boxes = locate(images=images, alignment=alignment, out_dir=work)
    for side in ("left", "right"):
        filtered = filter_visits(images=boxes[side], years=years, settings=settings.filter, out_dir=work)[
            "images"
        ]
        for name, crops in (("off", boxes[side]), ("on", filtered)):
            found = read_findings(outline(images=crops, settings=settings.outline, out_dir=work)["findings"])
            result[name].append([own.volume_mm3 for own in found.volumes if own.structure == "hippocampus"])
    return result


def lesion_depth(path: Path, visit: int) -> float:
    """How dark its place is against the white matter of the whole scan."""
    truth = read_json(STUDY / "derivatives" / "truth" / "sub-sim" / f"sub-sim_ses-{visit}_truth.json")
    image = load_scan(path).image
    index = np.rint(transform_points(np.linalg.inv(image.affine), truth["lesion_mm"])).astype(int)
    return float(image.data[tuple(slice(n - 1, n + 2) for n in index)].mean())


def whole_brain() -> dict[str, float]:
    out = CACHE / "filtered"
    cost = measured(
        command("longhippo-tools", "filter", *series(), "--years", *YEARS, "--out", out, "--nprocs", CORES)
    )
    raw = series()[LESION_VISIT - 1]
    before, after = (
        lesion_depth(path, LESION_VISIT) for path in (raw, out / f"{image_name(raw)}_filtered.nii.gz")
    )
    # The lesion halves the intensity, so its depth equals what is left.
    return {**cost, "lesion_kept": 1 - (after - before) / before}


def main() -> None:
    scatter = {}
    slopes = {}
    for name, sides in cached("filter-volumes", lambda: volumes(range(len(YEARS)), YEARS)).items():
        shares = 100 * np.transpose(sides) / np.mean(sides, axis=1)
        fit = np.polyfit(YEARS, shares, 1)
        scatter[name] = np.std(shares - np.outer(YEARS, fit[0]) - fit[1])
        slopes[name] = fit[0].mean()
    brain = cached("filter-brain", whole_brain)
    rows = [
        [
            "scatter of `olm-acm` volumes about their trend",
            f"{scatter['off']:.2f}% without, {scatter['on']:.2f}% with",
            f"{scatter['on'] / scatter['off']:.2f}",
        ],
        [
            "their trend",
            f"{slopes['off']:.2f}% a year without, {slopes['on']:.2f}% with",
            f"{slopes['on'] / slopes['off']:.2f}",
        ],
        [
            "depth of the passing lesion",
            "after against before `longhippo-tools filter`",
            f"{brain['lesion_kept']:.2f}",
        ],
        [
            "time for 11 whole brains",
            f"{brain['cpu_seconds']:.0f} CPU seconds in {brain['gb']:.1f} GB",
            "n/a",
        ],
    ]
    publish("filter", ("what", "figures", "ratio"), rows)


if __name__ == "__main__":
    main()
