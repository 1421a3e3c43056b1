"""Each preset stays its paper, and the settings that make it so do what they say."""

import tomllib
from dataclasses import asdict, replace

import numpy as np
import pytest

from longhippo.configs.loader import flattened, load_settings, preset_names
from longhippo.configs.temporal import FilterSettings
from longhippo.core.image import Image, translation
from longhippo.dbm.halfway import details
from longhippo.group.stats.classify import bootstrap_interval
from longhippo.preprocess.temporal.filtering import centred_times, filter_series
from longhippo.registration.deformable import Warp
from longhippo.segmentation.frame import MODEL_GRID, Frame, model_template
from longhippo.segmentation.gdiseg.longitudinal import in_contrast_of_mean
from longhippo.segmentation.mesh.segment import majority_labels
from tests.helpers import ROOT, texture

PINNED = tomllib.loads((ROOT / "tests" / "fixtures" / "presets.toml").read_text())
SHAPE = (8, 8, 8)


def as_in_toml(value):
    if value is None:
        return "none"
    return list(value) if isinstance(value, tuple) else value


@pytest.mark.parametrize("name", [name for name in preset_names() if name not in ("default", "trial")])
def test_no_default_leaks_into_a_preset(name):
    settings = flattened(asdict(load_settings(name)))
    resolved = {key: as_in_toml(value) for key, value in settings.items() if not key.startswith("slurm.")}
    assert resolved == flattened(PINNED["common"]) | flattened(PINNED[name]), (
        "see tests/fixtures/presets.toml"
    )


def filtered(scans, years, settings):
    images = [Image(scan, np.eye(4)) for scan in scans]
    region = Image(np.ones(SHAPE, bool), np.eye(4))
    result = filter_series(images, region, centred_times(years, len(years)), settings)
    return (result.series + result.change)[:, 1:-1, 1:-1, 1:-1]


def test_roy_takes_the_visits_as_evenly_spaced_in_their_order():
    paper = load_settings("roy2016").filter
    scans = [texture(SHAPE) * 0.95**rank for rank in (2, 0, 3, 1)]
    years = [0.2, 0, 5, 0.1]
    unchanged = np.stack(scans)[:, 1:-1, 1:-1, 1:-1]
    assert np.allclose(filtered(scans, years, paper), unchanged, atol=2e-3)
    assert not np.allclose(filtered(scans, years, replace(paper, even_spacing=False)), unchanged, atol=0.01)


def test_a_start_from_the_first_visit_favours_it():
    scans = [texture(SHAPE, seed) for seed in (1, 0, 0, 0, 0)]

    def first_visit_moved(start):
        result = filtered(scans, range(5), FilterSettings(noise_level=0.01, start=start))
        return np.abs(result[0] - scans[0][1:-1, 1:-1, 1:-1]).mean()

    assert first_visit_moved("first") < 0.5 * first_visit_moved("median")


def test_das_resamples_linearly_and_blanks_nothing():
    whole = Image(texture(SHAPE), np.eye(4))
    stripped = whole.with_data(whole.data * (np.arange(8) < 4))
    between = whole.grid.moved(translation((0.5, 0, 0)))
    plain = details([whole, stripped], between, None, cubic=False, blank_edges=False)[0]
    assert np.allclose(plain[:-1], (whole.data[:-1] + whole.data[1:]) / 2, atol=1e-5)
    assert not details([whole, stripped], between, None)[0][..., 4:].any()


def test_the_bias_corrected_interval_is_efrons():
    """A normal bootstrap that lies 0.5 SD above the estimate is moved down by twice that."""
    resampled = np.random.default_rng(0).normal(0.5, 1, 200_000)
    assert bootstrap_interval(0.0, resampled, False) == pytest.approx([-1.46, 2.46], abs=0.03)
    assert bootstrap_interval(0.0, resampled, True) == pytest.approx([-2.46, 1.46], abs=0.05)
    assert list(bootstrap_interval(1.0, np.ones(100), True)) == [1, 1]


def test_regions_of_independent_visits_are_voted_border_first():
    maps = [[1, 2, 0, 0], [1, 3, 2, 0], [2, 0, 0, 0]]
    voted = majority_labels([Image(np.array([[own]], np.uint8), np.eye(4)) for own in maps])
    assert voted.data.ravel().tolist() == [1, 2, 0, 0]


def test_chincarini_gives_all_visits_the_tone_curve_of_their_mean():
    still = np.zeros((3, *MODEL_GRID.shape), np.float32)
    frame = Frame(MODEL_GRID, Warp(still, still), still)
    mean = Image(model_template() ** 1.3, MODEL_GRID.affine)
    same, darker = in_contrast_of_mean([mean, mean.with_data(0.9 * mean.data)], mean, frame)
    assert np.abs(same - frame.sample(mean)).mean() < 1e-3
    assert np.median(darker[same > 0] / same[same > 0]) == pytest.approx(0.9 ** (1 / 1.3), abs=0.01)
