"""A real rescan that differs as real visits do: no false change, no hidden change, an interval that holds."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.settings import Settings
from longhippo.core.image import resample, transform_points, translation
from longhippo.dbm.halfway import region_moves, spanning, white_level
from longhippo.dbm.regions import comparable_pair
from longhippo.dbm.trajectory import visit_errors_pct, visit_pairs
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.harmonise import matching
from longhippo.preprocess.harmonise.appearance import Appearance, missing_blurs_mm2
from longhippo.preprocess.harmonise.matching import TooLittleShared, harmonise_series
from longhippo.preprocess.harmonise.runs import run_weights
from longhippo.results.qc.rules import RULES
from longhippo.results.trend import fit_change
from longhippo.simulate.change import apply_change
from longhippo.simulate.differences import Differences, with_differences
from longhippo.simulate.tissue import darker_region, darker_white_matter

pytestmark = pytest.mark.xdist_group("comparable")
LEFT = 48


@pytest.fixture(scope="module")
def boxes(rescan):
    """Both scans around the left hippocampus, aligned and with white matter at 1, and the first's mask."""
    crops = []
    masks = []
    for path in rescan[:2]:
        labels = load_labels(rescan[2].with_name(path.name))
        points_mm = transform_points(labels.affine, np.argwhere(labels.data == LEFT))
        centred = translation(-points_mm.mean(axis=0))
        crop = load_scan(path).image.cropped_to(spanning(points_mm, 20, 1.0))
        masks.append(
            crop.with_data((resample(labels, crop.grid, 0).data == LEFT).astype(np.uint8)).moved(centred)
        )
        crops.append(crop.with_data(crop.data / white_level(crop.data)).moved(centred))
    for _ in range(2):
        moves = region_moves(crops, transform_points(masks[0].affine, np.argwhere(masks[0].data)))
        crops = [crop.moved(move) for crop, move in zip(crops, moves, strict=True)]
        masks[0] = masks[0].moved(moves[0])
    return *crops, masks[0]


def differing(scan, **differences):
    return with_differences(scan, Differences(**differences), np.random.default_rng(3))


def measured(first, second, mask):
    pair = comparable_pair([first, second], mask, Settings())
    result = pair.measure({"": [1]})
    return fit_change(None, result.volumes_mm3[""], result.errors_pct[""]), pair.findings


@pytest.fixture(scope="module")
def clean(boxes):
    return measured(*boxes)


@pytest.mark.parametrize(
    "differences",
    [
        {"blur_mm": (0.6, 0.6, 0.6)},
        {"blur_mm": (0.9, 0, 0)},
        {"resample_voxels": 0.5},
        {"contrast": -0.08},
        {"noise": 0.05},
    ],
    ids=str,
)
def test_a_difference_between_scans_is_no_change(boxes, clean, differences):
    change = measured(boxes[0], differing(boxes[1], **differences), boxes[2])[0]
    assert change.change_pct == pytest.approx(clean[0].change_pct, abs=0.7)
    assert change.change_low < 0 < change.change_high


def test_a_loss_is_recovered_behind_a_blur_that_is_reported(boxes, clean):
    first, second, mask = boxes
    shrunk = apply_change(second, resample(mask, second.grid, 0).data, {1: -6}).image
    change, findings = measured(first, differing(shrunk, blur_mm=(0.6,) * 3), mask)
    assert change.change_pct - clean[0].change_pct == pytest.approx(-6, rel=0.1)
    assert change.change_high < 0
    assert findings.value("added_blur_mm", 0) == pytest.approx(0.6, abs=0.12)
    assert findings.value("added_blur_mm", 1) < 0.1


def test_noise_widens_the_interval_and_is_laid_to_the_right_visit(boxes, clean):
    change, findings = measured(differing(boxes[0], noise=0.1), *boxes[1:])
    assert change.change_high - change.change_low > 1.25 * (clean[0].change_high - clean[0].change_low)
    assert findings.value("own_noise", 0) > 2 * findings.value("own_noise", 1)


