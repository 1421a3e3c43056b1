"""One normalisation of intensity for all of a person's visits (Chincarini 2016, method B)."""

from collections.abc import Sequence

import numpy as np

from longhippo.errors import InputError
from longhippo.image import Array, Image, antialiased, coverage, resample
from longhippo.multiatlas.frame import Frame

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
    return [np.where(seen, own, standard) for own in toned]
