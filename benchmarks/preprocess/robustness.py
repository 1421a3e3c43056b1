"""The main job on rewritten real scans: is each outline right, or else flagged?"""

import gzip
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.harness import (
    CACHE,
    DATA,
    bids_of,
    cached,
    command,
    main_job,
    measured,
    people_tables,
    publish,
)
from benchmarks.preprocess.variants import HARD, STORAGE, UNUSABLE, save
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Grid, Image, resample, transform_points
from longhippo.core.overlap import dice
from longhippo.core.rules import range_text
from longhippo.io.files import read_image, write_image
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.results.qc.judge import SEVERITY
from longhippo.results.qc.rules import RULES

FILES = CACHE / "variants"
TEST = DATA / "miccai2012" / "test" / "images"
HEADS = {
    name: sorted((DATA / "bids-heads" / f"sub-{name}").rglob("*T1w.nii.gz"))
    for name in ("chris", "forrest", "ms01")
}
SOURCES = {"1125": TEST / "1125.nii.gz", "chris": HEADS["chris"][0]}
CLEAN = {f"sub-{n}": [TEST / f"{n}.nii.gz"] for n in (1101, 1107, 1113, 1119, 1125)} | {
    f"sub-{n}": own for n, own in HEADS.items()
}
CLEAN |= {path.name: sorted(path.rglob("*T1w.nii.gz")) for path in (DATA / "bids-rescan").glob("sub-*")}


def run(name: str, people: dict[str, list[Path]]) -> dict[str, dict]:
    """Each person's worst status, or `refused`, with what was flagged and their volumes."""
    main_job(bids_of(CACHE / f"{name}-bids", people), CACHE / name, allowed=(0, 1))
    checks = people_tables(CACHE / name, "qc")
    volumes = people_tables(CACHE / name, "volumes")
    results = {label: {"status": "refused", "flags": []} for label in people}
    for label, own in checks.groupby("person"):
        whole = volumes.query("person == @label and structure == 'hippocampus'")
        flags = own[own.status != "pass"].metric.unique().tolist()
        results[label] = {
            "status": max(own.status, key=SEVERITY.index),
            "flags": flags,
            "mm3": whole.volume_mm3.tolist(),
        }
    return results


def outline(run_name: str, label: str) -> Image:
    return load_labels(
        CACHE / run_name / label / "ses-1" / "anat" / f"{label}_ses-1_seg-hippocampus_dseg.nii.gz"
    )


def source(name: str) -> tuple[Image, Image]:
    scan = load_scan(SOURCES[name]).image
    filled = transform_points(scan.affine, np.argwhere(scan.data > 0)[::97])
    scan = scan.cropped_to(Grid.spanning(filled.min(axis=0) - 12, filled.max(axis=0) + 12, 4.0))
    return scan, resample(outline("clean", f"sub-{name}"), scan.grid, order=0)


def written(name: str, variants: dict) -> dict[str, list[Path]]:
    scan, labels = source(name)

    def write(kind: str) -> list[Path]:
        if not (truth := FILES / f"sub-{name}{kind}_truth.nii.gz").exists():
            image, expected = variants[kind](scan, labels)
            FILES.mkdir(parents=True, exist_ok=True)
            save(FILES / f"sub-{name}{kind}.nii.gz", image)
            write_image(truth, expected)
        return [FILES / f"sub-{name}{kind}.nii.gz"]

    return dict(zip((f"sub-{name}{kind}" for kind in variants), parallel_map(write, variants), strict=True))


def storage() -> dict[str, dict]:
    FILES.mkdir(parents=True, exist_ok=True)
    for kind, rewrite in STORAGE.items():
        rewrite(load_scan(SOURCES["1125"]).image).to_filename(FILES / f"{kind}.nii.gz")
    return run("storage", {f"sub-{kind}": [FILES / f"{kind}.nii.gz"] for kind in STORAGE})


def hard() -> dict[str, dict]:
    results = run("hard", written("1125", HARD) | written("chris", HARD))
    for label, result in results.items():
        result["dice"] = 0
        if result["status"] != "refused":
            truth = read_image(FILES / f"{label}_truth.nii.gz")
            found = outline("hard", label)
            sides = [
                (truth.data == n, resample(found.with_data(np.float32(found.data == n)), truth.grid).data)
                for n in (17, 53)
            ]
            result["dice"] = min(dice(expected, share >= 0.5) for expected, share in sides)
    return results


