"""Simulated variety for training: the atrophy of old age, and other scanners."""

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.registration.fields import pull
from longhippo.segmentation.cases import Case
from longhippo.segmentation.frame import GREY_LEVEL

# In box space: the CSF of the temporal horn and choroid fissure lies above and to the side.
TOWARDS_CSF = np.array([-0.55, 0.0, 0.83])
# Standard deviations. The model's voxels are about 0.9 mm in a person, so slices are up to 4.5 mm thick.
_MOST_BLUR_VOXELS = 1.5
_SLICE_BLUR_VOXELS = (0.8, 2.0)


def _smooth_noise(shape: tuple[int, ...], sigma: float, random: np.random.Generator) -> Array:
    noise = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), sigma, mode="wrap")
    return noise / noise.std()


def atrophied(case: Case, severity: float, random: np.random.Generator, alveus_voxels: float = 1.0) -> Case:
    """Thin the hippocampus and widen the temporal horn. At `severity` 1 it loses about a third.

    Up to `alveus_voxels` of tissue stay between the label and the new CSF.
    """
    field = _thinning(case.truth, severity, random)
    parts = pull(case.parts, field)
    image = _with_wide_horn(pull(case.image, field), parts.sum(axis=0), severity, alveus_voxels, random)
    return Case(image, parts, case.people)


def _thinning(truth: Array, severity: float, random: np.random.Generator) -> Array:
    """Pull from further out, along the slope of the blurred label, and bend the whole a little."""
    slope = np.stack(np.gradient(ndimage.gaussian_filter(truth, 2.5)))
    depth = severity * 0.9 / np.percentile(np.linalg.norm(slope, axis=0)[truth > 0.5], 90)
    bend = np.stack([_smooth_noise(truth.shape, 7.0, random) for _ in range(3)])
    return (-depth * slope + 0.7 * bend).astype(np.float32)


def _with_wide_horn(
    image: Array, truth: Array, severity: float, alveus_voxels: float, random: np.random.Generator
) -> Array:
    """Open a gap over the alveus, pushing the tissue beyond it outwards, and fill it with CSF."""
    distance = (
        ndimage.gaussian_filter(ndimage.distance_transform_edt(truth < 0.5), 0.7).astype(np.float32) - 0.5
    )
    normal = np.stack(np.gradient(ndimage.gaussian_filter(distance, 1.5)))
    normal /= np.maximum(np.linalg.norm(normal, axis=0), 0.3)
    facing = np.clip(2 * np.tensordot(TOWARDS_CSF, normal, 1) + 0.1, 0, 1)
    width = severity * random.uniform(2, 6) * facing * np.exp(0.4 * _smooth_noise(image.shape, 6.0, random))
    beyond = distance - alveus_voxels * random.uniform(0.2, 1.0)
    push = np.clip(beyond, 0, width) * np.exp(-np.maximum(beyond - width, 0) / 12)
    gap = np.clip(np.minimum(beyond, width - beyond) + 0.5, 0, 1) * np.clip(width, 0, 1)
    csf = random.uniform(0.1, 0.28) + 0.025 * _smooth_noise(image.shape, 0.6, random)
    tissue = pull(image, -normal * push)
    return (tissue + gap * (np.minimum(csf, tissue) - tissue)).astype(np.float32)


def another_scanner(image: Array, random: np.random.Generator) -> Array:
    """Give the image another contrast between the tissues, other sharpness and other noise."""
    csf_gain, white_gain = np.exp(random.normal(0, (0.15, 0.08))).astype(np.float32)
    tissue = image - np.float32(GREY_LEVEL)
    tissue *= np.where(tissue < 0, csf_gain, white_gain)
    tissue += np.float32(GREY_LEVEL + random.normal(0, 0.012))
    if random.random() < 0.5:
        blurred = ndimage.gaussian_filter(tissue, random.uniform(0.4, 1.0, 3), truncate=2.0)
        tissue += np.float32(random.uniform(-0.7, 1.0)) * (blurred - tissue)
    if random.random() < 0.5:
        tissue += np.float32(random.uniform(0, 0.07)) * random.standard_normal(image.shape, np.float32)
    return tissue


def softened(image: Array, random: np.random.Generator) -> Array:
    """Blur as a scanner does: alike along all axes, unlike along each, or across thick slices.

    The scanner blurs the signal, which is some power of the standard contrast.
    """
    sigmas_voxels = np.full(3, random.uniform(0.3, _MOST_BLUR_VOXELS))
    kind = random.random()
    if kind < 0.5:
        sigmas_voxels *= random.uniform(0.2, 1.1, 3)
    if kind < 0.25:
        sigmas_voxels[random.integers(3)] = random.uniform(*_SLICE_BLUR_VOXELS)
    exponent = np.float32(random.uniform(0.8, 1.6))
    signal = np.maximum(image, 0) ** (1 / exponent)
    return ndimage.gaussian_filter(signal, sigmas_voxels, mode="nearest", truncate=3.0) ** exponent
