"""The multi-atlas prior of one target: choose atlases, register them, and fuse what they carry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.registration import deformable
from longhippo.registration.fields import pull
from longhippo.registration.linear import correlation
from longhippo.segmentation.frame import model_core
from longhippo.segmentation.multiatlas.fusion import joint_fusion, weighted_fusion


@dataclass(frozen=True, eq=False)
class Matches:
    """The chosen atlases, each one's displacement from the target, and its correlation once warped."""

    chosen: Array
    atlas_from_target: list[Array]
    correlations: Array

    def carry(self, per_atlas: Array) -> Array:
        """Warp the chosen entries of an array shaped (atlas, ..., *grid) onto the target."""
        pairs = zip(self.chosen, self.atlas_from_target, strict=True)
        return np.stack(parallel_map(lambda pair: pull(per_atlas[pair[0]], pair[1]), pairs))


@dataclass(frozen=True, eq=False)
class Prior:
    """Volumes on the target. `joint_image` is the atlases' intensity, fused like their labels."""

    weighted: Array
    joint: Array
    joint_image: Array
    anterior_fraction: Array
    template_position: Array

    def stacked(self) -> Array:
        """Give all volumes as channels of one array."""
        return np.stack(
            [self.weighted, self.joint, self.joint_image, self.anterior_fraction, *self.template_position]
        )

    @classmethod
    def unstacked(cls, channels: Array) -> Prior:
        """Undo `stacked`."""
        weighted, joint, joint_image, anterior_fraction = channels[:4]
        return cls(weighted, joint, joint_image, anterior_fraction, channels[4:])

    def band(self) -> Array:
        """Mark where the border may lie."""
        return uncertain_band(self.weighted)


def uncertain_band(probability: Array) -> Array:
    """Mark where the border may lie: wherever the atlases disagree, and one voxel beyond."""
    return ndimage.binary_dilation((probability > 0.03) & (probability < 0.99))


def match_atlases(
    target: Array,
    images: Array,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    allowed: Array | None = None,
) -> Matches:
    """Register the atlases most like the target. `allowed` leaves out those that share a training case."""
    core = model_core()
    likeness = np.array([correlation(target[core], image[core]) for image in images])
    candidates = np.arange(len(images)) if allowed is None else np.flatnonzero(allowed)
    chosen = candidates[np.argsort(-likeness[candidates], kind="stable")[: settings.most_atlases]]

    def match(index: int) -> tuple[Array, float]:
        field = deformable.register(
            target, images[index], 1.0, settings.registration, backend
        ).second_from_first()
        return field, correlation(target[core], pull(images[index], field)[core])

    matched = parallel_map(match, chosen)
    fields = [field for field, _ in matched]
    return Matches(chosen, fields, np.array([fit for _, fit in matched]))


def fuse_prior(
    target: Array,
    matches: Matches,
    images: Array,
    parts: Array,
    template_from_target: Array,
    backend: Backend = "cpu",
) -> Prior:
    """Fuse the matched atlases' labels. `parts` is shaped (atlas, part, *grid), with one or two parts."""
    warped_images = matches.carry(images)
    warped_parts = matches.carry(parts)
    fused_parts = weighted_fusion(warped_parts, matches.correlations)
    weighted = fused_parts.sum(axis=0)
    band = uncertain_band(weighted)
    joint = np.stack([weighted, weighted_fusion(warped_images, matches.correlations)])
    votes = np.stack([warped_parts.sum(axis=1), warped_images], axis=1)
    joint[:, band] = joint_fusion(target, warped_images, votes, band, backend)
    # Blurred, so that the fraction is defined a little beyond the atlases' own outlines.
    anterior, whole = (ndimage.gaussian_filter(volume, 1.0) for volume in (fused_parts[0], weighted))
    position = np.indices(target.shape, np.float32) + template_from_target
    return Prior(weighted, np.clip(joint[0], 0, 1), joint[1], anterior / np.maximum(whole, 1e-12), position)
