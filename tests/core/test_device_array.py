"""An array on the device gives what NumPy gives, or refuses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from longhippo.core.backends.device_array import DeviceArray, on_backend


def values(shape, seed=0):
    return np.random.default_rng(seed).uniform(0.5, 2, shape).astype(np.float32)


def assert_alike(gpu, function, *operands):
    found = function(*(on_backend(operand, gpu) for operand in operands))
    assert isinstance(found, DeviceArray)
    expected = function(*operands)
    assert found.shape == expected.shape
    assert np.allclose(np.asarray(found), expected, rtol=1e-4, atol=1e-5)


@given(arrays.mutually_broadcastable_shapes(num_shapes=2, min_dims=1, max_dims=4, min_side=0))
def test_arithmetic_broadcasts(gpu, shapes):
    first, second = (values(shape, seed) for seed, shape in enumerate(shapes.input_shapes))
    assert_alike(gpu, lambda a, b: np.maximum(np.sqrt(a) * b - 1, -a) / (2 + b), first, second)


@given(
    st.sampled_from([(), (3,), (2, 3)]),
    st.integers(1, 5),
    st.sampled_from([0, 1, 7, 2500]),
    st.integers(1, 19),
)
def test_matrix_products_of_any_size(gpu, batch, rows, inner, columns):
    left = values((inner, rows))
    assert_alike(gpu, lambda a, b: a.T @ b, left, values((*batch, inner, columns), 1))


@given(arrays.basic_indices((4, 5, 6), min_dims=1, allow_newaxis=True))
def test_views_read_and_write_the_same_values(gpu, key):
    def doubled_there(array):
        array = array + 0
        array[key] = 2 * array[key]
        return array.swapaxes(0, 2).reshape(-1)

    assert_alike(gpu, doubled_there, values((4, 5, 6)))


def test_what_it_cannot_do_is_an_error_and_no_copy_to_the_host(gpu):
    array = on_backend(values(3), gpu)
    for function in (np.median, np.exp, lambda array: array[[0, 1]]):
        with pytest.raises(TypeError):
            function(array)
