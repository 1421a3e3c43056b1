"""GDIseg (Chincarini 2016, Appendix A): demons, weights fitted to the target, and a gradient threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize_scalar

from longhippo.configs.gdiseg import GdisegSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.filters import gaussian_taps
from longhippo.core.image import Image
from longhippo.registration.device import CpuDevice
from longhippo.registration.fields import compose, pull, resize
from longhippo.registration.linear import correlation
from longhippo.segmentation.acm.distance import partial_volume_inside
from longhippo.segmentation.frame import fit_frame, model_core
from longhippo.segmentation.multiatlas.atlas import Atlases

_RIM_VOXELS = 3
_STEEPEST = 60.0
_THRESHOLDS = np.linspace(0.2, 0.8, 25)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """GDIseg's result: the paper's A, each voxel's partial volume inside the threshold, and two checks."""

    probability: Array
    partial_volume: Image
    re_voi: float
    re_mask: float


def segment_crop(crop: Image, atlases: Atlases, settings: GdisegSettings) -> Segmentation:
    """Segment one hippocampus in box space."""
    frame = fit_frame(crop)
    return segment_voi(Image(frame.sample(crop), frame.grid.affine), atlases, settings)


def segment_voi(voi: Image, atlases: Atlases, settings: GdisegSettings) -> Segmentation:
    """Segment one hippocampus. `voi` is in the model's frame and in standard contrast."""
    target = voi.data
    core = model_core()
    likeness = [correlation(target[core], image[core]) for image in atlases.images]
    chosen = np.argsort(likeness, stable=True)[::-1][: settings.most_atlases]
    boxes = atlases.images[chosen]
    masks = atlases.parts[chosen].sum(axis=1)
    rims = [ndimage.binary_dilation(mask >= 0.5, iterations=_RIM_VOXELS) for mask in masks]

    def deform(n: int) -> Array:
        return pull(np.stack([boxes[n], masks[n]]), demons(target, boxes[n], settings))

    def likeness_to(image: Array) -> Array:
        return np.array([correlation(image[rim], box[rim]) for box, rim in zip(boxes, rims, strict=True)])

    warped = np.stack(parallel_map(deform, range(len(chosen))))
    ranks = likeness_to(target)
    best = int(np.argmax(ranks))
    others = np.arange(len(chosen)) != best
    exponent = fitted_exponent(likeness_to(warped[best, 0])[others], warped[others, 1], warped[best, 1])
    probability = weighted_atlas(ranks, exponent, warped[:, 1])
    inside = thresholded(probability)
    re_mask = max(correlation(inside, mask) for mask in masks)
    return Segmentation(probability, voi.with_data(inside), float(ranks.max()), re_mask)


def weighted_atlas(correlations: Array, exponent: float, masks: Array) -> Array:
    """Average the masks with the weights (r / max r)^s."""
    positive = np.maximum(correlations, 1e-3)
    weights = (positive / positive.max()) ** exponent
    return np.tensordot((weights / weights.sum()).astype(np.float32), masks, 1)


def fitted_exponent(correlations: Array, masks: Array, surrogate_mask: Array) -> float:
    """Find the s with which the other atlases best draw the surrogate target's own mask."""

    def distance(exponent: float) -> float:
        return float(np.square(weighted_atlas(correlations, exponent, masks) - surrogate_mask).sum())

    return float(minimize_scalar(distance, bounds=(0, _STEEPEST), options={"xatol": 0.01}).x)


def gradient_threshold(probability: Array) -> float:
    """Find the level whose surface has the largest mean squared gradient.

    By the coarea formula, a surface's voxels count by their gradient. The paper's border voxels would lie
    inside the surface, and pull the level down.
    """
    slope = np.linalg.norm(np.gradient(probability), axis=0)
    values = probability[slope > 1e-3]
    slope = slope[slope > 1e-3]
    areas = slope * np.exp(-0.5 * np.square((values - _THRESHOLDS[:, None]) / 0.08))
    scores = areas @ np.square(slope) / (areas.sum(axis=1) + 1e-12)
    # The centre of the peak moves smoothly with the image; the best step alone would jump.
    return float(np.average(_THRESHOLDS, weights=(scores / (scores.max() + 1e-12)) ** 100 + 1e-12))


def thresholded(probability: Array) -> Array:
    """Give each voxel its partial volume inside the gradient threshold."""
    return partial_volume_inside(gradient_threshold(probability) - probability)


# In standard contrast: a difference below this is noise.
_NOISE = 0.03


def demons(fixed: Array, moving: Array, settings: GdisegSettings) -> Array:
    """Find the displacement with which ``pull(moving, ...)`` looks like `fixed`."""
    field = np.zeros((3, 1, 1, 1), np.float32)
    for level, iterations in reversed(list(enumerate(reversed(settings.iterations)))):
        shape = tuple(max(round(size / 2**level), 4) for size in fixed.shape)
        growth = (np.array(shape) / field.shape[1:]).astype(np.float32).reshape(3, 1, 1, 1)
        field = resize(field * growth, shape)
        target, source = resize(np.stack([fixed, moving]), shape)
        slope = np.stack(np.gradient(target))
        device = CpuDevice(shape)
        floor = np.square(slope).sum(axis=0) + _NOISE**2
        taps = gaussian_taps([settings.field_sigma_mm] * 3)
        for _ in range(iterations):
            difference = target - pull(source, field)
            # Thirion's step is under half a voxel, so it is its own exponential.
            device.convolve(compose(field, slope * (difference / (floor + difference**2))), taps, field)
    return field
