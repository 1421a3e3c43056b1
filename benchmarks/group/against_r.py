"""The mixed model against R's nlme and lmerTest, on OASIS-2's real table and on simulated ones.

R gets the raw volumes, and does every step itself: the divisor, the fit and the delta method.
"""

import io
import subprocess
import tempfile

import numpy as np
import pandas as pd

from benchmarks.group.cohorts import Cohort, draw
from benchmarks.harness import DATA, cached, publish
from longhippo.group.stats.lines import fit_lines
from longhippo.group.stats.rates import fit_rates, slope_differences

SIMULATED_TABLES = 10
_PREPARE = """
rows <- read.csv(file("stdin"))
rows$group <- factor(rows$group)
people <- rows[!duplicated(rows$person), ]
visits <- split(rows, rows$person)
first <- sapply(visits, function(one) coef(lm(volume ~ years, one))[1])
followed <- sapply(visits, function(one) diff(range(one$years)) >= 90 / 365.25)
for (name in c("icv", "age"))
  rows[[name]] <- (rows[[name]] - mean(people[[name]][followed])) / sd(people[[name]])
people <- rows[!duplicated(rows$person), ]
rows$scaled <- 100 * rows$volume / exp(predict(lm(log(first) ~ group + icv + age, people), rows))
groups <- levels(rows$group)
for (g in groups) rows[[paste0("in", g)]] <- as.numeric(rows$group == g)
fixed <- scaled ~ 0 + group + icv + age + group:years + icv:years + age:years

# Each group's rate, then its difference from the first group's: the values and their gradients.
rates <- function(beta) {
  found <- lapply(groups, function(g) {
    level <- paste0("group", g)
    slope <- paste0(level, ":years")
    gradient <- 0 * beta
    gradient[c(slope, level)] <- 100 * c(1, -beta[slope] / beta[level]) / beta[level]
    c(100 * beta[slope] / beta[level], gradient)
  })
  c(found, lapply(found[-1], function(one) one - found[[1]]))
}
tight <- lme4::lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
"""
# lme4 has one variance of noise, so only nlme can fit the whole model. Its df are not Satterthwaite's.
NLME = """
library(nlme)
blocks <- lapply(groups, function(g) pdSymm(as.formula(sprintf("~ 0 + in%s + in%s:years", g, g))))
control <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, allow.n.lt.q = TRUE)
noise <- varIdent(form = ~ 1 | group)
fit <- lme(fixed, rows, list(person = pdBlocked(blocks)), weights = noise, control = control)
found <- sapply(rates(fixef(fit)), function(one) c(one[1], sqrt(one[-1] %*% vcov(fit) %*% one[-1]), NA))
"""
LMER_SHARED = """
fit <- lmerTest::lmer(update(fixed, . ~ . + (years | person)), rows, control = tight)
found <- sapply(rates(lme4::fixef(fit)), function(one) {
  test <- lmerTest::contest1D(fit, one[-1])
  c(one[1], test[["Std. Error"]], test$df)
})
"""
# With no covariates the groups share nothing, so lmerTest can fit them one by one; Welch's rule joins them.
LMER_APART = """
found <- sapply(split(rows, rows$group), function(visits) {
  fit <- lmerTest::lmer(volume ~ years + (years | person), visits, control = tight)
  beta <- lme4::fixef(fit)
  test <- lmerTest::contest1D(fit, 100 * c(-beta[2] / beta[1], 1) / beta[1])
  c(100 * beta[2] / beta[1], test[["Std. Error"]], test$df)
})
found <- cbind(found, apply(found[, -1, drop = FALSE], 2, function(one) {
  variances <- c(one[2], found[2, 1])^2
  c(one[1] - found[1, 1], sqrt(sum(variances)), sum(variances)^2 / sum(variances^2 / c(one[3], found[3, 1])))
}))
"""
LMER_MM3 = """
fit <- lmerTest::lmer(volume ~ group * years + icv + age + (years | person), rows, control = tight)
found <- t(coef(summary(fit))[paste0("group", groups[-1], ":years"), 1:3, drop = FALSE])
"""
MODELS = {
    "the whole model; nlme": NLME,
    "with no covariates; lmerTest": LMER_APART,
    "with shared variances; lmerTest": LMER_SHARED,
    "of `p_slope_mm3`; lmerTest": LMER_MM3,
}


