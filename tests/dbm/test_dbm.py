from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.core.image import Grid, Image, resample, translation
from longhippo.dbm.change import measure_series
from longhippo.dbm.pair import Pair, cell_sizes, measure_pair
from longhippo.dbm.trajectory import closure_error, solver, visit_pairs
from longhippo.registration.fields import jacobian_determinant
from longhippo.registration.rigid import rotation
from longhippo.simulate.change import apply_change
from tests.helpers import ball, shrunk_texture, texture

# ANTs would take minutes.
ON_SLAB = replace(load_settings("das2012-t2").dbm, engine="longhippo")


def measured(images, settings=None, years=None, radius_mm=9):
    result = measure_series(images, years, ball(radius_mm), {"ball": [1]}, settings or DbmSettings())
    return 100 * (result.volumes_mm3["ball"] / result.volumes_mm3["ball"][0] - 1), result


def test_the_moved_mesh_agrees_with_the_jacobian():
    field = np.stack([8 * (texture((30,) * 3, seed, 5) - 0.7) for seed in range(3)]) + 0.02 * np.indices(
        (30,) * 3
    )
    corners = jacobian_determinant(field)
    for axis in range(3):
        corners = (corners.take(range(29), axis) + corners.take(range(1, 30), axis)) / 2
    inner = np.s_[3:-3, 3:-3, 3:-3]
    assert cell_sizes(field)[inner].mean() == pytest.approx(corners[inner].mean(), rel=1e-3)
    assert np.abs(cell_sizes(field) - corners)[inner].max() < 0.02


@given(st.lists(st.floats(-0.3, 0.3), min_size=9, max_size=9), st.sampled_from([2, 3]))
def test_an_affine_changes_every_cell_by_its_determinant(entries, dimensions):
    matrix = np.reshape(entries, (3, 3))[:dimensions, :dimensions]
    field = np.tensordot(matrix, np.indices((3,) * dimensions), 1)
    assert np.allclose(cell_sizes(field), np.linalg.det(np.eye(dimensions) + matrix), atol=1e-5)


@pytest.mark.parametrize("change", [-12, -3, 3])
def test_a_known_change_is_measured_and_swapping_flips_it(change):
    images = [shrunk_texture(1), shrunk_texture(1 + change / 100, seed=1).moved(rotation((1, -1, 2)))]
    forward = measured(images)[0][1]
    backward = measured(images[::-1])[0][1]
    assert forward == pytest.approx(change, rel=0.1)
    assert abs(np.log1p(forward / 100) + np.log1p(backward / 100)) < 5e-4


@pytest.mark.parametrize("sigma", [0.6, 1.0, 2.0])
def test_a_small_change_reads_the_same_in_sharp_and_in_soft_scans(sigma):
    grid = Grid.spanning((-22,) * 3, (22,) * 3, 1.0)
    first = Image(texture(grid.shape, sigma=sigma), grid.affine)
    assert measured([first, first.moved(np.diag([0.98 ** (1 / 3)] * 3 + [1]))])[0][1] == pytest.approx(
        -2, rel=0.1
    )


def test_a_brain_mask_that_differs_is_no_change():
    first = shrunk_texture(1)
    second = shrunk_texture(1, seed=1)
    x = first.grid.points_mm()[..., 0]
    assert (
        abs(
            measured([first.with_data(first.data * (x < 11)), second.with_data(second.data * (x < 13))])[0][1]
        )
        < 0.25
    )


def test_many_visits_make_one_trajectory_in_any_order():
    truth = np.array([0, -1, -4, -4, -6])
    years = [0, 1, 2, 3, 4]
    images = [shrunk_texture(1 + c / 100, seed=n) for n, c in enumerate(truth)]
    order = [3, 0, 4, 1, 2]
    changes, result = measured(images, years=years)
    assert np.allclose(changes, truth, atol=0.5)
    assert result.closure_error_pct < 0.3
    shuffled = measured([images[n] for n in order], years=[years[n] for n in order])[1]
    assert np.allclose(shuffled.volumes_mm3["ball"], result.volumes_mm3["ball"][order], rtol=1e-4)


