"""Voxels that hold a marker for "no data", such as a rim of -32768, and not a signal."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array

# Padding reaches the edge of the volume: it covers at least this fraction of the six faces.
MIN_FRACTION_OF_FACES = 0.02
# The gap between a marker and all other values, as a fraction of their range. The smaller one is enough
# where the scan has a background of its own beside the marker.
MIN_GAP = 1.0
MIN_GAP_BESIDE_BACKGROUND = 0.05


def faces_of(data: Array) -> Array:
    """Collect the values on the six faces of a volume."""
    return np.concatenate([np.moveaxis(data, axis, 0)[[0, -1]].ravel() for axis in range(3)])


def without_padding(data: Array, notes: list[str]) -> Array:
    """Replace a constant padding, far below or above the signal, by the background next to it."""
    for marker in (data.min(), data.max()):
        if marker == 0 or np.mean(faces_of(data) == marker) < MIN_FRACTION_OF_FACES:
            continue
        padding = data == marker
        if padding.all():
            continue
        beside = float(np.median(data[_border(padding)]))
        if _is_marker(float(marker), data[~padding], beside):
            data = np.where(padding, min(beside, 0.0), data)
            notes.append(
                f"{padding.sum()} voxels of {marker:g} were taken for padding, and set to background"
            )
    return data


def _border(mask: Array) -> Array:
    """Find the voxels outside `mask` that touch it."""
    return ndimage.binary_dilation(mask) & ~mask


def _is_marker(marker: float, others: Array, beside: float) -> bool:
    """Tell whether a constant value lies too far from the signal to be its background.

    A skull-stripped scan with an offset has a constant background too, but close below its signal.
    """
    lowest = float(others.min())
    highest = float(others.max())
    if lowest == highest or 0 < marker < lowest:
        return False
    gap = max(lowest - marker, marker - highest)
    low, high = np.percentile(others.astype(np.float64), [0.5, 99.5])
    has_background = beside == 0 or beside - low < 0.1 * (high - low)
    return bool(gap > (MIN_GAP_BESIDE_BACKGROUND if has_background else MIN_GAP) * (high - low))
