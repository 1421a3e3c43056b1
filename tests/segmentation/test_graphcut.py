import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from longhippo.segmentation.acm.graphcut import SINK, expand_labels, minimum_cut, neighbour_table


def energy(data, pair, neighbours, labels):
    voxel, direction = np.nonzero(neighbours >= 0)
    edges = pair[labels[voxel], labels[neighbours[voxel, direction]]].sum() / 2
    return data[labels, np.arange(len(labels))].sum() + edges


@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 40))
def test_the_cut_costs_what_an_exact_solver_lets_flow(seed, width, strongest):
    random = np.random.default_rng(seed)
    neighbours = neighbour_table(random.random((width, width, width)) < 0.85)
    size = len(neighbours)
    capacity = random.integers(0, strongest + 1, (size, 6)) * (neighbours >= 0)
    excess = random.integers(-20, 21, size)
    graph = np.zeros((size + 2, size + 2), np.int32)
    voxel, direction = np.nonzero(neighbours >= 0)
    graph[voxel, neighbours[voxel, direction]] = capacity[voxel, direction]
    graph[size, :size] = np.maximum(excess, 0)
    graph[:size, size + 1] = np.maximum(-excess, 0)

    with_sink = np.append(minimum_cut(neighbours, capacity.copy(), excess.copy()) == SINK, [False, True])

    assert graph[~with_sink][:, with_sink].sum() == maximum_flow(csr_array(graph), size, size + 1).flow_value


@given(st.integers(0, 10**6))
def test_no_expansion_improves_the_result(seed):
    random = np.random.default_rng(seed)
    neighbours = neighbour_table(np.ones((2, 2, 2), bool))
    values = np.arange(4)
    data = random.integers(0, 9, (4, 8))
    pair = np.minimum(np.abs(values[:, None] - values), 2)

    labels = expand_labels(data, pair, neighbours, np.zeros(8), sweeps=20)

    moves = [np.where(m, alpha, labels) for m in itertools.product((0, 1), repeat=8) for alpha in values]
    assert energy(data, pair, neighbours, labels) == min(energy(data, pair, neighbours, m) for m in moves)
