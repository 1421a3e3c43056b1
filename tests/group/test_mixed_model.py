"""The mixed model and the trial sizes, on arrays."""

import shutil

import numpy as np
import pytest
from scipy import stats

from benchmarks.group import against_r
from benchmarks.group.cohorts import Cohort, draw
from longhippo.configs.group import GroupSettings
from longhippo.group.stats import mixed
from longhippo.group.stats.bias import bias_intercept
from longhippo.group.stats.lines import independent_columns
from longhippo.group.stats.rates import NoEstimateError, fit_rates, slope_differences
from longhippo.group.stats.reml import Solution, Stratum
from longhippo.group.stats.trial import Trial, plan_trials, rate_variance


def fitted(cohorts, seed=0):
    sample = draw(cohorts, seed)
    return fit_rates(sample.lines, sample.group, sample.covariates)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="no R")
@pytest.mark.parametrize("model", [against_r.NLME, against_r.LMER_APART], ids=["nlme", "lmerTest"])
def test_estimates_errors_and_degrees_of_freedom_are_those_of_r(model):
    assert np.nanmax(against_r.gaps(against_r.simulated_table(0), model)) < 0.005


def test_the_derivatives_match_finite_differences():
    sample = draw(2 * [Cohort(people=10, dropout=0.4)], 0)
    design = np.column_stack([np.eye(2)[sample.group], sample.age - 72])
    lines = sample.lines.divided(34)
    strata = [
        Stratum(lines.of(own), design[own], design[own]) for own in np.eye(2, dtype=bool)[:, sample.group]
    ]
    variances = np.array([[80, -2, 1, 1.2], [100, 1, 2, 0.8]])
    here = Solution(strata, variances)
    for index, step in enumerate(1e-5 * np.eye(8).reshape(8, 2, 4)):
        up = Solution(strata, variances + step)
        down = Solution(strata, variances - step)
        assert (up.deviance - down.deviance) / 2e-5 == pytest.approx(
            here.derivatives.gradient[index], abs=1e-6
        )
        assert np.allclose((up.derivatives.gradient - down.derivatives.gradient) / 2e-5, here.hessian[index])
        assert np.allclose(
            (up.covariance - down.covariance) / 2e-5, here.covariance_factors[index] @ here.covariance
        )


@pytest.mark.parametrize("visits", [2, 3])
def test_with_even_visits_the_tests_are_welchs_and_students(visits):
    cohorts = [Cohort(people=n, rate_sd=sd, visits=visits, jitter_years=0) for n, sd in ((12, 1.5), (7, 3))]
    sample = draw(cohorts, 2)
    lines = sample.lines
    none = sample.covariates[:, :0]
    parts = [lines.of(sample.group == group) for group in (1, 0)]
    ratios = [own.slope.mean() / own.intercept.mean() for own in parts]
    linearised = [
        ratio + (own.slope - ratio * own.intercept) / own.intercept.mean()
        for own, ratio in zip(parts, ratios, strict=True)
    ]
    welch = stats.ttest_ind(*linearised, equal_var=False)
    ours = fit_rates(lines, sample.group, none).difference(1, 0)
    assert (ours.p_value, ours.df) == pytest.approx((welch.pvalue, welch.df), rel=0.005)
    student = stats.ttest_ind(*(own.slope for own in parts))
    in_mm3 = slope_differences(lines, sample.group, none)[0]
    assert (in_mm3.p_value, in_mm3.df) == pytest.approx((student.pvalue, 17), rel=0.005)


@pytest.mark.parametrize("seed", range(4))
def test_people_seen_once_add_no_degrees_of_freedom_to_a_rate(seed):
    sample = draw([Cohort(people=40, visits=2, dropout=0.85, small_leave=True)], seed)
    assert fit_rates(sample.lines, sample.group, sample.covariates[:, :0]).rate(0).df <= 5