def oasis_table() -> pd.DataFrame:
    """The volume is the whole brain's, in cm³: the table has no hippocampus."""
    visits = pd.read_csv(DATA / "oasis2/visits.csv")
    first = visits.groupby("Subject ID").transform("first")
    return pd.DataFrame(
        {
            "person": pd.factorize(visits["Subject ID"])[0],
            "group": visits["Group"].map({"Nondemented": 0, "Converted": 1, "Demented": 2}),
            "years": visits["MR Delay"] / 365.25,
            "volume": visits["nWBV"] * first["eTIV"],
            "icv": first["eTIV"],
            "age": first["Age"],
        }
    )


def simulated_table(seed: int) -> pd.DataFrame:
    controls = Cohort(people=40, rate=-1, years=4, visits=5, dropout=0.2, by_age=-0.1)
    patients = Cohort(people=25, rate_sd=2, size_mm3=2700, age=76, visits=4, dropout=0.4, by_age=-0.1)
    sample = draw([controls, patients], seed)
    people = pd.DataFrame({"group": sample.group, "icv": sample.icv_mm3, "age": sample.age})
    visits = pd.DataFrame({"person": sample.person, "years": sample.years, "volume": sample.volumes_mm3})
    return visits.join(people, on="person")


def by_r(table: pd.DataFrame, model: str, prepare: str = _PREPARE, rscript: str = "Rscript") -> np.ndarray:
    """A row of estimate, error and df for each quantity."""
    script = f"{prepare}{model}\nwrite.table(t(found), row.names = FALSE, col.names = FALSE)"
    # `Rscript -e` takes short scripts only.
    with tempfile.NamedTemporaryFile("w", suffix=".R") as file:
        file.write(script)
        file.flush()
        answer = subprocess.run([rscript, file.name], input=table.to_csv(), capture_output=True, text=True)
    if answer.returncode:
        raise RuntimeError(answer.stderr)
    return pd.read_csv(io.StringIO(answer.stdout), sep=" ", header=None).to_numpy(float)


def by_us(table: pd.DataFrame, model: str) -> np.ndarray:
    lines = fit_lines(*(table[name].to_numpy() for name in ("person", "years", "volume")))
    people = table.groupby("person").first()
    group = people["group"].to_numpy()
    covariates = people[[] if model == LMER_APART else ["icv", "age"]].to_numpy(float)
    if model == LMER_MM3:
        found = slope_differences(lines, group, covariates)
    else:
        fit = fit_rates(
            lines, group, covariates, cells=0 * group if model == LMER_SHARED else None, repair=False
        )
        found = [fit.rate(number) for number in range(group.max() + 1)]
        found += [fit.difference(number, 0) for number in range(1, group.max() + 1)]
    return np.array([[each.value, each.error, each.df] for each in found])


def gaps(table: pd.DataFrame, model: str) -> np.ndarray:
    """The largest relative differences of estimates (against their error), of errors and of df."""
    ours = by_us(table, model)
    theirs = by_r(table, model)
    return (np.abs(ours - theirs) / theirs[:, [1, 1, 2]]).max(axis=0)


def largest_gaps() -> list[list[str]]:
    sources = {
        "OASIS-2": [oasis_table()],
        f"{SIMULATED_TABLES} simulated": [simulated_table(seed) for seed in range(SIMULATED_TABLES)],
    }
    rows = []
    for source, tables in sources.items():
        for name, model in MODELS.items():
            largest = np.max([gaps(table, model) for table in tables], axis=0)
            rows.append([source, name, *("" if np.isnan(gap) else f"{gap:.2%}" for gap in largest)])
    return rows


def main() -> None:
    header = ("table", "model; peer", "estimates, of their error", "errors", "degrees of freedom")
    publish("against-r", header, cached("against-r", largest_gaps))


if __name__ == "__main__":
    main()
