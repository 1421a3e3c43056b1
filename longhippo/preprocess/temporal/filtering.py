"""Filtering aligned scans that each keep their own voxels.

The fit needs one grid. Only its correction is carried back, so what the filter leaves alone is never
interpolated.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.configs.temporal import FilterSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.image import Grid, Image, coverage, resample_cubic
from longhippo.preprocess.temporal.ar1 import PATCH_VOXELS, fit_patches

MIN_VISITS = 3
_MAX_VOXEL_SIZE_RATIO = 1.3


@dataclass(frozen=True)
class FilteredSeries:
    """The filter's input, its corrections and its weights, on the working grid.

    `series`, `change` and `weights` are (visit, *grid). `noise_sd` is per voxel, `noise_level` is f.
    """

    grid: Grid
    series: Array
    change: Array
    weights: Array
    inside: Array
    noise_sd: float
    noise_level: float

    def filtered(self, visit: int) -> Image:
        """Give one visit's filtered image on the working grid."""
        return Image(self.series[visit] + self.change[visit], self.grid.affine)

    def change_on(self, visit: int, grid: Grid) -> Array:
        """Resample the filter's correction of one visit to a scan's own grid."""
        return resample_cubic(Image(self.change[visit], self.grid.affine), grid).data

    def weight_on(self, visit: int, grid: Grid) -> Array:
        """Resample one visit's trust in the AR(1) fit, from 0 to 1, to a scan's own grid."""
        return resample_cubic(Image(self.weights[visit], self.grid.affine), grid).data.clip(0, 1)

    def mean_weight(self, visit: int) -> float:
        """Average one visit's trust in the AR(1) fit over the filtered region."""
        return float(self.weights[visit][self.inside].mean()) if self.inside.any() else 0.0


def centred_times(years: Sequence[float] | None, visits: int) -> Array:
    """Scale the visits' times to run from -1 to 1. Without times, or all at one, they are evenly spaced."""
    times = np.arange(visits, dtype=float) if years is None or np.ptp(years) == 0 else np.array(years, float)
    return 2 * (times - times.min()) / np.ptp(times) - 1


def voxels_differ(grids: Sequence[Grid]) -> bool:
    """Tell whether the voxel sizes differ enough to break the model's assumption of one protocol."""
    sizes_mm = np.sort([grid.spacing_mm for grid in grids], axis=1)
    return bool((sizes_mm.max(axis=0) > _MAX_VOXEL_SIZE_RATIO * sizes_mm.min(axis=0)).any())


def working_spacing_mm(grids: Sequence[Grid]) -> float:
    """Choose a grid as fine as the finest scan, to cancel its noise, within bounds that cap the cost."""
    return float(np.clip(min(grid.spacing_mm.min() for grid in grids), 0.7, 1.5))


def filter_series(
    images: Iterable[Image],
    region: Image,
    tau: Array,
    settings: FilterSettings,
    backend: Backend = "cpu",
) -> FilteredSeries:
    """Filter on the grid of the mask `region`, wherever every visit has the whole patch in view.

    `images` lie in one space with white matter at 1, and may be loaded one by one.
    """
    if len(tau) < MIN_VISITS:
        raise ValueError(f"the filter needs {MIN_VISITS} visits: the model fits fewer exactly")
    if settings.even_spacing:
        tau = centred_times(None, len(tau))[np.argsort(np.argsort(tau, stable=True))]
    grid = region.grid
    series = np.empty((len(tau), *grid.shape), np.float32)
    seen = np.ones(grid.shape, bool)
    for row, image in zip(series, images, strict=True):
        row[...] = image.data if image.grid.matches(grid) else resample_cubic(image, grid).data
        seen &= coverage(image.grid, grid)
    inside = region.data & ndimage.minimum_filter(seen, 3, mode="constant")
    residual = typical_residual(series, inside, tau)
    estimate = float(np.clip(settings.noise_multiple * residual, MIN_NOISE_LEVEL, MAX_NOISE_LEVEL))
    noise_level = estimate if settings.noise_level is None else settings.noise_level
    weights, change = fit_patches(series, inside, tau, noise_level, backend, settings.start == "first")
    return FilteredSeries(grid, series, change, weights, inside, residual / PATCH_VOXELS**0.5, noise_level)


# Twice the paper's f for its noisiest sequence. Residuals beyond it are anatomy out of place, not noise.
MAX_NOISE_LEVEL = 0.6
MIN_NOISE_LEVEL = 0.001
_TISSUE_FLOOR = 0.3


def typical_residual(series: Array, inside: Array, tau: Array) -> float:
    """Measure the median norm of a patch's residual about straight lines in time, at one visit, in tissue.

    For white noise it is √27 times the SD, whatever the number of visits. A trend does not raise it.
    """
    mean = series.mean(axis=0)
    centred = (tau - tau.mean()).astype(np.float32)
    slope = np.tensordot(centred / (centred @ centred), series, 1)
    energy = np.zeros_like(mean)
    for image, time in zip(series, centred, strict=True):
        energy += (image - mean - time * slope) ** 2
    tissue = inside & (mean > _TISSUE_FLOOR)
    if not tissue.any():
        return 0.0
    variance = np.median(ndimage.uniform_filter(energy, 3)[tissue]) / (len(series) - 2)
    return float(np.sqrt(PATCH_VOXELS * max(variance, 0)))
