"""The group level on simulated studies: error rates, coverage, agreement with R, and growth with size."""

import io
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import cached, command, measured, publish
from benchmarks.studies import changes_of, simulated_study, write_study
from longhippo.configs.group import GroupSettings
from longhippo.group.markers import classify
from longhippo.group.rates import covariate_matrix, group_rates

STUDIES = 500
NULL, PLANTED = {"control": -1.0, "patient": -1.0}, {"control": -1.0, "patient": -3.0}
DESIGNS = {
    "2 × 30 people, 4 uneven visits": (30, 4, False),
    "2 × 8 people, 2 visits a year apart": (8, 2, True),
}
NLME = """
rows <- read.csv(file("stdin"))
fit <- nlme::lme(volume_mm3 ~ 0 + group + group:years + icv + age, rows, ~ years | participant_id)
write.csv(summary(fit)$tTable[, 1:2])
"""


def rates(volumes, design) -> pd.DataFrame:
    return group_rates(volumes, design, covariate_matrix(design, []), []).set_index("group")


def calibration(size: int, visits: int, even: bool) -> dict[str, float]:
    """The slopes and errors do not depend on the planted rates, so the null studies show coverage too."""
    tables, aucs = [], []
    for seed in range(STUDIES):
        volumes, design = simulated_study(NULL, size, visits, seed, even=even)
        tables.append(rates(volumes, design))
        aucs.append(classify(volumes, changes_of(volumes), design, GroupSettings(bootstraps=100))[0]["auc"])
    table = pd.concat(tables)
    return {
        "false": (table.p_value.dropna() < 0.05).mean(),
        "covered": ((table.rate_low < -1) & (table.rate_high > -1))[table.status == "ok"].mean(),
        "failed": (table.status != "ok").mean(),
        "auc": np.mean(aucs, axis=0),
    }


def against_r() -> dict[str, float]:
    volumes, design = simulated_study(PLANTED, 40, 5, seed=0)
    standard = (design.covariates - design.covariates.mean()) / design.covariates.std()
    rows = (
        volumes[volumes.structure != "icv"]
        .join(design.groups, on="participant_id")
        .join(standard, on="participant_id")
    )
    answer = subprocess.run(
        ["Rscript", "-e", NLME], input=rows.to_csv(), capture_output=True, text=True, check=True
    )
    theirs, ours = pd.read_csv(io.StringIO(answer.stdout), index_col=0), rates(volumes, design)
    slopes = theirs.loc[[f"group{group}:years" for group in ours.index]].to_numpy()
    gaps = np.abs(ours[["slope_mm3_per_year", "slope_error"]].to_numpy(float) / slopes - 1).max(axis=0)
    return {"slopes": gaps[0], "errors": gaps[1]}


def cost(people: int) -> dict[str, float]:
    names = ("hippocampus", "head", "body", "tail", "subiculum", "CA1", "CA2/3", "CA4/DG", "SRLM")
    series = [(hemi, name, method) for hemi in "LR" for name in names for method in ("mesh", "dbm")]
    with tempfile.TemporaryDirectory() as name:
        bids, output = Path(name, "bids"), Path(name, "out")
        write_study(bids, output, *simulated_study(PLANTED, people // 2, 5, 0, series, even=True))
        return measured(command("longhippo", bids, output, "group", "--group-column", "dx"))


def main() -> None:
    rows = []
    for name, design in DESIGNS.items():
        found = cached(f"statistics-{design[0]}", partial(calibration, *design))
        shares = (f"{found[key]:.1%}" for key in ("false", "covered", "failed"))
        rows.append([name, *shares, " / ".join(f"{value:.3f}" for value in found["auc"])])
    publish(
        "calibration",
        ("design", "p < 0.05", "rate in its interval", "not converged", "AUC: volume / slope / both"),
        rows,
    )
    gaps, small, large = (
        cached("statistics-r", against_r),
        *(cached(f"statistics-n{n}", partial(cost, n)) for n in (200, 2000)),
    )
    rows = [
        [
            "against R's nlme, largest relative difference",
            f"slopes {gaps['slopes']:.0e}, standard errors {gaps['errors']:.0e}",
        ],
        [
            "2,000 against 200 people, 5 visits, 36 series",
            f"{large['seconds']:.0f} s against {small['seconds']:.0f} s: "
            f"{large['seconds'] / small['seconds']:.1f} times, in {large['gb']:.1f} GB",
        ],
    ]
    publish("group-cost", ("what", "figure"), rows)


if __name__ == "__main__":
    main()
