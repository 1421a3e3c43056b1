"""What differs between two scans of an unchanged brain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, Image, resample_cubic, transform_points, translation
from longhippo.registration.rigid import linear_about, rotation


@dataclass(frozen=True)
class Nuisances:
    """SDs of the head's turn and shift, and of bias field and noise as fractions of the brain's intensity."""

    move: float = 0.0
    bias: float = 0.0
    noise: float = 0.0


def rescanned(
    scan: Image, nuisances: Nuisances, scale_pct: float, random: np.random.Generator
) -> tuple[Image, Array]:
    """Scan again on the same grid, and also give ``new_from_old``. `scale_pct` stretches every length."""
    centre_mm = scan.grid.corners_mm().mean(axis=0)
    new_from_old = np.eye(4)
    data = scan.data.astype(np.float32)
    if nuisances.move or scale_pct:
        turn, shift = random.normal(0, nuisances.move, (2, 3))
        new_from_old = (
            translation(shift)
            @ rotation(turn, centre_mm)
            @ linear_about(np.eye(3) * (1 + scale_pct / 100), centre_mm)
        )
        data = np.maximum(resample_cubic(scan.moved(new_from_old), scan.grid).data, 0)
    level = tissue_level(scan.data)
    if nuisances.bias:
        data = data * np.exp(np.float32(nuisances.bias) * smooth_field(scan.grid, random))
    if nuisances.noise:
        real, imaginary = np.float32(nuisances.noise * level) * random.standard_normal(
            (2, *data.shape), np.float32
        )
        # Rician, but for what was stripped away.
        data = np.hypot(data + real, imaginary) * (data > 0.02 * level)
    return scan.with_data(data), new_from_old


def tissue_level(data: Array) -> float:
    """Estimate the intensity of white matter in a T1w scan."""
    sample = data[::2, ::2, ::2]
    return float(np.percentile(sample[sample > sample.mean()], 80))


def smooth_field(grid: Grid, random: np.random.Generator) -> Array:
    """Draw a random quadratic with mean 0 and SD 1 over the middle of the view."""
    x, y, z = np.meshgrid(
        *[np.linspace(-1, 1, n, dtype=np.float32) for n in grid.shape], indexing="ij", sparse=True
    )
    terms = (x, y, z, x * x, y * y, z * z, x * y, x * z, y * z)
    field = np.zeros(grid.shape, np.float32)
    for term in terms:
        field += np.float32(random.normal()) * term
    middle = field[tuple(slice(n // 6, -(n // 6)) for n in grid.shape)]
    return (field - middle.mean()) / middle.std()


def lesion_site(scan: Image, labels: Array) -> Array:
    """Find the brightest wide patch, which is white matter, 8 to 14 mm from the labelled regions."""
    block = Image(labels > 0, scan.affine)
    step = tuple(slice(None, None, 2) for _ in range(3))
    distance_mm = ndimage.distance_transform_edt(~block.data[step], 2 * scan.grid.spacing_mm)
    brightness = ndimage.minimum_filter(scan.data[step], 3) * ((distance_mm > 8) & (distance_mm < 14))
    return transform_points(
        scan.affine, 2 * np.array(np.unravel_index(brightness.argmax(), brightness.shape))
    )


def with_lesion(scan: Image, centre_mm: Array, radius_mm: float = 3.0) -> Image:
    """Darken a ball to half its intensity."""
    image = scan.with_data(scan.data.astype(np.float32))
    block = image.cropped_to(Grid.spanning(centre_mm - radius_mm - 1, centre_mm + radius_mm + 1, 1.0))
    block.data[...] *= 1 - 0.5 * np.clip(
        radius_mm + 0.5 - np.linalg.norm(block.grid.points_mm() - centre_mm, axis=3), 0, 1
    )
    return image