def unreadable() -> dict[str, list[Path]]:
    content = SOURCES["1125"].read_bytes()
    image = nib.load(SOURCES["1125"])
    huge = image.header.copy()
    unplaced = nib.Nifti1Image(np.asarray(image.dataobj), None)
    huge.set_data_shape((4000, 4000, 4000))
    files = {
        "cutgzip": content[: len(content) // 2],
        "empty": b"",
        "text": b"not an image",
        "huge": gzip.compress(huge.binaryblock + bytes(999)),
        "unplaced": gzip.compress(unplaced.to_bytes(), 1),
        "series": gzip.compress(
            nib.Nifti1Image(np.ones((64, 64, 40, 9), np.int16), np.diag([3, 3, 3, 1])).to_bytes()
        ),
    }
    for name, data in files.items():
        (FILES / f"{name}.nii.gz").write_bytes(data)
    return {f"sub-{name}": [FILES / f"{name}.nii.gz"] for name in files}


def unusable() -> dict[str, dict]:
    people = written("1125", UNUSABLE) | unreadable()
    people["sub-fruit"] = [DATA / "not-a-head" / "fruit.nii.gz"]
    people["sub-t2"] = sorted((DATA / "bids-heads").rglob("*T2w*"))[:1]
    people["sub-twopeople"] = [TEST / "1003.nii.gz", TEST / "1004.nii.gz"]
    people["sub-samefile"] = [
        TEST / "1018.nii.gz",
        Path(shutil.copyfile(TEST / "1018.nii.gz", FILES / "copy.nii.gz")),
    ]
    return run("unusable", people | {"sub-sound": [TEST / "1101.nii.gz"]})


def refusal() -> dict[str, float]:
    bids = bids_of(CACHE / "unreadable-bids", unreadable())
    return measured(command("longhippo", bids, CACHE / "unreadable", "participant"), allowed=(1,))


def statuses(results: dict[str, dict]) -> str:
    return ", ".join(
        f"{count} {status}"
        for status, count in pd.Series([r["status"] for r in results.values()]).value_counts().items()
    )


def rounded(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def main() -> None:
    clean = cached("clean", lambda: run("clean", CLEAN))
    stored = cached("storage", storage)
    bad = cached("unusable", unusable)
    difficult = cached("hard", hard)
    sound = bad.pop("sub-sound")
    thick = clean.pop("sub-ms01")
    gap = max(
        np.abs(np.divide(own.get("mm3", np.inf), clean["sub-1125"]["mm3"]) - 1).max()
        for own in stored.values()
    )
    missed = {label: own for label, own in difficult.items() if own["dice"] < 0.85}
    described = "; ".join(f"{label[4:]}: {own['dice']:.2f}, {own['status']}" for label, own in missed.items())
    rows = [
        [f"one scan stored in {len(stored)} other ways", f"each side's volumes within {100 * gap:.3f}%"],
        [
            f"{len(difficult)} difficult variants of two scans",
            f"{len(difficult) - len(missed)} with Dice ≥ 0.85 on both sides"
            + (f". The others: {described}" if missed else ""),
        ],
        [f"{len(bad)} unusable inputs", f"{statuses(bad)}; the usable person beside them: {sound['status']}"],
        [
            "the 6 unreadable files among them, alone",
            f"refused in {cached('refusal', refusal)['seconds']:.0f} s",
        ],
        [f"{len(clean)} people's good scans of 0.7 to 1 mm", statuses(clean)],
        ["two clinical visits with 3 to 4 mm slices", f"{thick['status']}: {', '.join(thick['flags'])}"],
    ]
    publish("robustness", ("input", "result"), rows)
    values = people_tables(CACHE / "clean", "qc").query("person != 'sub-ms01'").groupby("metric")["value"]
    seen = {metric: f"{rounded(own.min())} to {rounded(own.max())}" for metric, own in values}
    rows = [
        [f"`{name}`", rule.meaning, seen.get(name, "n/a"), rule.passing_range, range_text(rule.usable)]
        for name, rule in RULES.items()
    ]
    publish("rules", ("metric", "what it is", "good scans", "passes", "does not fail"), rows)


if __name__ == "__main__":
    main()
