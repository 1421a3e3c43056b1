"""Roy 2016's own test: how volumes scatter over a series that is segmented scan by scan, and filtered or not.

The series takes one person's two real scans in turn, each with a new pose, bias field and noise.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.dbm.regions import prepared
from benchmarks.harness import cached, command, measured, publish
from benchmarks.segmentation import brain
from longhippo.core.image import resample
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.prepare import prepare_scan
from longhippo.simulate.brain import widened_ventricles
from longhippo.simulate.scanner import Nuisances, rescanned

PERSON = "1004"
VISITS = 5
GROWTH_PCT = 10


def volumes_mm3(path: Path) -> list[float]:
    scan = prepare_scan(load_scan(path).image, str(path))
    tissue, *ventricles = brain.measured([scan.image], [scan.scan_from_template]).volumes_mm3[0]
    return [tissue, sum(ventricles)]


def series(growth_pct: float) -> dict[str, list]:
    scans, _, _ = prepared(PERSON)
    found = {"true_pct": []}
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{visit}.nii.gz") for visit in range(VISITS)]
        for visit, path in enumerate(paths):
            scan = scans[visit % 2]
            found["true_pct"].append(0.0)
            if visit and growth_pct:
                masks = [
                    resample(scans[1].with_data(m), scan.grid, order=0).data for m in brain.masks_of(PERSON)
                ]
                grown = widened_ventricles(scan, *masks, growth_pct * visit / (VISITS - 1))
                scan = grown.image
                found["true_pct"][-1] = grown.ventricles_pct
            write_image(path, rescanned(scan, Nuisances(1, 0.04, 0.04), 0, np.random.default_rng(visit))[0])
        years = ["--years", *range(VISITS)]
        measured(command("longhippo-tools", "filter", *paths, *years, "--config", "roy2016", "--out", name))
        found["unfiltered"] = [volumes_mm3(path) for path in paths]
        found["filtered"] = [volumes_mm3(Path(name, f"{visit}_filtered.nii.gz")) for visit in range(VISITS)]
    return found


def main() -> None:
    still, growing = (cached(f"roy-{growth}", partial(series, growth)) for growth in (0, GROWTH_PCT))
    body = []
    for name in ("unfiltered", "filtered"):
        mm3 = np.array(still[name])
        scatter = 100 * mm3.std(axis=0, ddof=1) / mm3.mean(axis=0)
        growth_pct = 100 * (np.array(growing[name])[:, 1] - mm3[:, 1]) / mm3[:, 1].mean()
        kept = np.polyfit(growing["true_pct"], growth_pct, 1)[0]
        body.append([name, *(f"{value:.2f}" for value in (*scatter, kept))])
    header = ("scans", "brain: variation, %", "ventricles: variation, %", "fraction kept of a 10% growth")
    publish("roy", header, body)


if __name__ == "__main__":
    main()
