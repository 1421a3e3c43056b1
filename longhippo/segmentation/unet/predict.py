"""Running the U-Net, with NumPy's functions alone, on either backend."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.special import expit

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.device_array import on_backend
from longhippo.segmentation.frame import GREY_LEVEL, LOG_ODDS_SHIFT
from longhippo.segmentation.level import with_odds_times
from longhippo.segmentation.unet.architecture import TAPS, WINDOW_SHAPE, Layers, log_odds

# Less than this does not join a stray piece to the hippocampus.
_LEAST_PROBABILITY = 0.01
# Of the volume at which the overlap with the training labels peaks, over the sum of probabilities.
_BEST_RATIO = 1.02


def centred(volume: Array, shape: tuple[int, ...]) -> Array:
    """Crop or extend a volume evenly to `shape`, repeating its edge."""
    for axis, size in enumerate(shape):
        first = (volume.shape[axis] - size) // 2
        volume = volume.take(np.arange(first, first + size), axis, mode="clip")
    return volume


def network_input(image: Array) -> Array:
    """Cut the U-Net's window from an image in standard contrast, and scale it to values of order 1."""
    return (4 * (centred(image, WINDOW_SHAPE) - GREY_LEVEL)).astype(np.float32)


def convolve(features: Array, layer: Array) -> Array:
    """Apply a 3 × 3 × 3 convolution to one image, as a matrix product for each column of three taps."""
    (volume,) = features
    x, y, z, channels = volume.shape
    padded = np.zeros((x + 3, y + 2, z + 2, channels), volume.dtype, like=volume)
    padded[1:-2, 1:-1, 1:-1] = volume
    columns = np.concatenate([padded[:, :, shift : shift + z] for shift in range(3)], axis=3)
    # In the flattened array a step along x or y is a fixed offset, so that no window has to be copied.
    rows = columns.reshape(-1, 3 * channels)
    count = x * (y + 2) * z
    weights = layer[:-1].reshape(TAPS // 3, 3 * channels, -1)
    total = np.zeros((count, 1), volume.dtype, like=volume) + layer[-1]
    for (along_x, along_y), weight in zip(itertools.product(range(3), repeat=2), weights, strict=True):
        start = (along_x * (y + 2) + along_y) * z
        total += rows[start : start + count] @ weight
    return total.reshape(1, x, y + 2, z, -1)[:, :, :y]


def predict(image: Array, layers: Layers, backend: Backend = "cpu") -> Array:
    """Give the probability of hippocampus in each voxel of an image in the model's frame."""
    window = on_backend(network_input(image)[None], backend)
    layers = {name: on_backend(layer, backend) for name, layer in layers.items()}
    (odds,) = np.asarray(log_odds(window, layers, convolve, lambda features: np.maximum(features, 0)))
    return centred(expit(odds + LOG_ODDS_SHIFT), image.shape)


def expected_voxels(probability: Array) -> float:
    """Give the volume in a result of `predict`: the sum that training made indifferent to the scan's quality.

    A cut at one half is not, since it rounds off more of a hippocampus whose border is less certain.
    """
    pieces, _ = ndimage.label(probability > _LEAST_PROBABILITY)
    calibrated = with_odds_times(probability, float(np.exp(-LOG_ODDS_SHIFT)))
    return _BEST_RATIO * float(np.bincount(pieces.ravel(), calibrated.ravel())[1:].max(initial=0))