@given(st.integers(3, 25))
def test_the_pairs_grow_linearly_and_a_bad_one_shows_in_the_closure(count):
    pairs = visit_pairs(count)
    logs = np.sin(np.arange(count))
    ratios = np.array([logs[b] - logs[a] for a, b in pairs])
    assert len(pairs) <= 2 * count
    assert np.allclose(solver(pairs, count) @ ratios, logs - logs.mean())
    ratios[len(pairs) // 2] += 0.05
    assert closure_error(pairs, ratios) == pytest.approx(0.05)


def slabs(ratio):
    """Two oblique slabs of 0.5 x 0.5 x 2 mm, whose slices do not coincide."""
    affine = np.diag([0.5, 2, 0.5, 1.0]) @ translation((-40, -9, -40))
    moves = rotation((12, 0, 2)), rotation((15, 1, 0)) @ translation((0, 0.7, 0))
    return [
        shrunk_texture(r, Grid((81, 19, 81), move @ affine), n)
        for n, (r, move) in enumerate(zip((1, ratio), moves, strict=True))
    ]


@pytest.mark.parametrize(("dimensions", "expected"), [(3, -4.5), (2, -4)])
def test_a_slab_is_measured_in_3d_and_in_2d_which_sees_two_of_three_axes(dimensions, expected):
    settings = replace(ON_SLAB, dimensions=dimensions)
    changes, result = measured(slabs(0.94), settings)
    assert changes[1] == pytest.approx(expected, rel=0.2)
    assert result.volumes_mm3["ball"].mean() == pytest.approx(4 / 3 * np.pi * 9**3, rel=0.02)
    assert not result.failed_slices


def test_a_spoilt_slice_is_flagged_and_does_not_count_as_no_change():
    images = slabs(0.94)
    images[1].data[:, 9] = np.random.default_rng(0).uniform(0.1, 1.3, (81, 81))
    changes, result = measured(images, ON_SLAB)
    assert result.failed_slices
    assert result.measured_fraction < 0.95
    assert changes[1] == pytest.approx(-4, rel=0.25)


@pytest.mark.parametrize("wavenumber", [0.7, 2.0])
def test_a_rough_deformation_is_no_change_in_regions_drawn_on_the_first_scan(monkeypatch, wavenumber):
    def ripple(first, *_):
        field = np.zeros((3, *first.shape), np.float32)
        field[0] = 0.2 * np.sin(wavenumber * np.indices(first.shape)[0])
        return Pair(cell_sizes(field), cell_sizes(-field), field)

    monkeypatch.setattr("longhippo.dbm.change.measure_pair", ripple)
    settings = DbmSettings(engine="longhippo", rigid="brain")
    images = [shrunk_texture(1)] * 2
    result = measure_series(images, None, ball(14), {"ball": [1]}, settings, drawn_on_first=True)
    first, second = result.volumes_mm3["ball"]
    assert 100 * (second / first - 1) == pytest.approx(0, abs=0.5)


def test_a_region_out_of_view_has_no_number():
    cut = shrunk_texture(1, Grid.spanning((4, -22, -22), (22,) * 3, 1.0))
    assert np.isnan(measured([shrunk_texture(1), cut], DbmSettings(rigid="brain"))[0]).all()


def test_scans_with_no_view_in_common_have_no_number():
    away = shrunk_texture(1).moved(translation((100, 0, 0)))
    assert np.isnan(measured([shrunk_texture(1), away], DbmSettings(rigid="brain"))[0]).all()


def test_ants_syn_sees_the_same_loss():
    settings = load_settings("das2012").dbm
    quick = replace(
        settings, margin_mm=4, registration=replace(settings.registration, iterations=(12,), radius_voxels=2)
    )
    assert measured([shrunk_texture(1), shrunk_texture(0.9, seed=1)], quick, radius_mm=6)[0][
        1
    ] == pytest.approx(-10, rel=0.35)


def test_ants_syn_measures_slices_and_gives_an_empty_one_no_number():
    settings = load_settings("das2012-t2").dbm
    quick = replace(settings, registration=replace(settings.registration, iterations=(15,), radius_voxels=2))
    first, second = (shrunk_texture(ratio).data[21:24] for ratio in (1, 0.9))
    first[0] = second[0] = 0
    pair = measure_pair(first, second, np.array([2.0, 0.5, 0.5]), quick)
    middle = np.s_[1:, 12:-12, 12:-12]
    assert 100 * (pair.second[middle].sum() / pair.first[middle].sum() - 1) == pytest.approx(-6.8, rel=0.25)
    assert np.isnan(pair.first[0]).all()


def test_the_simulator_moves_a_border_as_far_as_it_says():
    grid = Grid.spanning((-30,) * 3, (30,) * 3, 1.0)
    share = resample(ball(10).with_data(ball(10).data.astype(np.float32)), grid)
    scan = share.with_data(0.2 + 0.4 * share.data)
    scan.data[30, 30, 30] = 0  # The simulator clips its spline's ringing at the darkest value.
    changed = apply_change(scan, (share.data >= 0.5).astype(np.uint8), {1: -6})
    assert changed.change_pct(share.data >= 0.5) == pytest.approx(-6, abs=0.01)
    assert (changed.image.data - 0.2).sum() / (scan.data - 0.2).sum() == pytest.approx(0.94, abs=0.012)