def test_groups_that_differ_in_all_but_the_rate_are_seldom_told_apart():
    cohorts = [
        Cohort(size_mm3=3600, age=68, by_age=-0.1, rate_sd=0.6, years=4, visits=5),
        Cohort(people=15, size_mm3=2700, age=76, by_age=-0.1, rate_sd=2, dropout=0.4),
    ]
    p_values = [fitted(cohorts, seed).difference(1, 0).p_value for seed in range(150)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_volumes_with_no_noise_give_the_planted_rate():
    fit = fitted([Cohort(people=10, rate=rate, rate_sd=0, noise_pct=0) for rate in (-1, -3)])
    assert (fit.rate(0).value, fit.rate(1).value) == pytest.approx((-1, -3), abs=0.02)


def test_a_fit_that_does_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(mixed, "MOST_STEPS", 0)
    with pytest.raises(NoEstimateError, match="did not converge"):
        fitted(2 * [Cohort()])


def test_constant_and_copied_columns_are_found():
    age = np.random.default_rng(0).normal(70, 6, 50)
    columns = np.column_stack([np.full(50, 0.1), age, np.round(12 * age), age**2 % 7])
    assert independent_columns(columns).tolist() == [False, True, False, True]
    assert independent_columns(columns, age[:, None]).tolist() == [False, False, False, True]


@pytest.mark.parametrize("trial", [Trial(1, 2, 0), Trial(1.5, 4, 0), Trial(4, 5, 0)])
def test_a_trials_size_is_edlands_and_near_that_of_the_planted_variances(trial):
    fit = fitted([Cohort(people=1500, rate=-4, rate_sd=1.5, noise_pct=1.2, years=3, visits=4)])
    plan = plan_trials(fit, 0, None, [trial], GroupSettings(sides=2))
    squares = np.linspace(0, trial.years, trial.n_visits).var() * trial.n_visits

    def edland(loss, between_sd, within_sd):
        return 2 * (1.96 + 0.8416) ** 2 * (between_sd**2 + within_sd**2 / squares) / (0.25 * loss) ** 2

    assert (
        0.9
        < plan.size[0] - edland(plan.loss_pct_per_year, plan.between_sd_pct_per_year, plan.within_sd_pct)
        < 2
    )
    assert plan.size[0] == pytest.approx(edland(4, 1.5, 1.2), rel=0.12)
    assert plan.low[0] < plan.size[0] < plan.high[0]


def test_those_who_drop_out_count_for_the_visits_that_they_made():
    def variance(visits, dropout):
        return rate_variance(Trial(2, visits, dropout), 1.0, 1.0)[0]

    assert variance(2, 0.3) == pytest.approx(variance(2, 0) / 0.7)
    assert variance(5, 0) < variance(5, 0.3) < variance(5, 0) / 0.7


@pytest.mark.parametrize("jitter_years", [0, 0.02])
def test_two_visits_at_one_interval_size_that_trial_alone(jitter_years):
    fit = fitted([Cohort(people=100, years=1, visits=2, jitter_years=jitter_years)])
    plan = plan_trials(fit, 0, None, [Trial(1, 2, 0), Trial(1, 2, 0.2), Trial(3, 4, 0)], GroupSettings())
    assert np.isfinite(plan.size).tolist() == [True, True, False]


def test_intervals_let_two_visits_at_one_interval_size_any_trial():
    fit = fitted([Cohort(people=400, years=1, visits=2, jitter_years=0, rate_sd=1.5, intervals=True)])
    assert fit.components(0) == pytest.approx((1.5**2, 1), rel=0.2)
    assert np.isfinite(plan_trials(fit, 0, None, [Trial(3, 4, 0)], GroupSettings()).size).all()


@pytest.mark.parametrize("compounding", [True, False])
def test_groups_are_compared_over_the_years_that_both_cover(compounding):
    exact = {"rate": -6, "rate_sd": 0.05, "noise_pct": 0.05, "compounding": compounding}
    fit = fitted([Cohort(years=6, visits=5, **exact), Cohort(years=2, **exact)])
    assert abs(fit.difference(1, 0).value) < 0.08
    assert fit.years == pytest.approx([2, 2], abs=0.05)


def test_dropout_that_follows_the_rate_weakens_no_predictor():
    sample = draw([Cohort(people=3000, years=4, visits=5, by_marker=-1, dropout=0.6, sick_leave=True)], 0)
    fit = fit_rates(sample.lines, sample.group, sample.covariates, sample.marker[:, None])
    assert (fit.rate(0).value, fit.effect(2).value) == pytest.approx((-3, -1), abs=0.06)


def test_with_two_visits_a_true_bias_is_found_and_a_smooth_dropout_is_none():
    random = np.random.default_rng(0)
    years = random.uniform(0.5, 3, 300)
    noise = random.normal(0, 0.3, 300)

    def bias(changes):
        return bias_intercept(np.arange(300), years, changes + noise, np.zeros(300, int))[0]

    assert bias(-1 - 2 * years).high < -0.5
    assert bias((years - 5) * years).p_value > 0.05
