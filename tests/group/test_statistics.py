import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.metrics import roc_auc_score

from benchmarks.studies import changes_of, simulated_study
from longhippo.configs.group import GroupSettings
from longhippo.group import rescans
from longhippo.group.rates import covariate_matrix, group_rates
from longhippo.stats import classify, mixed
from longhippo.stats.power import effect_size, power_at, sample_size
from longhippo.stats.trend import fit_change
from longhippo.stats.voxelwise import voxel_tests

RATES = {"control": -1.0, "patient": -3.0}
# Das 2012, Table 1: the controls' mean, the patients' mean and SD, and the printed sample size.
DAS = [
    (0.59, 1.55, 1.22, 325),
    (0.40, 1.20, 1.46, 661),
    (0.55, 1.50, 1.28, 358),
    (0.35, 1.20, 1.42, 556),
    (0.17, 1.29, 1.37, 298),
    (0.17, 1.18, 1.30, 326),
    (0.36, 1.18, 1.00, 293),
    (0.36, 1.26, 1.04, 269),
]


def rates_of(volumes, design):
    return group_rates(volumes, design, covariate_matrix(design, []), []).set_index("group")


@pytest.mark.parametrize(("control", "patient", "sd", "printed"), DAS)
def test_the_sample_sizes_of_das_lie_within_the_rounding_of_its_means(control, patient, sd, printed):
    def size(slack):
        rates = -(patient + slack) + np.array([-1, 0, 1]) * (sd - slack)
        return sample_size(effect_size(rates, np.array([-control + slack])), GroupSettings())

    assert size(0.005) - 1 <= printed <= size(-0.005)


def test_the_sample_size_has_the_power_asked_for_and_a_gain_has_none():
    settings = GroupSettings(sides=2, power=0.9)
    people = sample_size(0.8, settings)
    assert power_at(0.8, people - 1, settings) < 0.9 <= power_at(0.8, people, settings)
    assert np.isnan(sample_size(-0.8, settings))


def test_the_mixed_model_agrees_with_statsmodels():
    volumes, design = simulated_study(RATES, 25, 4, seed=1)
    rows = volumes[volumes.structure != "icv"].join(design.groups, on="participant_id")
    rows = rows.join(
        (design.covariates - design.covariates.mean()) / design.covariates.std(), on="participant_id"
    )
    model = smf.mixedlm(
        "volume_mm3 ~ 0 + group + group:years + icv + age", rows, groups="participant_id", re_formula="~years"
    )
    theirs, ours = model.fit(method="powell"), rates_of(volumes, design).loc["patient"]
    assert ours.intercept_mm3 == pytest.approx(theirs.params["group[patient]"], rel=1e-4)
    assert ours.slope_mm3_per_year == pytest.approx(theirs.params["group[patient]:years"], rel=1e-3)
    assert ours.slope_error == pytest.approx(theirs.bse["group[patient]:years"], rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_people_seen_once_add_no_degrees_of_freedom_to_a_slope(seed):
    volumes, design = simulated_study(RATES, 12, 2, seed, even=True)
    followed = design.groups.groupby(design.groups).head(3).index
    volumes = volumes[(volumes.years == 0) | volumes.participant_id.isin(followed)]
    assert rates_of(volumes, design).df.max() <= 4


@pytest.mark.parametrize("visits", [2, 3])
def test_with_even_visits_the_test_is_students(visits):
    volumes, design = simulated_study({"control": -1.0, "patient": -2.0}, 6, visits, seed=2, even=True)
    design = type(design)(design.groups, design.reference, design.covariates[[]])
    rows = volumes[volumes.structure != "icv"]
    slopes = np.polyfit(np.arange(visits), rows.volume_mm3.to_numpy().reshape(-1, visits).T, 1)[0]
    ours = rates_of(volumes, design).loc["patient"]
    assert ours.p_value == pytest.approx(stats.ttest_ind(slopes[:6], slopes[6:]).pvalue, rel=0.01)
    assert ours.df == pytest.approx(10, abs=0.05)


def test_intervals_cover_the_planted_rates():
    tables = [rates_of(*simulated_study(RATES, 10, 3, seed)) for seed in range(40)]
    covered = [row.rate_low < RATES[group] < row.rate_high for own in tables for group, row in own.iterrows()]
    assert 0.87 < np.mean(covered) < 1


def test_a_fit_that_does_not_converge_gives_no_p_value(monkeypatch):
    minimize = mixed.optimize.minimize
    monkeypatch.setattr(
        mixed.optimize, "minimize", lambda *a, **k: minimize(*a, **k | {"options": {"maxiter": 0}})
    )
    result = rates_of(*simulated_study(RATES, 10, 3, seed=0))
    assert (result.status == "the fit did not converge").all()
    assert result[["p_value", "p_fdr", "rate_pct_per_year"]].isna().all(axis=None)


def test_age_is_removed_and_a_true_difference_is_not():
    random, ill = np.random.default_rng(0), np.arange(300) < 150
    age = random.normal(70 + 6 * ill, 5)
    features = random.normal(size=(300, 2)) - np.column_stack([0.4 * age, 2.0 * ill])
    scores = classify.cross_validated_scores(features, age, ill, 20)
    volume, slope, both = areas = classify.auc(scores, ill)
    assert volume == pytest.approx(0.5, abs=0.08)
    assert slope == pytest.approx(roc_auc_score(ill, scores[:, 1]))
    assert min(slope, both) > 0.87
    resampled = classify.bootstrap_aucs(scores, ill, 500)
    assert np.allclose(resampled.mean(axis=0), areas, atol=0.01)
    assert (
        classify.hanley_mcneil(areas[:2], resampled[:, :2], ill)
        < 1e-6
        < classify.hanley_mcneil(areas[1:], resampled[:, 1:], ill)
    )


def test_the_maps_find_a_planted_patch_and_nothing_else():
    maps, members = np.random.default_rng(0).normal(size=(30, 400)).astype(np.float32), np.arange(30) < 12
    maps[members, :10] -= 3.5
    tests = voxel_tests(maps, members, 500)
    assert np.allclose(
        tests.t, stats.ttest_ind(maps[members], maps[~members], equal_var=False).statistic, atol=1e-3
    )
    assert np.flatnonzero(tests.p_fwe < 0.05).tolist() == list(range(10))
    assert np.allclose(voxel_tests(maps, None, 100).t, stats.ttest_1samp(maps, 0).statistic, atol=1e-3)


def test_a_bias_shows_on_rescans_and_in_the_intercept():
    volumes, design = simulated_study(RATES, 150, 3, seed=3)
    again = volumes[volumes.years == 0].assign(session_id="ses-again", years=0.01)
    again["volume_mm3"] *= 0.99 + np.random.default_rng(0).normal(0, 0.005, len(again))
    change = changes_of(volumes)
    pairs = rescans.rescan_pairs(volumes.merge(again, how="outer"))
    result = rescans.bias(pairs, change.assign(change_pct=change.change_pct - 2), design.groups).set_index(
        "test"
    )
    assert result.bias_low["rescan"] < -1 < result.bias_high["rescan"] < -0.9
    assert result.bias_low["intercept"] < -2 < result.bias_high["intercept"] < 0


def test_a_rate_needs_90_days():
    assert fit_change([0, 1, 2], [100, 98, 96]).rate_pct_per_year == pytest.approx(-2)
    assert np.isnan(fit_change([0, 89 / 365.25], [100, 98]).rate_pct_per_year)
    assert fit_change(None, [100, 98]).change_pct == pytest.approx(-2)
