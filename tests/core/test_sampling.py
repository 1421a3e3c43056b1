"""The compiled interpolation, smoothing and N4 against the libraries whose work they do."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from longhippo.core.arrays import in_order
from longhippo.core.filters import along_axes
from longhippo.core.image import Grid, Image, coverage, resample, smooth, transform_points
from longhippo.models.template import brain_grid, coarse_template
from longhippo.preprocess.intensity import n4_field
from longhippo.registration.least_squares import least_squares
from longhippo.registration.rigid import rotation
from tests.helpers import texture

OBLIQUE = Grid.spanning((-4, -4, -4), (24, 18, 20), 0.7).moved(rotation((20, -10, 35), (10, 7, 8)))


@pytest.mark.parametrize("shape", [(20, 14, 17), (20, 1, 17), (2, 14, 1)])
@pytest.mark.parametrize("order", [1, 3])
def test_interpolation_is_scipys_within_the_image_and_beyond_it(order, shape):
    image = Image(np.asfortranarray(texture(shape)), np.eye(4))
    expected = ndimage.affine_transform(
        image.data, OBLIQUE.affine, output_shape=OBLIQUE.shape, order=order, mode="nearest"
    )
    found = resample(image, OBLIQUE, order, outside=None).data
    inside = coverage(image.grid, OBLIQUE)
    assert np.abs(found - expected)[inside].max() < 1e-4
    # SciPy's cubic spline rings on beyond the first voxel outside, and ours is flat there.
    assert np.abs(found - expected).max() < (1e-6 if order == 1 else 0.01)


@pytest.mark.parametrize("grid", [OBLIQUE, Grid.spanning((1, 1, 1), (9, 9, 9), 0.5)])
def test_coverage_marks_the_points_within_half_a_voxel_of_the_image(grid):
    source = Grid((20, 14, 17), np.eye(4))
    index = transform_points(np.linalg.inv(source.affine), grid.points_mm())
    expected = ((index >= -0.5) & (index <= np.array(source.shape) - 0.5)).all(axis=-1)
    assert np.array_equal(coverage(source, grid), expected)


@pytest.mark.parametrize("shape", [(20, 14, 3), (9, 8, 7, 2)])
def test_smoothing_is_scipys(shape):
    image = Image(texture(shape), np.diag([1.0, 2.0, 0.5, 1.0]))
    expected = ndimage.gaussian_filter(image.data, (0, 0.6, 5), mode="nearest", axes=(0, 1, 2))
    assert np.abs(smooth(image, (0, 1.2, 2.5)).data - expected).max() < 1e-6


def test_n4_gives_the_field_of_itk():
    import ants

    grid = brain_grid(8.0)
    brain = resample(coarse_template(), grid).data
    mask = brain > 0.2
    x, y, z = np.moveaxis(grid.points_mm() / 80, -1, 0)
    data = (np.maximum(brain, 0.01) * np.exp(0.2 * x - 0.15 * y * z)).astype(np.float32)
    iterations = [12, 12, 10]
    expected = ants.n4_bias_field_correction(
        ants.from_numpy(data),
        mask=ants.from_numpy(mask.astype(np.float32)),
        shrink_factor=1,
        convergence={"iters": iterations, "tol": 1e-7},
        spline_param=[1, 1, 1],
        return_bias_field=True,
    ).numpy()
    assert np.ptp(expected[mask]) > 0.2
    assert np.abs(n4_field(data, mask, iterations) / expected - 1).max() < 1e-3


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axes", list(itertools.permutations(range(3))))
def test_a_change_of_memory_order_keeps_every_voxel(order, axes):
    volume = np.arange(60, dtype=np.int16).reshape(3, 4, 5).transpose(axes)[::-1]
    copy = in_order(volume, order, np.float32)
    assert copy.flags[order]
    assert copy.dtype == np.float32
    assert np.array_equal(copy, volume)


def test_least_squares_is_numpys():
    random = np.random.default_rng(0)
    design = random.normal(size=(7, 1000))
    target = random.normal(size=1000)
    roots = random.random(1000)
    expected = np.linalg.lstsq((design * roots).T, target * roots)[0]
    assert least_squares(design, target, roots**2) == pytest.approx(expected, abs=1e-5)


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-1.7, -1, 0.45, 1, 2])] * 3), st.floats(-3, 3))
def test_the_nearest_voxels_of_parallel_grids_are_scipys(axes, steps, offset):
    image = Image(np.arange(5 * 6 * 7).reshape(5, 6, 7), np.eye(4))
    affine = np.eye(4)
    affine[:3, :3] = np.eye(3)[list(axes)] * steps
    # No point may lie midway between two voxels.
    affine[:3, 3] = np.round(offset, 1) + 0.013
    expected = ndimage.affine_transform(image.data, affine, output_shape=(4, 1, 9), order=0, mode="nearest")
    assert np.array_equal(resample(image, Grid((4, 1, 9), affine), order=0, outside=None).data, expected)


@pytest.mark.parametrize("reach", [0, 3, 200])
def test_a_large_volume_is_multiplied_along_its_axes_as_a_small_one_is(reach):
    random = np.random.default_rng(0)
    volume = random.random((70, 90, 75), np.float32)
    matrices = [
        np.tril(np.triu(random.random((new, old), np.float32), -reach), reach)
        for new, old in zip((140, 33, 75), volume.shape, strict=True)
    ]
    expected = np.einsum("ai,bj,ck,ijk->abc", *matrices, volume, optimize=True)
    np.testing.assert_allclose(along_axes(matrices, volume), expected, rtol=1e-4)
