from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.preprocess.variants import HARD
from longhippo.configs.registration import RegistrationSettings
from longhippo.core.backends.cpu import use_threads
from longhippo.core.filters import gaussian_taps
from longhippo.core.image import Image, resample
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.pose import find_pose
from longhippo.registration import deformable, linear
from longhippo.registration.device import CpuDevice
from longhippo.registration.fields import compose, invert, jacobian_determinant, pull
from longhippo.registration.rigid import rotation
from longhippo.results.qc.rules import RULES
from tests.helpers import texture

SETTINGS = RegistrationSettings(iterations=(15, 20))
shapes = st.tuples(*[st.integers(2, 9)] * 3)


def bend(shape, size):
    return np.stack([size * (texture(shape, seed, 6) - 0.7) / 0.12 for seed in range(1, len(shape) + 1)])


@given(shapes, st.integers(0, 99))
def test_the_kernels_agree_with_scipy(shape, seed):
    random = np.random.default_rng(seed)
    volume = random.random(shape, np.float32)
    field = random.normal(0, 2, (3, *shape)).astype(np.float32)
    expected = ndimage.map_coordinates(volume, np.indices(shape) + field, order=1, mode="nearest")
    assert np.allclose(pull(volume, field), expected, atol=1e-5)
    blurred = np.empty((1, *shape), np.float32)
    CpuDevice(shape).convolve(volume[None], gaussian_taps([1.0, 0.5, 2.0]), blurred)
    assert np.allclose(
        blurred[0], ndimage.gaussian_filter(volume, [1, 0.5, 2], mode="nearest", truncate=3), atol=1e-5
    )


@pytest.mark.parametrize("shape", [(32, 36, 28), (64, 56)])
def test_a_known_warp_is_found_and_swapping_inverts_it(shape):
    second = texture(shape)
    truth = bend(shape, 0.8)
    first = pull(second, truth)
    inner = (slice(None), *[slice(6, -6)] * len(shape))
    warp = deformable.register(first, second, 1.0, SETTINGS)
    assert np.abs(warp.second_from_first() - truth)[inner].mean() < 0.15
    assert np.array_equal(
        deformable.register(second, first, 1.0, SETTINGS).first_from_half, warp.second_from_half
    )


def test_unlike_images_do_not_fold():
    field = deformable.register(texture((28,) * 3, 1), texture((28,) * 3, 2), 1.0, SETTINGS).first_from_half
    assert jacobian_determinant(field).min() > 0
    assert np.abs(compose(field, invert(field))).max() < 0.01


def test_averaging_steadies_the_last_steps():
    second = texture((28,) * 3)
    first = pull(second, bend(second.shape, 0.3))

    def swing(averaged):
        settings = [replace(SETTINGS, iterations=(count,), averaged=averaged) for count in (30, 31)]
        a, b = (deformable.register(first, second, 1.0, own).first_from_half for own in settings)
        return np.abs(a - b).max()

    assert swing(2) < 0.3 * swing(1)


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("cubic", [False, True])
def test_threads_change_nothing(threads, cubic):
    pair = texture((23, 19, 21), 1), texture((23, 19, 21), 2)
    settings = replace(SETTINGS, cubic=cubic)
    field = deformable.register(*pair, 1.0, settings).first_from_half
    with use_threads(threads):
        assert np.array_equal(deformable.register(*pair, 1.0, settings).first_from_half, field)


def test_a_rigid_move_is_found_under_a_bias_field():
    fixed = Image(texture((48,) * 3, sigma=3), np.eye(4))
    move = rotation((4, -3, 5), (20, 20, 30))
    moving = fixed.with_data(fixed.data * np.linspace(0.8, 1.3, 48, dtype=np.float32)).moved(move)
    found = linear.register(fixed, moving, np.ones((48,) * 3, bool), np.eye(4))
    assert np.abs(fixed.grid.moved(found).corners_mm() - moving.grid.corners_mm()).max() < 0.15


def test_wide_ventricles_neither_hide_the_brain_nor_swell_the_head(rescan):
    scan = load_scan(rescan[0]).image
    manual = load_labels(rescan[2])
    labels = resample(manual.with_data(np.isin(manual.data, (47, 48))), scan.grid, order=0)
    plain = find_pose(scan)
    wide = find_pose(HARD["ventricles"](scan, labels)[0])
    assert RULES["template_fit"].status(wide.fit) == "pass"
    assert np.linalg.det(wide.scan_from_template) == pytest.approx(
        np.linalg.det(plain.scan_from_template), rel=0.03
    )
