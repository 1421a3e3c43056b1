import numpy as np
import pytest
from scipy.optimize import minimize

from longhippo.configs.temporal import FilterSettings
from longhippo.core.image import Image
from longhippo.preprocess.temporal.ar1 import fit_patches
from longhippo.preprocess.temporal.filtering import centred_times, filter_series
from tests.helpers import texture

YEARS = [0, 0.3, 1, 1.2, 2.5, 3, 4.5]
TAU = centred_times(YEARS, len(YEARS))
SHAPE = (12, 12, 12)
INNER = np.s_[:, 1:-1, 1:-1, 1:-1]
CLEAN = texture(SHAPE) * np.exp(-0.05 * np.array(YEARS, np.float32))[:, None, None, None]


def noisy():
    return CLEAN + np.random.default_rng(0).normal(0, 0.03, CLEAN.shape).astype(np.float32)


def filtered(series, tau=TAU):
    weights, change = fit_patches(series, np.ones(series.shape[1:], bool), tau, 0.21)
    return series + change, weights


def test_an_exact_decay_at_uneven_times_is_left_alone():
    assert np.allclose(filtered(CLEAN)[0], CLEAN, atol=2e-3)


def test_noise_falls_and_the_order_does_not_matter():
    result = filtered(noisy())[0]
    order = [3, 0, 6, 2, 5, 1, 4]
    assert (result - CLEAN)[INNER].std() < 0.65 * 0.03
    assert np.allclose(filtered(noisy()[order], TAU[order])[0], result[order], atol=1e-3)


def test_the_fit_minimises_the_robust_loss():
    patch = noisy()[:, :3, :3, :3]
    values = patch.reshape(len(TAU), -1).astype(float)

    def residuals(p):
        return values - p[:27] * np.exp(p[27:] * TAU[:, None])

    def loss(p):
        squares = np.square(residuals(p)).sum(axis=1)
        return np.sum(squares / (squares + 0.21**2))

    best = residuals(minimize(loss, np.r_[np.median(values, axis=0), np.zeros(27)]).x)
    expected = values[:, 13] - best[:, 13] / np.sqrt(1 + np.square(best).sum(axis=1) / 0.21**2)
    assert np.allclose(filtered(patch)[0][:, 1, 1, 1], expected, atol=3e-3)


def test_a_passing_lesion_survives():
    series = noisy()
    series[3, 4:9, 4:9, 4:9] -= 0.5
    result, weights = filtered(series)
    assert (CLEAN - result)[3, 5:8, 5:8, 5:8].mean() > 0.45
    assert weights[3, 6, 6, 6] < 0.1


def test_zero_and_negative_intensities_stay_finite():
    series = noisy() - 0.7
    series[:, :6] = 0
    assert np.isfinite(filtered(series)[0]).all()


def test_the_noise_is_estimated_from_the_scans():
    images = [Image(volume, np.eye(4)) for volume in noisy()]
    result = filter_series(images, Image(np.ones(SHAPE, bool), np.eye(4)), TAU, FilterSettings())
    assert result.noise_sd == pytest.approx(0.03, rel=0.1)
