"""The optimal local maps of one labelled image, by graph cuts (Zarpalas 2014, eq 18 to 21)."""

import itertools

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.segmentation.acm.distance import signed_distance
from longhippo.segmentation.acm.graphcut import expand_labels, neighbour_table
from longhippo.segmentation.acm.levelset import TIME_STEP, Contour, LocalMaps, blend, region_force

_WEIGHTS = np.linspace(0, 1, 8)
MAX_STEP = 6
_MAP_LABELS = np.array(list(itertools.product(_WEIGHTS, _WEIGHTS, range(1, MAX_STEP + 1))), np.float32)
_LAMBDA_LABELS = np.array(list(itertools.product(_WEIGHTS, _WEIGHTS)), np.float32)
_TRUNCATION = 4
# The paper gives no unit for the data cost. In tenths of a voxel, the maps follow the anatomy.
_COST_PER_VOXEL = 10.0
_ROUNDS = 2
_ITERATIONS_PER_ROUND = 15
_BAND_VOXELS = 0.9


def _pair_cost(labels: Array) -> Array:
    return np.minimum(np.abs(labels[:, None] - labels).sum(axis=2), _TRUNCATION)


def learn_maps(image: Array, prior: Array, truth: Array) -> LocalMaps:
    """Learn the maps that lead the contour from `prior` to `truth`.

    `prior` must have been made without this image's own labels.
    """
    contour = Contour(signed_distance(0.5 - prior), image, prior)
    goal = signed_distance(0.5 - truth)
    near = np.abs(contour.in_band(contour.phi)) < _BAND_VOXELS
    mask = np.zeros(image.shape, bool)
    mask.flat[contour.voxels[near]] = True
    neighbours = neighbour_table(mask)
    nearest = _nearest_rows(mask)
    step = np.full(near.sum(), MAX_STEP / 2)
    rounds = []
    for _ in range(_ROUNDS):
        forces = TIME_STEP * _ITERATIONS_PER_ROUND * contour.forces()[:, near]
        gap = (contour.phi - goal)[mask]
        moves = step * region_force(forces, *_LAMBDA_LABELS.T[:, :, None])
        lambdas = _best_labels(gap + moves, _LAMBDA_LABELS, neighbours).mean(axis=1)  # Eq 21.
        w1, w2, steps = _MAP_LABELS.T[:, :, None]
        w1, w2, step = _best_labels(gap + steps * blend(forces, w1, w2, lambdas), _MAP_LABELS, neighbours)
        rounds.append((w1[nearest], w2[nearest], step[nearest], lambdas))
        contour.evolve(LocalMaps(*rounds[-1]), _ITERATIONS_PER_ROUND)
    return LocalMaps(*(np.mean(values, axis=0) for values in zip(*rounds, strict=True)))


def _best_labels(miss: Array, labels: Array, neighbours: Array) -> Array:
    """Choose each voxel's label. `miss` is how far each would leave φ from the truth (eq 20, plus φ)."""
    cost = _COST_PER_VOXEL * np.abs(miss)
    start = np.full(cost.shape[1], np.argmin(cost.sum(axis=1)))
    return labels[expand_labels(cost, _pair_cost(labels), neighbours, start, sweeps=1)].T


def _nearest_rows(mask: Array) -> Array:
    index = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    return (np.cumsum(mask).reshape(mask.shape) - 1)[tuple(index)]
