"""The MMRM against R's package mmrm, on simulated trials with dropout, and on that package's example data.

Set LONGHIPPO_RSCRIPT to an Rscript that has mmrm (conda-forge: r-mmrm). This also renews the tests' fixture.
"""

import os
import zlib

import numpy as np
import pandas as pd

from benchmarks.group.against_r import by_r
from benchmarks.group.cohorts import Cohort, draw
from benchmarks.harness import ROOT, cached, publish
from longhippo.group.stats.repeated import adjusted_means
from longhippo.io.files import write_json

RSCRIPT = os.environ.get("LONGHIPPO_RSCRIPT", "Rscript")
FIXTURE = ROOT / "tests/fixtures/mmrm-by-r.json"
SIMULATED_TRIALS = 5
FORMS = {
    "unstructured": "us",
    "heterogeneous Toeplitz": "toeph",
    "heterogeneous compound symmetry": "csh",
    "compound symmetry": "cs",
}
_EXAMPLE = """
data <- mmrm::fev_data
found <- with(data, rbind(USUBJID, VISITN, as.integer(ARMCD) - 1, FEV1, FEV1_BL, SEX))
"""
# At each visit: the first arm's mean at mean covariates, then each other arm's difference from it.
_MODEL = """
rows <- read.csv(file("stdin"))[-1]
named <- setdiff(names(rows), c("person", "visit", "arm", "change"))
for (name in named) rows[[name]] <- scale(rows[[name]], mean(rows[!duplicated(rows$person), name]))[, 1]
for (name in c("person", "visit", "arm")) rows[[name]] <- factor(rows[[name]])
arms <- c("", paste0(":arm", levels(rows$arm)[-1]))
wanted <- outer(arms, levels(rows$visit), function(arm, visit) paste0("visit", visit, arm))
found <- do.call(cbind, lapply(c(%s), function(form) {
  formula <- reformulate(c("0 + visit + visit:arm", named, paste0(form, "(visit | person)")), "change")
  fit <- mmrm::mmrm(formula, rows, reml = TRUE, method = "Satterthwaite", optimizer = "nlminb")
  t(coef(summary(fit))[c(wanted), 1:3])
}))
"""


def trial_sample(seed: int):
    """Three arms, a third of whom drop out."""
    shared = {
        "years": 1.5,
        "visits": 5,
        "jitter_years": 0.04,
        "dropout": 0.35,
        "by_age": -0.05,
        "rate_sd": 1.5,
    }
    return draw(
        [Cohort(people=people, rate=rate, **shared) for people, rate in ((40, -4), (30, -3), (25, -2))], seed
    )


def simulated_trial(seed: int) -> pd.DataFrame:
    sample = trial_sample(seed)
    rows = pd.DataFrame(
        {"person": sample.person, "arm": sample.group[sample.person], "volume": sample.volumes_mm3}
    )
    rows["visit"] = rows.groupby("person").cumcount()
    rows["baseline"] = rows.groupby("person")["volume"].transform("first")
    rows["change"] = 100 * (rows.pop("volume") / rows["baseline"] - 1)
    return rows.assign(icv=sample.icv_mm3[sample.person], age=sample.age[sample.person]).query("visit > 0")


def example_trial() -> pd.DataFrame:
    """People miss visits in between here, and not only at the end."""
    columns = ["person", "visit", "arm", "change", "baseline", "sex"]
    return pd.DataFrame(by_r(pd.DataFrame(), _EXAMPLE, "", RSCRIPT), columns=columns).dropna()


def by_mmrm(table: pd.DataFrame, covariance: str) -> np.ndarray:
    """Give R's estimates, errors and df. It is slow to start, so one run fits every form."""
    name = f"mmrm-{zlib.crc32(table.to_csv().encode())}"
    found = cached(name, lambda: by_r(table, _MODEL % ", ".join(map(repr, FORMS.values())), "", RSCRIPT))
    return np.split(np.array(found), len(FORMS))[list(FORMS).index(covariance)]


def by_us(table: pd.DataFrame, covariance: str) -> np.ndarray:
    changes = table.pivot(index="person", columns="visit", values="change").to_numpy()
    people = table.groupby("person").first().drop(columns=["visit", "change"])
    arm = people.pop("arm").to_numpy(int)
    fit, _, places = adjusted_means(changes, arm, people.to_numpy(), [covariance])
    means = np.eye(len(fit.coefficients))[places.T]
    found = [fit.contrast(weights) for first, *others in means for weights in (first, *(others - first))]
    return np.array([[each.value, each.error, each.df] for each in found])


def largest_gaps() -> list[list[str]]:
    sources = {
        "mmrm's fev_data": [example_trial()],
        f"{SIMULATED_TRIALS} simulated": [simulated_trial(seed) for seed in range(SIMULATED_TRIALS)],
    }
    rows = []
    for source, tables in sources.items():
        for covariance in FORMS:
            gaps = [np.abs(by_us(table, covariance) / by_mmrm(table, covariance) - 1) for table in tables]
            rows.append([source, covariance, *(f"{gap:.3%}" for gap in np.vstack(gaps).max(axis=0))])
    return rows


def main() -> None:
    header = ("trial", "covariance", "estimates", "errors", "degrees of freedom")
    publish("against-mmrm", header, cached("against-mmrm", largest_gaps))
    write_json(
        FIXTURE, {covariance: by_mmrm(simulated_trial(0), covariance).round(6) for covariance in FORMS}
    )


if __name__ == "__main__":
    main()
