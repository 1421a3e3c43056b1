"""Whether the group level's tests, intervals and trial sizes keep their word, on simulated studies."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks.group.cohorts import MEAN_AGE, Cohort, Sample, draw
from benchmarks.harness import cached, publish
from longhippo.configs.group import GroupSettings
from longhippo.group.stats.mixed import Estimate
from longhippo.group.stats.rates import NoEstimateError, fit_rates, slope_differences
from longhippo.group.stats.trial import Trial, people_per_arm, plan_trials, rate_variance
from longhippo.group.stats.voxelwise import voxel_tests

STUDIES = 2000
USUAL = Cohort()
PAIR = Cohort(people=8, visits=2, years=1, jitter_years=0)
YEARLY = Cohort(years=4, visits=5, rate_sd=1.5)
TWICE = Cohort(visits=2, rate_sd=0.5, intervals=True)
NULL_DESIGNS = {
    "nothing": (USUAL, USUAL),
    "size: 3,600 and 2,700 mm³": (Cohort(size_mm3=3600), Cohort(size_mm3=2700)),
    "age: 8 years, at 0.1 points a year": (Cohort(age=68, by_age=-0.1), Cohort(age=76, by_age=-0.1)),
    "spread of rates: SD 0.5 and 2": (Cohort(rate_sd=0.5), Cohort(rate_sd=2)),
    "follow-up: 5 visits in 4 years, and 2 in 1": (Cohort(years=4, visits=5), Cohort(years=1, visits=2)),
    "dropout: none, and half at random": (USUAL, Cohort(dropout=0.5)),
    "dropout: none, and the smaller half": (USUAL, Cohort(dropout=0.5, small_leave=True)),
    "people: 120 and 12": (Cohort(people=120), Cohort(people=12)),
    "people and spread: 120 at SD 0.7, and 15 at SD 2": (
        Cohort(people=120, rate_sd=0.7),
        Cohort(people=15, rate_sd=2),
    ),
    "all of these at once": (
        Cohort(people=120, size_mm3=3600, age=68, by_age=-0.1, rate_sd=0.7, years=4, visits=5),
        Cohort(people=30, size_mm3=2700, age=76, by_age=-0.1, rate_sd=2, noise_pct=1.5, dropout=0.4),
    ),
    "nothing; 8 people each, with 2 visits": (PAIR, PAIR),
    "nothing; heavy tails, and noise that varies by person": 2
    * (Cohort(heavy_tails=True, noise_spread=0.5),),
    "follow-up: 4 and 2 years, of a loss that compounds": (
        Cohort(years=4, visits=5, compounding=True),
        Cohort(compounding=True),
    ),
    "dropout: none, and the sicker half": (YEARLY, replace(YEARLY, dropout=0.5, sick_leave=True)),
    "2 visits: after 2 years, and sooner in the sicker; with intervals": (
        TWICE,
        replace(TWICE, two_kinds=True),
    ),
    "the same, with no intervals": (
        replace(TWICE, intervals=False),
        replace(TWICE, two_kinds=True, intervals=False),
    ),
}
EFFECTS = {"by_age": -0.1, "by_marker": -0.4, "by_carrier": -0.6}
EFFECT_DESIGNS = {
    "one group of 80": (Cohort(people=80, **EFFECTS),),
    "one group of 20, with 2 visits": (Cohort(people=20, visits=2, **EFFECTS),),
    "three groups that differ in everything": (
        Cohort(people=90, rate=-1, rate_sd=0.7, size_mm3=3600, age=68, years=4, visits=5, **EFFECTS),
        Cohort(people=50, rate=-2.5, size_mm3=3100, marker=0.5, dropout=0.2, **EFFECTS),
        Cohort(people=25, rate=-4, rate_sd=2, size_mm3=2700, age=76, marker=1, dropout=0.4, **EFFECTS),
    ),
}
CONTROLS = Cohort(people=120, rate=-1, rate_sd=0.7, years=3, visits=4)
PATIENTS = Cohort(people=120, rate=-4, rate_sd=1.5, size_mm3=2700, noise_pct=1.5, years=3, visits=4)
TWO_SIDED = GroupSettings(sides=2, relative_to_reference=False)
PLANS = {
    "1 year, 2 visits": (Trial(1, 2, 0), GroupSettings(), 120),
    "4 years, 5 visits": (Trial(4, 5, 0), GroupSettings(), 120),
    "2 years, 5 visits, 30% dropout": (Trial(2, 5, 0.3), GroupSettings(), 120),
    "1.5 years, 3 visits, 20% dropout; two-sided, all loss": (Trial(1.5, 3, 0.2), TWO_SIDED, 120),
    "2 years, 3 visits; 90% power, 60% slowing": (Trial(2, 3, 0), GroupSettings(power=0.9, slowing=0.6), 120),
    "2 years, 3 visits, from a study of 25 a group": (Trial(2, 3, 0), GroupSettings(), 25),
}
WEIGHT_DESIGNS = {
    "all scans are equally noisy": Cohort(noise_pct=1.5),
    "noise varies by person": Cohort(noise_pct=1.5, noise_spread=0.6),
    "and those who lose more are noisier (r = 0.5)": Cohort(
        noise_pct=1.5, noise_spread=0.6, noisy_decline=0.5
    ),
}


def holds(estimate: Estimate, truth: float) -> bool:
    return estimate.low <= truth <= estimate.high


def true_rate(cohort: Cohort, sample: Sample, with_effects: bool = False) -> float:
    """At the mean covariates of those who were followed, or nearly so where the loss compounds."""
    followed = sample.lines.followed
    rate = cohort.rate + cohort.by_age * (sample.age[followed].mean() - MEAN_AGE)
    if with_effects:
        rate += cohort.by_marker * sample.marker[followed].mean()
        rate += cohort.by_carrier * sample.carrier[followed].mean()
    return rate


def null_design(cohorts: tuple[Cohort, Cohort], number: int) -> dict[str, float]:
    false = []
    false_mm3 = []
    covered = []
    failed = 0
    for seed in range(STUDIES):
        sample = draw(cohorts, (1, number, seed))
        try:
            fit = fit_rates(sample.lines, sample.group, sample.covariates)
            in_mm3 = slope_differences(sample.lines, sample.group, sample.covariates)[0]
        except NoEstimateError:
            failed += 1
            continue
        false.append(fit.difference(1, 0).p_value < 0.05)
        false_mm3.append(in_mm3.p_value < 0.05)
        covered += [holds(fit.rate(group), true_rate(own, sample)) for group, own in enumerate(cohorts)]
    return {"false": np.mean(false), "mm3": np.mean(false_mm3), "rates": np.mean(covered), "failed": failed}


def effect_design(cohorts: tuple[Cohort, ...], number: int) -> dict[str, float]:
    """Each predictor is tested with the other as a covariate."""
    covered: dict[str, list[bool]] = {"rates": [], "contrasts": [], "marker": [], "carrier": []}
    for seed in range(STUDIES):
        sample = draw(cohorts, (2, number, seed))
        predictors = np.column_stack([sample.marker, sample.carrier])
        try:
            fit = fit_rates(sample.lines, sample.group, sample.covariates, predictors)
        except NoEstimateError:
            continue
        covered["marker"].append(holds(fit.effect(2), EFFECTS["by_marker"]))
        covered["carrier"].append(holds(fit.effect(3), EFFECTS["by_carrier"]))
        for group, own in enumerate(cohorts):
            covered["rates"].append(holds(fit.rate(group), true_rate(own, sample, with_effects=True)))
            for against, other in enumerate(cohorts[:group]):
                covered["contrasts"].append(holds(fit.difference(group, against), own.rate - other.rate))
    shares = {name: np.mean(own) for name, own in covered.items() if own}
    return shares | {"failed": STUDIES - len(covered["marker"])}


def trial_succeeds(trial: Trial, people: int, gain: float, settings: GroupSettings, seed: tuple) -> list:
    """By the ordinary mixed model, which the plan assumes, and by ours, which allows for sicker dropouts."""
    arm = replace(
        PATIENTS,
        people=people,
        years=trial.years,
        visits=trial.n_visits,
        dropout=trial.dropout,
        jitter_years=0,
    )
    sample = draw((arm, replace(arm, rate=arm.rate + gain)), seed)
    successes = []
    for repair in (False, True):
        found = fit_rates(sample.lines, sample.group, sample.covariates, repair=repair).difference(1, 0)
        successes.append(found.value > 0 and found.p_value < 2 * settings.alpha / settings.sides)
    return successes


def planned_trials(trial: Trial, settings: GroupSettings, people: int, number: int) -> dict[str, float]:
    """Each study plans a trial, which is then run at that size on new people."""
    reference = 0 if settings.relative_to_reference else None
    loss = (CONTROLS.rate if settings.relative_to_reference else 0) - PATIENTS.rate
    variance, _ = rate_variance(trial, PATIENTS.rate_sd**2, PATIENTS.noise_pct**2)
    true_size = people_per_arm(np.array(loss / np.sqrt(variance)), settings)
    sizes = []
    covered = []
    successes = []
    for seed in range(STUDIES):
        sample = draw([replace(own, people=people) for own in (CONTROLS, PATIENTS)], (3, number, seed))
        fit = fit_rates(sample.lines, sample.group, sample.covariates)
        plan = plan_trials(fit, 1, reference, [trial], settings)
        size = int(plan.size[0])
        sizes.append(size)
        covered.append(plan.low[0] <= true_size and not plan.high[0] < true_size)
        successes.append(trial_succeeds(trial, size, settings.slowing * loss, settings, (4, number, seed)))
    ordinary, ours = np.mean(successes, axis=0)
    return {"size": np.median(sizes), "covered": np.mean(covered), "ordinary": ordinary, "ours": ours}


def weighted_rate(sample: Sample) -> Estimate:
    """DerSimonian and Laird's mean of people's rates, by intervals that are exactly right."""
    lines = sample.lines
    rates = 100 * lines.slope / lines.intercept
    variances = (sample.noise_pct / lines.spread) ** 2
    weights = 1 / variances
    excess = weights @ (rates - np.average(rates, weights=weights)) ** 2 - (len(rates) - 1)
    between = max(excess / (weights.sum() - weights @ weights / weights.sum()), 0)
    weights = 1 / (between + variances)
    mean = np.average(rates, weights=weights)
    error = np.sqrt(np.average((rates - mean) ** 2, weights=weights) / (len(rates) - 1))
    return Estimate(mean, error, len(rates) - 1)


def weighting(cohort: Cohort, number: int) -> dict[str, dict[str, float]]:
    found: dict[str, list[Estimate]] = {"plain": [], "weighted": []}
    for seed in range(STUDIES):
        sample = draw([cohort], (5, number, seed))
        found["plain"].append(fit_rates(sample.lines, sample.group, sample.covariates).rate(0))
        found["weighted"].append(weighted_rate(sample))
    return {
        name: {
            "rms": np.sqrt(np.mean([(each.value - cohort.rate) ** 2 for each in own])),
            "covered": np.mean([holds(each, cohort.rate) for each in own]),
        }
        for name, own in found.items()
    }


def null_maps(sizes: tuple[int, int], spread: float, older_years: float) -> dict[str, float]:
    """Smooth maps of 200 voxels, in which age acts on every voxel and the group on none."""
    members = np.repeat([False, True], sizes)
    adjusted = []
    unadjusted = []
    for seed in range(STUDIES):
        random = np.random.default_rng((6, *sizes, seed))
        age = random.normal(older_years * members, 6)
        noise = ndimage.gaussian_filter1d(random.normal(size=(len(age), 200)), 2, axis=1, mode="wrap")
        maps = noise / noise.std() * np.where(members, spread, 1)[:, None] + 0.1 * age[:, None]
        maps = maps.astype(np.float32)
        adjusted.append(voxel_tests(maps, members, 200, age[:, None]).p_fwe.min() < 0.05)
        unadjusted.append(voxel_tests(maps, members, 200).p_fwe.min() < 0.05)
    return {"adjusted": np.mean(adjusted), "unadjusted": np.mean(unadjusted)}


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def publish_nulls() -> None:
    rows = []
    for number, (name, cohorts) in enumerate(NULL_DESIGNS.items()):
        found = cached(f"calibration-null-{number}", partial(null_design, cohorts, number))
        rows.append([name, *(percent(found[key]) for key in ("false", "mm3", "rates")), found["failed"]])
    header = (
        "the groups differ in",
        "`p_value` < 0.05",
        "`p_slope_mm3` < 0.05",
        "rate in its interval",
        "no fit",
    )
    publish("calibration", header, rows)


def publish_effects() -> None:
    rows = []
    for number, (name, cohorts) in enumerate(EFFECT_DESIGNS.items()):
        found = cached(f"calibration-effect-{number}", partial(effect_design, cohorts, number))
        shares = [percent(found.get(key)) for key in ("rates", "contrasts", "marker", "carrier")]
        rows.append([name, *shares, found["failed"]])
    publish("coverage", ("design", "rates", "contrasts", "a number's effect", "a category's", "no fit"), rows)


def publish_trials() -> None:
    rows = []
    for number, (name, plan) in enumerate(PLANS.items()):
        found = cached(f"calibration-plan-{number}", partial(planned_trials, *plan, number))
        shares = map(percent, (plan[1].power, found["ordinary"], found["ours"], found["covered"]))
        rows.append([name, f"{found['size']:.0f}", *shares])
    header = (
        "trial",
        "median size of an arm",
        "power planned",
        "reached by an ordinary mixed model",
        "by `lme.tsv`",
        "true size in its interval",
    )
    publish("trials", header, rows)


def publish_weights() -> None:
    rows = []
    for number, (name, cohort) in enumerate(WEIGHT_DESIGNS.items()):
        found = cached(f"calibration-weights-{number}", partial(weighting, cohort, number))
        cells = [f"{found[kind]['rms']:.2f}; {found[kind]['covered']:.1%}" for kind in ("plain", "weighted")]
        rows.append([name, *cells])
    publish("weights", ("design", "ours: RMS error; rate in its interval", "weighted"), rows)


def publish_maps() -> None:
    designs = {
        "30 and 30 people, 8 years apart": ((30, 30), 1, 8),
        "45 and 15 people, 8 years apart, the 15 with twice the SD": ((45, 15), 2, 8),
    }
    rows = []
    for number, (name, design) in enumerate(designs.items()):
        found = cached(f"calibration-maps-{number}", partial(null_maps, *design))
        rows.append([name, percent(found["adjusted"]), percent(found["unadjusted"])])
    publish("null-maps", ("design", "any voxel passes, with age as a covariate", "without"), rows)


def main() -> None:
    publish_nulls()
    publish_effects()
    publish_trials()
    publish_maps()
    publish_weights()


if __name__ == "__main__":
    main()
