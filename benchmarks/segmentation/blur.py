"""Blurred scans: how much smaller does the hippocampus read, and do the checks say so?"""

from pathlib import Path

import pandas as pd

from benchmarks.harness import CACHE, DATA, bids_of, cached, main_job, people_tables, publish
from longhippo.core.image import smooth
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan

OUTPUT = CACHE / "blur"
# Not those on which the limits of `blur_mm` were chosen.
PEOPLE = ("1003", "1107", "1119")
SIGMAS_MM = (0.0, 0.5, 1.0, 2.0, 3.0)
METHODS = ("olm-acm", "mesh")


def blurred(person: str, sigma_mm: float) -> Path:
    """Write the person's scan with a Gaussian blur."""
    original = DATA / "miccai2012/test/images" / f"{person}.nii.gz"
    if sigma_mm == 0:
        return original
    scan = smooth(load_scan(original).image, sigma_mm)
    return write_image(CACHE / "blurred" / f"{person}_{sigma_mm}.nii.gz", scan)


def measure() -> list[dict]:
    """Run each scan as a person of its own, and give one record for each hippocampus."""
    cases = {
        f"sub-{person}blur{step}": (person, sigma_mm)
        for person in PEOPLE
        for step, sigma_mm in enumerate(SIGMAS_MM)
    }
    scans = {label: [blurred(*case)] for label, case in cases.items()}
    main_job(bids_of(CACHE / "blur-bids", scans), OUTPUT)
    whole = people_tables(OUTPUT, "volumes").query("structure == 'hippocampus'")
    volumes = whole.pivot(index=["person", "hemi"], columns="method", values="volume_mm3")
    checks = people_tables(OUTPUT, "qc").query("metric == 'blur_mm'").set_index(["person", "hemi"])
    table = volumes.join(checks[["value", "status"]]).reset_index()
    table[["source", "sigma_mm"]] = [cases[label] for label in table.person]
    return table.astype({"sigma_mm": float}).to_dict("records")


def main() -> None:
    """Compare each hippocampus with itself in the original scan."""
    table = pd.DataFrame(cached("blur", measure)).set_index(["sigma_mm", "source", "hemi"]).sort_index()
    original = table.loc[0.0]
    rows = []
    for sigma_mm in SIGMAS_MM:
        own = table.loc[sigma_mm]
        errors_pct = [100 * (own[method] / original[method] - 1).mean() for method in METHODS]
        verdicts = [f"{count} {status}" for status, count in own["status"].value_counts().items()]
        rows.append(
            [
                f"{sigma_mm:g}",
                *(f"{error:+.0f}%" for error in errors_pct),
                f"{own['value'].min():.1f} to {own['value'].max():.1f}",
                ", ".join(verdicts),
            ]
        )
    header = ("added blur, mm", *(f"volume by `{method}`" for method in METHODS), "`blur_mm`", "its verdicts")
    publish("blur", header, rows)


if __name__ == "__main__":
    main()
