"""Every default method through the main job, on real rescans that differ as real visits do."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.dbm.geometry import DISTORTIONS, HEADS
from benchmarks.dbm.regions import DIFFERENCES, rms
from benchmarks.harness import CACHE, bids_of, cached, main_job, people_tables, publish
from benchmarks.simulated import RESCAN_OF, simulated_rescan
from longhippo.core.image import Image
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.results.qc.rules import RULES
from longhippo.simulate.differences import Differences, with_differences

OUTPUT = CACHE / "visits"
KINDS = ("blur", "resampling", "contrast", "noise", "motion")
# Each person has one loss.
LOSS_OF = dict(zip(RESCAN_OF, (-1, -3, -6), strict=True))
DISTORTED = {"longer": "1% longer along every axis", "bent": "off centre, and stretched"}
METHODS = ("dbm", "olm-acm", "mesh")


def differing(path: Path, name: str, *differences: Differences, seed: int = 0) -> Path:
    written = CACHE / "differing" / f"{name}.nii.gz"
    if not written.exists():
        scan = load_scan(path).image
        for own in differences:
            scan = with_differences(scan, own, np.random.default_rng(seed))
        write_image(written, scan)
    return written


def people() -> dict[str, list[Path]]:
    found = {}
    for number, person in enumerate(RESCAN_OF):
        case = simulated_rescan(person, 0)
        found[f"sub-{person}"] = [case.first, case.second]
        found[f"sub-{person}loss"] = [case.first, simulated_rescan(person, LOSS_OF[person]).second]
        for turn, kind in enumerate(KINDS, start=number):
            pair = [case.first, case.second]
            pair[turn % 2] = differing(pair[turn % 2], person + kind, DIFFERENCES[kind], seed=number)
            found[f"sub-{person}{kind}"] = pair
    found["sub-1004swapped"] = found["sub-1004loss"][::-1]
    noise = Differences(noise=0.03)
    first = differing(HEADS["chris"], "chris", noise)
    for name, kind in DISTORTED.items():
        found[f"sub-{name}"] = [first, differing(HEADS["chris"], name, DISTORTIONS[kind], noise, seed=1)]
    return found


def segmentation(person: str, hemi: str, method: str) -> Image:
    """Read the region that a method measures, in the unchanged rescan."""
    name = f"sub-{person}"
    stem = OUTPUT / name / "ses-2" / "anat" / f"{name}_ses-2"
    if method == "mesh":
        labels = load_labels(Path(f"{stem}_hemi-{hemi}_seg-subfields_dseg.nii.gz"))
        return labels.with_data(labels.data > 0)
    labels = load_labels(Path(f"{stem}_seg-hippocampus_dseg.nii.gz"))
    return labels.with_data(labels.data == HIPPOCAMPUS_INDEX[hemi])


def measure() -> list[dict]:
    main_job(bids_of(CACHE / "visits-bids", people()), OUTPUT)
    own = people_tables(OUTPUT, "change")
    own["group"] = np.where(own.structure == "hippocampus", "whole", "parts and subfields")
    neighbours = people_tables(OUTPUT, "desc-neighbours_change").assign(group="neighbours")
    table = pd.concat([own, neighbours], ignore_index=True).assign(truth=0.0)
    for person, hemi, method in product(LOSS_OF, HIPPOCAMPUS_INDEX, METHODS):
        rescan = simulated_rescan(person, LOSS_OF[person])
        rows = (table.person == f"sub-{person}loss") & (table.hemi == hemi) & (table.method == method)
        table.loc[rows, "truth"] = rescan.true_change_pct(segmentation(person, hemi, method))
    checks = people_tables(OUTPUT, "qc")
    statuses = [RULES[check.metric].status(check.value) for check in checks.itertuples()]
    flagged = checks.person[np.array(statuses) != "pass"]
    return table.assign(flagged=table.person.isin(flagged)).to_dict("records")


def main() -> None:
    table = pd.DataFrame(cached("visits", measure))
    table["log"] = 100 * np.log1p(table.change_pct / 100)
    whole = table[table.structure == "hippocampus"]
    logs = whole.pivot_table("log", ["person", "hemi"], "method")[list(METHODS)]
    truths = 100 * np.log1p(whole.pivot_table("truth", ["person", "hemi"], "method")[list(METHODS)] / 100)

    def of(ending: str) -> np.ndarray:
        return np.concatenate([logs.loc[f"sub-{person}{ending}"] for person in RESCAN_OF])

    rows = {"false change: RMS, %": map(rms, of("").T)}
    rows |= {f"effect of {kind}: RMS, points": map(rms, (of(kind) - of("")).T) for kind in KINDS}
    heads = np.concatenate([logs.loc[f"sub-{name}"] for name in DISTORTED])
    rows["scale and distortion, with a skull: RMS, %"] = map(rms, heads.T)
    for person, loss in LOSS_OF.items():
        found = logs.loc[f"sub-{person}loss"] - logs.loc[f"sub-{person}"]
        true = truths.loc[f"sub-{person}loss"]
        rows[f"fraction detected of {-loss}%, one person"] = found.sum() / true.sum()
    rows["visits reversed: largest error, %"] = (
        (logs.loc["sub-1004loss"] + logs.loc["sub-1004swapped"]).abs().max()
    )
    body = [[name, *(f"{value:.2f}" for value in values)] for name, values in rows.items()]
    publish("visits", ("measure", *(f"`{method}`" for method in METHODS)), body)

    still = table[(table.method == "dbm") & ~table.person.str.contains("loss|swapped")]
    clean = still.person.isin([f"sub-{person}" for person in RESCAN_OF])
    body = []
    for (is_clean, group), own in still.groupby([clean, "group"]):
        holds = (own.change_low <= 0) & (own.change_high >= 0)
        width = (own.change_high - own.change_low).median() / 2
        names = ["original" if is_clean else "degraded", group, len(own)]
        shares = [f"{100 * share.mean():.0f}" for share in (holds, own.flagged)]
        body.insert(0, [*names, f"{rms(own.log):.2f}", f"±{width:.2f}", *shares])
    header = (
        "pairs",
        "structures",
        "cases",
        "RMS, %",
        "median interval",
        "truth in the interval, %",
        "flagged, %",
    )
    publish("visits-intervals", header, body)


if __name__ == "__main__":
    main()
