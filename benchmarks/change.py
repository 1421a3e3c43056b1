"""Every method on real rescans, through the main job: change where there is none, and simulated change."""

import numpy as np
import pandas as pd

from benchmarks.harness import CACHE, bids_of, cached, main_job, people_tables, publish
from benchmarks.simulated import CHANGES_PCT, RESCAN_OF, simulated_rescan
from longhippo.backends.cpu import parallel_map
from longhippo.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.io.images.nifti import load_labels

OUTPUT = CACHE / "change"


def label(person: str, change: int) -> str:
    return f"sub-{person}{'loss' if change < 0 else 'gain'}{abs(change)}"


def measure() -> list[dict]:
    keys = [(person, change) for person in RESCAN_OF for change in CHANGES_PCT]
    cases = dict(zip(keys, parallel_map(lambda key: simulated_rescan(*key), keys), strict=True))
    people = {label(*key): [case.first, case.second] for key, case in cases.items()}
    people |= {f"sub-{person}swapped": people[label(person, -3)][::-1] for person in RESCAN_OF}
    main_job(bids_of(CACHE / "change-bids", people), OUTPUT, "--config", "chincarini2016")
    found = people_tables(OUTPUT, "change").query("structure == 'hippocampus'")
    logs, rows = (
        100 * np.log1p(found.set_index(["person", "hemi", "method"])["change_pct"].sort_index() / 100),
        [],
    )
    for person in RESCAN_OF:
        name = label(person, 0)
        outline = load_labels(OUTPUT / name / "ses-2" / "anat" / f"{name}_ses-2_seg-hippocampus_dseg.nii.gz")
        for hemi, value in HIPPOCAMPUS_INDEX.items():
            region = outline.with_data(outline.data == value)
            truth = {
                c: 100 * np.log1p(cases[person, c].true_change_pct(region) / 100) for c in CHANGES_PCT if c
            }
            for method, null in logs[name, hemi].items():
                shares = {
                    str(c): (logs[label(person, c), hemi, method] - null) / true for c, true in truth.items()
                }
                swap = logs[label(person, -3), hemi, method] + logs[f"sub-{person}swapped", hemi, method]
                rows.append({"method": method, "null": null, "swap": swap, **shares})
    return rows


def main() -> None:
    changes, rows = [change for change in CHANGES_PCT if change], []
    for method, own in pd.DataFrame(cached("change", measure)).groupby("method"):
        null = own["null"]
        still = (f"{np.sqrt((null**2).mean()):.2f}", f"{null.mean():+.2f}", f"{null.abs().mean():.2f}")
        rows.append(
            [
                f"`{method}`",
                *still,
                *(f"{own[str(c)].mean():.2f}" for c in changes),
                f"{own.swap.abs().max():.3f}",
            ]
        )
    header = (
        "method",
        "no change: RMS, %",
        "mean, %",
        "mean absolute, %",
        *(f"recovered of {c:+}%" for c in changes),
    )
    publish("change", (*header, "swapped: largest remainder, %"), rows)


if __name__ == "__main__":
    main()
