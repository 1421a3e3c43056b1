"""What --config trial costs in precision and time against the default, and whether `atrophy` agrees with it.

Each person's baseline is a real scan. The three follow-ups are their real rescan, with a known loss and new
noise, so they share its head position and its own noise.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import CACHE, bids_of, cached, command, measured, people_tables, publish, read_tsv
from benchmarks.simulated import RESCAN_OF, simulated_rescan
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX
from longhippo.simulate.differences import Differences, with_differences

FOLDER = CACHE / "trial"
BIDS = FOLDER / "bids"
LOSS_AT = {"ses-2": 0, "ses-3": -3, "ses-4": -6}
NOISE = Differences(noise=0.03)
METHODS = ("dbm", "olm-acm", "mesh")


def scans_of(person: str) -> list[Path]:
    sources = [
        simulated_rescan(person, 0).first,
        *(simulated_rescan(person, loss).second for loss in LOSS_AT.values()),
    ]
    random = np.random.default_rng(int(person))
    return [
        write_image(
            FOLDER / f"{person}-{visit}.nii.gz", with_differences(load_scan(path).image, NOISE, random)
        )
        for visit, path in enumerate(sources)
    ]


def cpu_seconds(output: str, *words: str) -> float:
    job = command("longhippo", BIDS, FOLDER / output, "participant", "--nprocs", 1, *words)
    return measured(job)["cpu_seconds"]


def run_both() -> dict[str, float]:
    """Measure everyone both ways, and time one person, whose last visit comes late under trial."""
    for output in ("default", "trial", "pair"):
        shutil.rmtree(FOLDER / output, ignore_errors=True)
    bids_of(BIDS, {f"sub-{person}": scans_of(person) for person in RESCAN_OF})
    *others, timed = RESCAN_OF
    cpu_seconds("default", "--participant-label", *others)
    cpu_seconds("trial", "--config", "trial", "--participant-label", *others)
    one = ("--participant-label", timed)
    return {
        "default, four visits": cpu_seconds("default", *one),
        "`trial`, the first three visits": cpu_seconds(
            "trial", "--config", "trial", *one, "--session-label", "1", "2", "3"
        ),
        "`trial`, adding the fourth": cpu_seconds("trial", "--config", "trial", *one),
        "default, two visits": cpu_seconds("pair", *one, "--session-label", "1", "4"),
    }


def hippocampi(person: str, session: str) -> Path:
    return FOLDER / f"trial/sub-{person}/{session}/anat/sub-{person}_{session}_seg-hippocampus_dseg.nii.gz"


def by_the_tool() -> list[dict]:
    """Measure the pair of ses-3 with `atrophy`, in the baseline's label map."""
    rows = []
    for person in RESCAN_OF:
        scans = [FOLDER / f"{person}-{visit}.nii.gz" for visit in (0, 2)]
        out = FOLDER / f"tool-{person}"
        measured(
            command(
                "longhippo-tools", "atrophy", *scans, "--labels", hippocampi(person, "ses-1"), "--out", out
            )
        )
        changes = read_tsv(out / "change.tsv").set_index("label").change_pct
        rows += [
            {"person": f"sub-{person}", "hemi": hemi, "tool": changes[label]}
            for hemi, label in HIPPOCAMPUS_INDEX.items()
        ]
    return rows


def truths() -> list[dict]:
    rows = []
    for person in RESCAN_OF:
        labels = load_labels(hippocampi(person, "ses-2"))
        for session, loss in LOSS_AT.items():
            for hemi, label in HIPPOCAMPUS_INDEX.items():
                truth = simulated_rescan(person, loss).true_change_pct(labels.with_data(labels.data == label))
                rows.append({"person": f"sub-{person}", "session_id": session, "hemi": hemi, "truth": truth})
    return rows


def rms(values: pd.Series) -> str:
    return f"{np.sqrt(np.mean(np.square(values))):.2f}"


def precision(rows: pd.DataFrame) -> dict[str, str]:
    """`rows` are one configuration's changes from baseline, with the hippocampus's truth."""
    whole = rows[rows.structure == "hippocampus"]
    figures = {}
    for method in METHODS:
        found = whole[whole.method == method]
        figures[f"`{method}`: RMS error, points"] = rms(found.change_pct - found.truth)
    dbm = whole[whole.method == "dbm"]
    steps = (
        dbm.assign(error=dbm.change_pct - dbm.truth)
        .sort_values("session_id")
        .groupby(["person", "hemi"])
        .error.diff()
    )
    parts = rows[(rows.method == "dbm") & (rows.structure != "hippocampus") & (rows.session_id == "ses-2")]
    holds = dbm.truth.between(dbm.change_low, dbm.change_high)
    return figures | {
        "`dbm`: RMS error between follow-ups, points": rms(steps.dropna()),
        "`dbm`: fraction detected": f"{np.polyfit(dbm.truth, dbm.change_pct, 1)[0]:.2f}",
        "`dbm`: median 95% interval, points": f"±{(dbm.change_high - dbm.change_low).median() / 2:.2f}",
        "`dbm`: truth in the interval": f"{holds.sum()} of {len(holds)}",
        "`dbm`, all other structures with no loss: RMS, %": rms(parts.change_pct.dropna()),
    }


def main() -> None:
    seconds = cached("trial-runs", run_both)
    truth = pd.DataFrame(cached("trial-truths", truths))
    default, trial = (
        people_tables(FOLDER / name, "desc-frombaseline_change").merge(truth, how="left")
        for name in ("default", "trial")
    )
    figures = precision(default), precision(trial)
    publish(
        "trial-precision",
        ("change from baseline", "default", "`trial`"),
        [[name, *(found[name] for found in figures)] for name in figures[0]],
    )

    whole = "structure == 'hippocampus' and method == 'dbm'"
    revised = default.query(whole).change_pct - trial.query(whole).change_pct
    pair = trial.query(f"{whole} and session_id == 'ses-3'").merge(
        pd.DataFrame(cached("trial-tool", by_the_tool))
    )
    gaps = {
        "the default on four visits": revised,
        "`longhippo-tools atrophy` on that pair": pair.tool - pair.change_pct,
    }
    header = ("`dbm` under `trial`, against", "mean difference, points", "RMS", "largest")
    publish(
        "trial-agreement",
        header,
        [[name, f"{gap.mean():+.2f}", rms(gap), f"{gap.abs().max():.2f}"] for name, gap in gaps.items()],
    )
    publish(
        "trial-cost",
        ("run", "CPU time over that of two visits"),
        [[name, f"{value / seconds['default, two visits']:.2f}"] for name, value in seconds.items()],
    )


if __name__ == "__main__":
    main()