@pytest.mark.parametrize("spoilt", [0, 1])
def test_ghosts_are_evened_out_laid_to_the_right_scan_and_widen_the_interval(
    boxes, clean, spoilt, monkeypatch
):
    scans = list(boxes[:2])
    scans[spoilt] = with_differences(scans[spoilt], Differences(nod_degrees=2), np.random.default_rng(spoilt))
    change, findings = measured(*scans, boxes[2])
    assert findings.value("ghosting", spoilt) > 0.04
    # Which scan moved cannot always be told, but the wrong one is never named alone.
    assert findings.value("ghosting", 1 - spoilt) in (0, findings.value("ghosting", spoilt))
    assert spoilt or findings.value("ghosting", 1) == 0
    assert change.change_low < clean[0].change_low + change.change_pct - clean[0].change_pct
    assert change.change_low < 0 < change.change_high
    monkeypatch.setattr(matching, "_LEAST_GHOSTS", 1)
    assert findings.value("motion", 1) < 0.9 * measured(*scans, boxes[2])[1].value("motion", 1)


def test_neither_noise_nor_blur_is_taken_for_motion(boxes, clean):
    spoilt = measured(boxes[0], differing(boxes[1], noise=0.05, blur_mm=(0, 0.7, 0)), boxes[2])[1]
    for findings in (clean[1], spoilt):
        assert max(findings.value("ghosting", visit) for visit in (0, 1)) < 0.02
        assert RULES["motion"].status(findings.value("motion", 1)) == "pass"


@pytest.mark.parametrize("mechanism", ["recession", "csf-recession"])
def test_a_surface_that_recedes_is_followed(boxes, clean, mechanism):
    first, second, mask = boxes
    labels = resample(mask, first.grid, 0).data
    changed = apply_change(first, labels, {1: -1.5}, mechanism=mechanism)
    assert changed.change_pct(labels) == pytest.approx(-1.5, abs=0.01)
    found_pct = measured(changed.image, second, mask)[0].change_pct - clean[0].change_pct
    assert found_pct == pytest.approx(1.5, rel=0.2)


def test_partial_volume_that_turns_to_csf_is_a_loss(data_dir):
    """In an old brain. A young one has so little CSF that much of such a loss is missed."""
    test = data_dir / "miccai2012" / "test"
    labels = load_labels(test / "labels" / "1119.nii.gz")
    points_mm = transform_points(labels.affine, np.argwhere(labels.data == LEFT))
    scan = load_scan(test / "images" / "1119.nii.gz").image.cropped_to(spanning(points_mm, 20, 1.0))
    mask = scan.with_data((resample(labels, scan.grid, 0).data == LEFT).astype(np.uint8))
    changed = apply_change(scan, mask.data, {1: -3}, mechanism="partial-volume").image
    change = measured(differing(scan, noise=0.02), changed, mask)[0]
    assert change.change_pct == pytest.approx(-3, rel=0.25)


def test_growing_ventricles_and_darker_tissue_are_no_loss(boxes, clean):
    first, second, mask = boxes
    region = mask.data > 0
    darker = darker_white_matter(darker_region(first, region, 0.02), region, 0.03)
    for changed in (darker, apply_change(first, mask.data, {1: 0}, csf_growth_pct=15).image):
        assert np.abs(changed.data - first.data).max() > 0.02
        assert measured(changed, second, mask)[0].change_pct == pytest.approx(clean[0].change_pct, abs=0.45)


def test_no_visit_is_special_when_they_are_evened_out(boxes):
    first, second, mask = boxes
    images = [first, differing(second, blur_mm=(0.5, 0, 0.7)), differing(first, contrast=0.06, noise=0.03)]
    region = resample(mask, spanning(transform_points(mask.affine, np.argwhere(mask.data)), 8, 1.0), 0)
    forward = harmonise_series(images, region).images
    backward = harmonise_series(images[::-1], region).images[::-1]
    for one, other, before in zip(forward, backward, images, strict=True):
        assert np.abs(one.data - other.data).max() < 2e-3
        assert one.grid.matches(before.grid)


