"""Softer scans: does the hippocampus keep its volume, and do the checks notice?"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.harness import CACHE, DATA, bids_of, cached, main_job, people_tables, publish
from longhippo.core.image import Image, smooth
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan

IMAGES = DATA / "miccai2012" / "test" / "images"
# Aged 38, 54 and 83. None had a part in choosing how the model is trained.
PEOPLE = ("1107", "1113", "1125")
RESCAN = ("1004", "1024")
METHODS = ("olm-acm", "mesh")
ORIGINAL = "none"
SOFT = "blur of 0.8 mm"


def noisy(scan: Image) -> Image:
    """Blur a little, and add noise of 5% of white matter to the brain."""
    brain = scan.data > 0
    noise = np.random.default_rng(0).normal(0, 0.05 * np.percentile(scan.data[brain], 80), brain.shape)
    return scan.with_data(np.abs(smooth(scan, 0.6).data + brain * noise).astype(np.float32))


def thick(scan: Image) -> Image:
    """Average each three axial slices into one."""
    axis = int(np.argmax(np.abs(scan.affine[2, :3])))
    averaged = ndimage.uniform_filter1d(scan.data, 3, axis)
    steps = np.where(np.arange(4) == axis, 3, 1)
    return Image(averaged.take(np.arange(0, averaged.shape[axis], 3), axis), scan.affine * steps)


SPOILERS: dict[str, Callable[[Image], Image]] = {
    ORIGINAL: lambda scan: scan,
    SOFT: lambda scan: smooth(scan, 0.8),
    "blur of 1.5 mm": lambda scan: smooth(scan, 1.5),
    "blur of 0.6 mm, noise of 5%": noisy,
    "axial slices of 3 mm": thick,
}


def spoilt(case: str, kind: str) -> Path:
    """Write a scan, made worse in one way."""
    scan = SPOILERS[kind](load_scan(IMAGES / f"{case}.nii.gz").image)
    return write_image(CACHE / "blurred" / f"{case}_{list(SPOILERS).index(kind)}.nii.gz", scan)


def one_visit() -> list[dict]:
    """Run each scan as a person of its own, and give one record for each hippocampus."""
    cases = {f"sub-{person}kind{n}": (person, kind) for person in PEOPLE for n, kind in enumerate(SPOILERS)}
    output = CACHE / "blur"
    main_job(bids_of(CACHE / "blur-bids", {label: [spoilt(*case)] for label, case in cases.items()}), output)
    whole = people_tables(output, "volumes").query("structure == 'hippocampus'")
    volumes = whole.pivot(index=["person", "hemi"], columns="method", values="volume_mm3")
    checks = people_tables(output, "qc").query("metric == 'blur_mm'").set_index(["person", "hemi"])
    table = volumes.join(checks[["value", "status"]]).reset_index()
    table[["source", "kind"]] = [cases[label] for label in table.person]
    return table.to_dict("records")


def third_visit() -> list[dict]:
    """Give the baseline volumes of a scan-rescan pair, alone and with a blurred copy of the rescan."""
    pair = [IMAGES / f"{case}.nii.gz" for case in RESCAN]
    people = {"sub-two": pair, "sub-three": [*pair, spoilt(RESCAN[1], SOFT)]}
    output = CACHE / "third-visit"
    main_job(bids_of(CACHE / "third-visit-bids", people), output)
    return people_tables(output, "volumes").query("session_id == 'ses-1'").to_dict("records")


def errors(changes_pct: pd.Series) -> str:
    """Give the mean, and the range in brackets."""
    return f"{changes_pct.mean():+.1f} ({changes_pct.min():+.1f} to {changes_pct.max():+.1f})"


def publish_one_visit() -> None:
    """Compare each hippocampus with itself in the original scan."""
    table = pd.DataFrame(cached("blur", one_visit)).set_index(["kind", "source", "hemi"]).sort_index()
    rows = []
    for kind in list(SPOILERS)[1:]:
        found = table.loc[kind]
        changes_pct = [100 * (found[method] / table.loc[ORIGINAL][method] - 1) for method in METHODS]
        verdicts = ", ".join(f"{count} {status}" for status, count in found["status"].value_counts().items())
        blur_mm = f"{found['value'].min():.1f} to {found['value'].max():.1f}"
        rows.append([kind, *map(errors, changes_pct), blur_mm, verdicts])
    publish("blur", ("scan", *(f"`{method}`, %" for method in METHODS), "`blur_mm`", "its verdicts"), rows)


def publish_third_visit() -> None:
    """Compare the baseline with itself, before and after the softer visit is added."""
    table = pd.DataFrame(cached("third-visit", third_visit))
    mm3 = table.pivot_table("volume_mm3", ["method", "structure", "hemi"], "person")
    moves_pct = 100 * (mm3["sub-three"] / mm3["sub-two"] - 1)
    rows = [[f"hippocampus by `{method}`", errors(moves_pct[method, "hippocampus"])] for method in METHODS]
    rows.append(["its parts and subfields by `mesh`", errors(moves_pct["mesh"].drop("hippocampus"))])
    publish("third-visit", ("baseline volume", "moves by, %"), rows)


if __name__ == "__main__":
    publish_one_visit()
    publish_third_visit()
