"""Methods C and D of Chincarini 2016, for any number of visits. All arrays lie on one grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from longhippo.configs.gdiseg import GdisegSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import InputError
from longhippo.core.image import Image, antialiased, coverage, resample
from longhippo.registration.fields import pull
from longhippo.segmentation.frame import Frame
from longhippo.segmentation.gdiseg.segment import demons, thresholded


def shared_field(images: Sequence[Array], times: Array, settings: GdisegSettings) -> Array:
    """Compute f*, the mean over paths from an earliest to a latest scan, direct or by one scan between."""
    first = np.flatnonzero(times == times.min())
    last = np.flatnonzero(times == times.max())
    between = np.flatnonzero((times > times.min()) & (times < times.max()))
    paths = [[(a, z)] for a in first for z in last]
    paths += [[(a, m), (m, z)] for a in first for m in between for z in last]
    legs = [leg for path in paths for leg in path]

    def contribution(leg: tuple[int, int]) -> Array:
        """Take half of each direction, which makes f_ij + f_ji vanish as the paper demands."""
        early = images[leg[0]]
        late = images[leg[1]]
        return (demons(late, early, settings) - demons(early, late, settings)) * (
            legs.count(leg) / 2 / len(paths)
        )

    return np.sum(parallel_map(contribution, dict.fromkeys(legs)), axis=0)


def renormalised_segmentations(
    images: Sequence[Array], probabilities: Sequence[Array], times: Array, settings: GdisegSettings
) -> list[Array]:
    """Segment by method C. Scans at one time get one result by construction, which is no precision."""
    if np.ptp(times) == 0:
        return [thresholded(np.mean(probabilities, axis=0))] * len(images)
    drift = shared_field(images, times, settings) / np.float32(np.ptp(times))

    def at(time: float) -> Array:
        carried = [
            pull(probability, np.float32(time - when) * drift)
            for probability, when in zip(probabilities, times, strict=True)
        ]
        return thresholded(np.mean(carried, axis=0))

    return parallel_map(at, times)


def integrated_volumes(images: Sequence[Array], probabilities: Sequence[Array], volumes: Array) -> Array:
    """Measure by method D: intensity in the widest map over that in the core, so CSF at the rim is loss.

    The paper scales to the baseline's volume. Scaling to the mean of all keeps any visit from being special.
    """
    widest = np.max(probabilities, axis=0)
    core = np.prod(probabilities, axis=0)
    ratios = np.array(
        [np.sum(image * widest, dtype=float) / np.sum(image * core, dtype=float) for image in images]
    )
    return volumes.mean() * ratios / ratios.mean()


_QUANTILES = np.linspace(0, 1, 256)


def in_contrast_of_mean(crops: Sequence[Image], mean: Image, frame: Frame) -> list[Array]:
    """Sample each visit in the frame, through the tone curve that gives their mean the standard contrast."""

    def as_scanned(image: Image) -> Array:
        return resample(antialiased(image, 1.0), frame.grid, order=3, outside=None).data

    standard = frame.sample(mean)
    seen = np.logical_and.reduce([coverage(crop.grid, frame.grid) for crop in crops])
    if not seen.any():
        raise InputError("The visits share no view of the hippocampus.\nLeave out the scan that misses it.")
    before = np.quantile(as_scanned(mean)[seen], _QUANTILES)
    after = np.quantile(standard[seen], _QUANTILES)
    toned = [np.interp(as_scanned(crop), before, after).astype(np.float32) for crop in crops]
    return [np.where(seen, image, standard) for image in toned]
