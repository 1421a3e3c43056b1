"""The learned corrector: from patches of the image and its prior to the partial volume, voxel by voxel.

It removes the errors that label fusion makes systematically (after Wang 2011).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import expit

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import kernel
from longhippo.core.backends.device_array import on_backend
from longhippo.segmentation.augment import another_scanner
from longhippo.segmentation.frame import GREY_LEVEL, LOG_ODDS_SHIFT, MODEL_GRID
from longhippo.segmentation.multiatlas.fusion import cube_offsets
from longhippo.segmentation.multiatlas.network import Adam, Network, logits, new_network
from longhippo.segmentation.multiatlas.prior import Prior

_MARGIN = 4
_PADDED_SHAPE = tuple(size + 2 * _MARGIN for size in MODEL_GRID.shape)
# (radius, stride) of the cube read from: the image, its blur, the joint prior, the weighted prior, and the
# image less the atlases' own. Stored models depend on these and on the waves.
_CUBES = ((2, 1), (1, 4), (1, 1), (1, 2), (1, 1))
_WAVELENGTHS_VOXELS = np.array([80, 40, 20, 10], np.float32)
FEATURE_COUNT = sum((2 * radius + 1) ** 3 for radius, _ in _CUBES) + 6 * len(_WAVELENGTHS_VOXELS)

_HIDDEN = (128, 64, 32)
_BATCH = 512
_CASES_PER_ROUND = 16
_VOXELS_PER_CASE = 2048
_RATE = 2e-3


@dataclass(frozen=True, eq=False)
class Example:
    """A training case with its leave-one-out prior, in half precision."""

    image: Array
    prior: Prior
    band: Array
    truth: Array


@kernel
def _gather(volume: Array, voxels: Array, offsets: Array, first_column: int, out: Array) -> None:
    for n in range(len(voxels)):
        for p in range(len(offsets)):
            out[n, first_column + p] = volume[voxels[n] + offsets[p]]


def features(image: Array, prior: Prior, voxels: Array) -> Array:
    """Build one row for each of `voxels`, which are flat indices; every column is of order 1."""
    tissue = 4 * (image - GREY_LEVEL)
    joint, weighted, expected = (
        a.astype(np.float32) for a in (prior.joint, prior.weighted, prior.joint_image)
    )
    volumes: tuple[Array, ...] = (
        tissue,
        ndimage.uniform_filter(tissue, 3),
        2 * joint - 1,
        2 * weighted - 1,
        4 * (image - expected),
    )
    index = np.unravel_index(voxels, image.shape)
    padded = np.ravel_multi_index(tuple(axis + _MARGIN for axis in index), _PADDED_SHAPE)
    out = np.empty((len(voxels), FEATURE_COUNT), np.float32)
    column = 0
    for volume, (radius, stride) in zip(volumes, _CUBES, strict=True):
        offsets = cube_offsets(_PADDED_SHAPE, radius, stride)
        _gather(np.pad(volume, _MARGIN, "edge").ravel(), padded, offsets, column, out)
        column += len(offsets)
    position = prior.template_position.reshape(3, -1)[:, voxels].T.astype(np.float32)
    phases = (position[:, :, None] * (2 * np.pi / _WAVELENGTHS_VOXELS)).reshape(len(voxels), -1)
    out[:, column:] = np.hstack([np.sin(phases), np.cos(phases)])
    return out


def correct(image: Array, prior: Prior, networks: Sequence[Network], backend: Backend = "cpu") -> Array:
    """Replace the joint prior by the networks' mean prediction, within the band around the border."""
    voxels = np.flatnonzero(prior.band())
    corrected = prior.joint.astype(np.float32)
    if len(voxels):
        rows = on_backend(features(image, prior, voxels), backend)
        corrected.flat[voxels] = np.mean(
            [expit(np.asarray(logits(network, rows)) + LOG_ODDS_SHIFT) for network in networks], axis=0
        )
    return corrected


def train_corrector(examples: Sequence[Example], steps: int, seed: int) -> Network:
    """Train one network on batches of the examples, with a rate that warms up and then falls to zero."""
    random = np.random.default_rng(seed)
    optimiser = Adam(new_network((FEATURE_COUNT, *_HIDDEN, 1), random))
    for step, (rows, targets) in zip(range(steps), _batches(examples, random), strict=False):
        optimiser.step(rows, targets, _RATE * min(1.0, (step + 1) / 100) * (1 - step / steps))
    return optimiser.network


def _batches(examples: Sequence[Example], random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Endless; each case is seen as through another scanner each time."""
    while True:
        rows = []
        targets = []
        for index in random.choice(len(examples), _CASES_PER_ROUND, replace=len(examples) < _CASES_PER_ROUND):
            example = examples[index]
            voxels = np.sort(random.choice(example.band, _VOXELS_PER_CASE))
            rows.append(
                features(another_scanner(example.image.astype(np.float32), random), example.prior, voxels)
            )
            targets.append(example.truth.ravel()[voxels].astype(np.float32))
        all_rows = np.concatenate(rows)
        all_targets = np.concatenate(targets)
        for batch in random.permutation(len(all_rows)).reshape(-1, _BATCH):
            yield all_rows[batch], all_targets[batch]
