"""Saturation and faulty slices are found in real scans, and mended where that is safe."""

from dataclasses import replace

import numpy as np
import pytest

from longhippo.core.image import Image, resample, smooth, transform_points
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.align import capped_alike, mean_space
from longhippo.preprocess.faults.saturation import find_saturation
from longhippo.preprocess.faults.slices import find_slice_faults, mended, slice_measures
from longhippo.preprocess.prepare import average_runs, prepare_scan
from longhippo.registration.rigid import rotation
from longhippo.results.qc.rules import RULES


@pytest.fixture(scope="module")
def pair(rescan):
    return [prepare_scan(load_scan(path).image, "") for path in rescan[:2]]


def at_hippocampus(scan):
    voxel_from_template = np.linalg.inv(scan.image.affine) @ scan.scan_from_template
    return transform_points(voxel_from_template, (-26, -23, -14)).astype(int)


def faults_of(scan, data):
    return find_slice_faults(scan.image.with_data(data), scan.scan_from_template)


def rotated(image):
    moved = image.moved(rotation((2, -1, 2), image.grid.corners_mm().mean(axis=0)))
    return image.with_data(np.maximum(resample(moved, image.grid, order=3).data, 0))


def flagged(first, second, image):
    space = mean_space([first.image, image], [first.scan_from_template, second.scan_from_template])
    return {
        (m.metric, m.visit): m for m in space.measures if RULES[m.metric].status(m.value) != "pass"
    }, space


@pytest.mark.parametrize("axis", range(3))
def test_a_lost_and_a_doubled_slice_are_found_and_mended(pair, axis):
    scan = pair[0]
    data = scan.image.data
    n = at_hippocampus(scan)[axis]
    slices = list(range(data.shape[axis]))
    damaged = np.take(data, slices[:n] + slices[n + 1 : n + 21] + slices[n + 20 :], axis)
    faults = faults_of(scan, damaged)
    assert [(fault.axis, fault.index, fault.missing) for fault in faults] == [
        (axis, n - 1, 1),
        (axis, n + 19, -1),
    ]
    errors = np.abs(mended(scan.image.with_data(damaged), faults).data - data)
    assert not np.delete(errors, n, axis).any()
    assert np.take(errors, n, axis).mean() < 0.6 * np.take(np.abs(np.diff(data, axis=axis)), n, axis).mean()
    assert slice_measures(faults)[0].detail.count(("sagittal", "coronal", "axial")[axis]) == 2


def test_other_damage_is_counted_and_never_mended(pair):
    scan = pair[0]
    data = scan.image.data
    n = at_hippocampus(scan)[1]
    swapped, blank, striped, brighter = (data.copy() for _ in range(4))
    swapped[:, [n, n + 1]] = data[:, [n + 1, n]]
    blank[:, n] = 0
    striped[:, n : n + 2] *= 1 + 0.3 * np.sin(2 * np.arange(len(data), dtype=np.float32))[:, None, None]
    brighter[:, n:] *= 1.2
    stretched = data[:, (np.arange(data.shape[1]) * 0.9).astype(int)]
    for damaged in (swapped, blank, striped, brighter, stretched):
        repairs, others = slice_measures(faults_of(scan, damaged))
        assert repairs.value == 0 < others.value
        assert "coronal" in others.detail


def test_the_edge_of_a_blanked_region_is_no_faulty_slice(pair):
    scan = pair[0]
    cut = scan.image.data.copy()
    cut[:, at_hippocampus(scan)[1] + 30 :] = 0
    assert faults_of(scan, scan.image.data) == faults_of(scan, cut) == []


def test_a_slice_that_was_lost_before_resampling_shows_against_the_other_visit(pair):
    first, second = pair
    assert not flagged(first, second, rotated(second.image))[0]
    n = at_hippocampus(second)[1]
    found, _ = flagged(first, second, rotated(second.image.with_data(np.delete(second.image.data, n, 1))))
    assert {metric for metric, _ in found} == {"slice_shift_mm"}
    assert found["slice_shift_mm", 1].value == pytest.approx(1, abs=0.35)
    assert "coronal" in found["slice_shift_mm", 1].detail


def test_a_ceiling_is_found_in_8_bits_and_after_resampling(pair):
    scan = pair[0]
    exported = scan.image.with_data(np.round(255 * np.minimum(scan.image.data / 0.9, 1)))
    for image in (exported, rotated(exported)):
        found = find_saturation(image, scan.scan_from_template)
        assert found.level == pytest.approx(255, abs=2)
        assert 0.2 < found.fraction < 0.4
    wide_window = scan.image.with_data(np.round(100 * np.minimum(scan.image.data, 1.2)))
    for image in (scan.image, smooth(scan.image, 1.2), wide_window):
        assert find_saturation(image, scan.scan_from_template) is None


def test_a_ceiling_under_noise_is_found_against_the_other_visit_and_evened_out(pair):
    first, second = pair
    data = second.image.data
    noise = 0.02 * np.random.default_rng(0).standard_normal(data.shape, np.float32)
    saturated = second.image.with_data((np.minimum(data / 0.85, 1) + noise) * (data > 0))
    found, space = flagged(first, second, saturated)
    assert set(found) == {("white_matter_range", 1)}

    def quantiles(images):
        return [np.percentile(image.data[image.data > 0.3], (25, 50, 90)) for image in images]

    assert np.abs(np.subtract(*quantiles([first.image, saturated]))).max() > 0.08
    capped = quantiles(capped_alike([first.image, saturated].copy, [None, None], space))
    assert capped[0] == pytest.approx(capped[1], abs=0.025)
    assert capped[0][:2] == pytest.approx(quantiles([first.image])[0][:2], abs=0.01)


def test_a_saturated_run_is_left_out_beside_a_sound_one(pair):
    ceiling = Image(np.ones((2, 2, 2), np.float32), np.eye(4))
    averaged = average_runs([pair[0], replace(pair[1], ceiling=ceiling)], "ab", weigh=True)
    assert averaged.run_weights == [1, 0]
    assert averaged.ceiling is None