def test_visits_with_nothing_in_common_are_not_evened_out(boxes):
    first, second, mask = boxes
    with pytest.raises(TooLittleShared):
        harmonise_series([first, second.moved(translation((200, 0, 0)))], mask)


def test_a_spoilt_run_is_left_out_and_a_sound_one_counts(boxes):
    first, second, _ = boxes
    centred = translation((0, 22, 13))
    assert run_weights([first, second], centred).min() > 0.6
    for spoilt in ({"blur_mm": (0.7,) * 3}, {"nod_degrees": 3}, {"noise": 0.12}):
        weights = run_weights([differing(first, **spoilt), second], centred)
        assert weights[0] < 0.4
        assert weights[1] == 1


@given(st.lists(st.lists(st.floats(-0.5, 0.5), min_size=6, max_size=6), min_size=2, max_size=5))
def test_all_visits_end_at_one_point_spread_and_none_is_sharpened(amplitudes):
    looks = [Appearance(np.array(own), np.zeros(3)) for own in amplitudes]
    added = missing_blurs_mm2(looks)
    totals = [own.blur_mm2 + blur for own, blur in zip(looks, added, strict=True)]
    assert np.allclose(totals, totals[0], atol=0.02)
    assert np.linalg.eigvalsh(added).min() > -1e-9


def test_a_blur_is_found_along_its_own_direction(boxes):
    first, second, mask = boxes
    turned = np.eye(4)
    turned[:3, :3] = Rotation.from_euler("xz", (40, 25), degrees=True).as_matrix()
    images = [first.moved(turned), differing(second, blur_mm=(0, 0.8, 0)).moved(turned)]
    pair = comparable_pair(images, mask.moved(turned), Settings())
    steps = [
        [np.diff(image.data, axis=axis)[5:-5, 5:-5, 5:-5].std() for axis in range(3)] for image in pair.images
    ]
    assert np.divide(*steps) == pytest.approx(1, abs=0.12)


@given(st.integers(3, 9), st.data())
def test_a_poor_visit_bears_the_error_of_its_pairs(count, data):
    poor = data.draw(st.integers(0, count - 1))
    pairs = visit_pairs(count)
    misfits = np.array([[0.01 if poor in pair else 0.002] for pair in pairs])
    errors = visit_errors_pct(pairs, np.zeros_like(misfits), 100 * misfits)[:, 0]
    assert errors.argmax() == poor
    assert errors.min() > 0


def test_intervals_of_a_line_hold_the_truth_as_often_as_they_say():
    years = np.array([0, 0.4, 1, 3])
    errors_pct = np.array([0.3, 1.5, 0.5, 0.9])
    noisy = (
        3000 * (1 - 0.02 * years) * np.exp(np.random.default_rng(0).normal(0, errors_pct / 100, (3000, 4)))
    )
    changes = [fit_change(years, own, errors_pct) for own in noisy]
    assert np.mean([own.change_low < -6 < own.change_high for own in changes]) == pytest.approx(
        0.95, abs=0.015
    )
    assert np.mean([own.rate_low < -2 < own.rate_high for own in changes]) == pytest.approx(0.95, abs=0.015)
    assert not fit_change(years, noisy[0]).has_interval


@pytest.mark.parametrize(
    "tuned",
    [{"dimensions": 2}, {"modality": "t2"}, {"shading_sigma_mm": None}, {"registration": None}],
    ids=str,
)
def test_a_setting_of_the_registration_is_never_ignored(tuned):
    if "registration" in tuned:
        tuned = {"registration": replace(DbmSettings.registration, step=0.2)}
    assert DbmSettings().chosen_engine == "joint"
    assert DbmSettings(**tuned).chosen_engine == "longhippo"
    with pytest.raises(ValueError, match="joint"):
        DbmSettings(engine="joint", **tuned)
