"""Whether the MMRM, the baseline's comparison and the norms keep their word, on simulated studies."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from benchmarks.group.calibration import STUDIES, holds, percent
from benchmarks.group.cohorts import Cohort, Sample, draw
from benchmarks.harness import cached, publish
from longhippo.group.stats.norms import fit_curve
from longhippo.group.stats.regression import GroupMeans
from longhippo.group.stats.repeated import adjusted_means

ARM = Cohort(visits=4, years=3, jitter_years=0, rate_sd=1.5)
DESIGNS = {
    "nothing": (ARM, ARM),
    "dropout: a fifth at random, and the sicker half": (
        replace(ARM, dropout=0.2),
        replace(ARM, dropout=0.5, sick_leave=True),
    ),
    "people: 90 and 30, of whom 40% drop out": (
        replace(ARM, people=90),
        replace(ARM, people=30, dropout=0.4),
    ),
}
REFERENCES = {
    "30 controls": Cohort(people=30, by_age=-0.1),
    "150 controls, of whom 40% drop out": Cohort(people=150, by_age=-0.1, years=4, visits=5, dropout=0.4),
}


def by_visit(sample: Sample) -> np.ndarray:
    """Give the volumes as (person, visit), with NaN for a missed one."""
    volumes = np.full((len(sample.group), ARM.visits), np.nan)
    volumes[sample.person, np.rint(sample.years).astype(int)] = sample.volumes_mm3
    return volumes


def null_trials(cohorts: tuple[Cohort, Cohort], number: int) -> dict[str, float]:
    found = {"mmrm": [], "means": [], "baseline": []}
    for seed in range(STUDIES):
        sample = draw(cohorts, (7, number, seed))
        volumes = by_visit(sample)
        changes = 100 * (volumes[:, 1:] / volumes[:, :1] - 1)
        seen = np.isfinite(changes).any(axis=1)
        covariates = np.column_stack([volumes[:, 0], sample.covariates])
        fit, _, places = adjusted_means(changes[seen], sample.group[seen], covariates[seen])
        first, second = np.eye(len(fit.coefficients))[places[:, -1]]
        found["mmrm"].append(fit.contrast(second - first).p_value < 0.05)
        found["means"] += [holds(fit.contrast(arm), ARM.rate * ARM.years) for arm in (first, second)]
        baseline = GroupMeans(volumes[:, 0], sample.group, sample.covariates).contrast(1, 0)
        found["baseline"].append(baseline.p_value < 0.05)
    return {name: np.mean(flags) for name, flags in found.items()}


def low_controls(cohort: Cohort, number: int) -> dict[str, float]:
    """Fit norms to one cohort, and score both it and another."""
    found = {}
    for seed in range(STUDIES // 4):
        measured = []
        for sample in (draw([cohort], (8, number, seed, draw_number)) for draw_number in range(2)):
            lines = sample.lines
            traits = {"age": sample.age, "sex": sample.carrier, "head_mm3": sample.icv_mm3}
            with np.errstate(all="ignore"):
                rates = np.where(lines.followed, 100 * lines.slope / lines.intercept, np.nan)
            measured.append(
                ({"volume": lines.intercept, "rate": rates}, traits | {"spread": lines.spread**2})
            )
        (values, traits), (new_values, new_traits) = measured
        for measure in values:
            components = (cohort.rate_sd**2, cohort.noise_pct**2 * (measure == "rate"))
            curve, z = fit_curve(("L", "hippocampus", "dbm", measure), values[measure], traits, components)
            for who, scores in (("reference", z), ("new", curve.z(new_values[measure], new_traits))):
                found.setdefault(f"{measure} {who}", []).extend(
                    special.ndtr(scores[np.isfinite(scores)]) < 0.05
                )
    return {name: np.mean(flags) for name, flags in found.items()}


def main() -> None:
    body = [
        [name, *map(percent, cached(f"null-trials-{number}", partial(null_trials, cohorts, number)).values())]
        for number, (name, cohorts) in enumerate(DESIGNS.items())
    ]
    header = ("MMRM's last visit: p < 0.05", "an arm's mean in its interval", "baseline volumes: p < 0.05")
    publish("null-trials", ("the arms differ in", *header), body)
    body = [
        [name, *map(percent, cached(f"norms-{number}", partial(low_controls, cohort, number)).values())]
        for number, (name, cohort) in enumerate(REFERENCES.items())
    ]
    header = ("their own volumes", "new people's", "their own rates", "new people's")
    publish("norms", ("under the 5th centile of", *header), body)


if __name__ == "__main__":
    main()
