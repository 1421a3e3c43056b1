"""Labelling voxels by α-expansion (Boykov 2001): the minimiser of eq 19 in Zarpalas 2014."""

import numpy as np

from longhippo.acm.maxflow import SINK, minimum_cut
from longhippo.backends.cpu import kernel
from longhippo.image import Array

# Costs become integers in these steps. Sevenths, which the maps take, stay exact.
_UNITS = 7000


def neighbour_table(mask: Array) -> Array:
    """List the places of each voxel's six neighbours in the flat order of `mask`, or -1 for none."""
    rows = np.pad(np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1), 1, constant_values=-1)
    shifted = [np.roll(rows, shift, axis)[1:-1, 1:-1, 1:-1][mask] for axis in range(3) for shift in (1, -1)]
    return np.ascontiguousarray(np.transpose(shifted), np.int32)


def expand_labels(data_cost: Array, pair_cost: Array, neighbours: Array, start: Array, sweeps: int) -> Array:
    """Label the voxels at least cost. `data_cost` is shaped (label, voxel); `pair_cost` is a metric."""
    labels = start.astype(np.int32)
    data, pair = (np.ascontiguousarray(np.rint(cost * _UNITS), np.int32) for cost in (data_cost, pair_cost))
    for _ in range(sweeps):
        if not sum(_expand(data, pair, neighbours, labels, alpha) for alpha in range(len(pair))):
            break
    return labels


@kernel
def _expand(data: Array, pair: Array, neighbours: Array, labels: Array, alpha: int) -> int:
    """Make the best move in which any voxels take `alpha`, and count them. The sink's side takes it."""
    size = len(labels)
    excess = np.empty(size, np.int64)
    capacity = np.zeros((size, 6), np.int64)
    for v in range(size):
        own = labels[v]
        excess[v] = 2 * (data[alpha, v] - data[own, v])
        for d in range(6):
            if neighbours[v, d] >= 0:
                other = labels[neighbours[v, d]]
                # The pair's four costs, doubled, as one edge each way and a share for each voxel.
                capacity[v, d] = max(pair[alpha, own] + pair[alpha, other] - pair[own, other], 0)
                excess[v] += pair[alpha, other] - pair[alpha, own] - pair[own, other]
    sides = minimum_cut(neighbours, capacity, excess)
    changed = 0
    for v in range(size):
        if sides[v] == SINK and labels[v] != alpha:
            labels[v] = alpha
            changed = changed + 1
    return changed
