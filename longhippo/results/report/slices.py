"""Cutting slices out of images, and turning them into what a page can embed."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
import PIL.Image

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, resample

# Of white matter's intensity.
_WINDOW = (0.05, 1.15)


@dataclass(frozen=True, eq=False)
class Stack:
    """Evenly spaced parallel slices. `right` and `up` are the picture's axes, as unit vectors."""

    first_centre_mm: Array
    right: Array
    up: Array
    size_mm: tuple[int, int]
    step_mm: Array | None = None
    count: int = 1

    def cut(self, image: Image, pixel_mm: float, order: int) -> Array:
        """Sample an image on the slices, shaped (slice, row, column), with the top row first."""
        columns, rows = (round(mm / pixel_mm) for mm in self.size_mm)
        affine = np.eye(4)
        affine[:3, 0] = np.cross(self.right, self.up) if self.step_mm is None else self.step_mm
        affine[:3, 1] = -self.up * pixel_mm
        affine[:3, 2] = self.right * pixel_mm
        affine[:3, 3] = self.first_centre_mm - affine[:3, 1:3] @ [(rows - 1) / 2, (columns - 1) / 2]
        return resample(image, Grid((self.count, rows, columns), affine), order).data


def _data_uri(picture: PIL.Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def grey_picture(pixels: Array, zoom: int = 2) -> str:
    """Encode a slice as a data URI.

    `pixels` have white matter at 1. Zooming here is smoother than a browser's.
    """
    low, high = _WINDOW
    picture = PIL.Image.fromarray((255 * np.clip((pixels - low) / (high - low), 0, 1)).astype(np.uint8))
    size = (picture.width * zoom, picture.height * zoom)
    return _data_uri(picture.resize(size, PIL.Image.Resampling.BICUBIC), "jpeg", quality=85)


def color_picture(rgba: Array) -> str:
    """Encode an RGBA overlay as a data URI."""
    return _data_uri(PIL.Image.fromarray(rgba.astype(np.uint8)), "png")


def contour_path(partial_volume: Array, pixel_mm: float) -> str:
    """Trace an SVG path of the level 0.5, in millimetres from the picture's top left corner."""
    lines: Any = contourpy.contour_generator(z=partial_volume, line_type="Separate").lines(0.5)
    return "".join("M" + " ".join(f"{mm:.1f}" for mm in ((line + 0.5) * pixel_mm).ravel()) for line in lines)
