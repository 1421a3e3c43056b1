"""The U-Net, the patients that it trains on, and scans after a contrast agent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from longhippo.configs.outline import OutlineSettings
from longhippo.core.errors import UsageError
from longhippo.core.image import resample
from longhippo.core.overlap import dice
from longhippo.io.checkpoints import Checkpoints
from longhippo.preprocess.enhancement import dimmed
from longhippo.results.qc.rules import RULES
from longhippo.segmentation.augment import atrophied
from longhippo.segmentation.cases import Case
from longhippo.segmentation.multiatlas.atlas import load_atlases, save_atlases
from longhippo.segmentation.multiatlas.outline import LEAST_UNET_RATIO, outline_visits
from longhippo.segmentation.unet.patients import two_scans
from longhippo.segmentation.unet.predict import convolve, predict


@pytest.fixture(scope="module")
def atlases():
    return load_atlases(None)


@pytest.fixture(scope="module")
def case(atlases):
    return Case(atlases.images[0], atlases.parts[0], frozenset("a"))


def test_the_convolution_is_scipys():
    random = np.random.default_rng(0)
    features = random.normal(size=(5, 6, 4, 2))
    layer = random.normal(size=(27 * 2 + 1, 3))
    kernels = layer[:-1].reshape(3, 3, 3, 2, 3)
    found = convolve(features[None], layer)[0]
    for out in range(3):
        parts = [ndimage.correlate(features[..., n], kernels[..., n, out], mode="constant") for n in range(2)]
        assert found[..., out] == pytest.approx(sum(parts) + layer[-1, out])


def test_the_bundled_unet_follows_a_hippocampus_through_disease_and_bad_scans(atlases, case):
    overlaps = []
    for seed in range(6):
        random = np.random.default_rng([7, seed])
        ill = atrophied(case, 0.25 * seed, random, alveus_voxels=0)
        for image, truth in two_scans(ill.image, ill.truth, random):
            overlaps.append(dice(predict(image, atlases.unet) >= 0.5, truth >= 0.5))
    assert min(overlaps) > 0.8


def test_a_model_keeps_its_unet_or_its_lack_of_one_and_refuses_half_of_one(atlases, tmp_path):
    small = replace(atlases, images=atlases.images[:3], parts=atlases.parts[:3], maps={})
    save_atlases(tmp_path, small, {})
    assert np.array_equal(load_atlases(tmp_path).unet["last"], atlases.unet["last"])
    save_atlases(tmp_path, replace(small, unet=None), {})
    assert load_atlases(tmp_path).unet is None
    save_atlases(tmp_path, replace(small, unet={"last": atlases.unet["last"]}), {})
    with pytest.raises(UsageError, match="not a usable model file"):
        load_atlases(tmp_path)


def test_training_learns_and_goes_on_from_its_checkpoint(case, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="training the U-Net needs the extra [train]")
    from longhippo.segmentation.unet import train

    monkeypatch.setattr(train, "_WARM_UP_STEPS", 1)
    monkeypatch.setattr(train, "_RATE", 0.04)
    store = Checkpoints(tmp_path, lambda *_: None)
    layers = train.train_unet([case], 12, store)
    found = predict(case.image, layers)
    inside = case.truth >= 0.5
    assert found[inside].mean() > 3 * found[~inside].mean()
    monkeypatch.setattr(train, "_advance", lambda *_: pytest.fail("a finished stretch was trained again"))
    assert np.array_equal(train.train_unet([case], 12, store)["last"], layers["last"])


def test_enhancing_plexus_is_dimmed_and_nothing_else(template_box):
    image, _ = template_box
    image = image.with_data(np.minimum(image.data, np.percentile(image.data, 95)))
    x, y, z = np.moveaxis(image.grid.points_mm(), 3, 0)
    plexus = (np.hypot(x + 4, z - 6) < 2.5) & (np.abs(y) < 15)
    far = ~ndimage.binary_dilation(plexus, iterations=4)
    result = dimmed(image.with_data(np.where(plexus, 1.8, image.data))).data
    assert result[plexus].max() < 0.9 * np.percentile(image.data, 95)
    assert np.array_equal(result[far], image.data[far])


@pytest.mark.parametrize("kind", ["noise", "artery"])
def test_a_scan_without_an_agent_is_not_dimmed(template_box, kind):
    image, _ = template_box
    near_head = np.linalg.norm(image.grid.points_mm() - (10, 12, 0), axis=-1) < 1.8
    noise = np.random.default_rng(0).normal(0, 0.1, image.data.shape)
    scan = image.with_data(image.data + {"noise": noise, "artery": 1.5 * near_head}[kind])
    assert dimmed(scan) is scan


def test_a_missing_hippocampus_fails_its_check_and_leaves_a_segmentation(template_box, atlases):
    image, outline = template_box
    gone = ndimage.binary_dilation(resample(outline, image.grid).data >= 0.5, iterations=3)
    for csf, verdict in ((0.05, "fail"), (0.15, "check")):
        resected = image.with_data(np.where(gone, np.float32(csf), image.data))
        found = outline_visits([resected], atlases, OutlineSettings(atlases=3))
        assert RULES["unet_ratio"].status(found.unet_ratio) == verdict
        assert found.mean.data.sum() > 1000
        in_cavity = resample(image.with_data(gone), found.mean.grid, order=0).data[found.mean.data >= 0.5]
        assert RULES["fluid_share"].status(in_cavity.mean()) == "fail"
    # Whenever the atlases stand in, the check fails.
    assert RULES["unet_ratio"].status(LEAST_UNET_RATIO - 1e-6) == "fail"
