import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from statsmodels.regression.linear_model import OLS

from longhippo.configs.group import GroupSettings
from longhippo.group.stats import classify
from longhippo.group.stats.trial import effect_size, power_at, sample_size
from longhippo.group.stats.voxelwise import voxel_tests
from longhippo.results.trend import fit_change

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


def test_age_is_removed_and_a_true_difference_is_not():
    random = np.random.default_rng(0)
    ill = np.arange(300) < 150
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
    maps = np.random.default_rng(0).normal(size=(30, 400)).astype(np.float32)
    members = np.arange(30) < 12
    maps[members, :10] -= 3.5
    tests = voxel_tests(maps, members, 500)
    assert np.allclose(
        tests.t, stats.ttest_ind(maps[members], maps[~members], equal_var=False).statistic, atol=1e-3
    )
    assert np.flatnonzero(tests.p_fwe < 0.05).tolist() == list(range(10))
    assert np.allclose(voxel_tests(maps, None, 100).t, stats.ttest_1samp(maps, 0).statistic, atol=1e-3)


def test_the_maps_take_out_a_covariate_that_differs_between_groups():
    random = np.random.default_rng(1)
    members = np.arange(60) < 30
    age = random.normal(70 + 8 * members, 5)[:, None]
    maps = (random.normal(size=(60, 200)) - 0.3 * age).astype(np.float32)
    maps[members, :5] -= 2.5
    assert (voxel_tests(maps, members, 200).p_fwe < 0.05).mean() > 0.5
    tests = voxel_tests(maps, members, 500, age)
    assert np.flatnonzero(tests.p_fwe < 0.05).tolist() == list(range(5))
    ordinary = OLS(maps[:, 0], np.column_stack([np.ones(60), age, members])).fit()
    assert tests.t[0] == pytest.approx(ordinary.tvalues[-1], rel=0.03)


def test_cut_offs_reach_the_sensitivity_and_specificity_that_they_name():
    ill = np.arange(200) < 100
    scores = np.random.default_rng(0).normal(2 * ill)
    found = classify.cut_offs(scores, ill)
    for own in found.values():
        assert own.sensitivity == pytest.approx((scores[ill] >= own.score).mean())
        assert own.specificity == pytest.approx((scores[~ill] < own.score).mean())
    assert found["sensitivity"].sensitivity == found["specificity"].specificity == pytest.approx(0.95)
    assert found["accuracy"].accuracy == pytest.approx(max(((scores >= x) == ill).mean() for x in scores))


def test_a_rate_needs_90_days():
    assert fit_change([0, 1, 2], [100, 98, 96]).rate_pct_per_year == pytest.approx(-2)
    assert np.isnan(fit_change([0, 89 / 365.25], [100, 98]).rate_pct_per_year)
    assert fit_change(None, [100, 98]).change_pct == pytest.approx(-2)
