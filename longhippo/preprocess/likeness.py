"""How like the template a scan is at a given pose, judged on the part of the brain that it shows."""

from functools import cache

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample, smooth
from longhippo.models.template import brain_grid, brain_mask, coarse_template, ventricle_zone
from longhippo.registration.linear import coarsened, correlation

SPACING_MM = 4.0
# Of the template's size along any axis. An adult has about 0.9, and a one-year-old about 0.75.
_PLAUSIBLE_SCALES = (0.55, 1.3)
_LEAST_FRACTION = 0.2
_BIAS_MM = 12.0
# One round leaves some of a coil's steep bias field at the brain's edge.
_BIAS_ROUNDS = 2
_OUTLIER_SDS = 2.5


def is_plausible(scan_from_template: Array) -> bool:
    """Tell whether the transform gives a head of human size."""
    scales = np.linalg.svd(scan_from_template[:3, :3], compute_uv=False)
    return bool(_PLAUSIBLE_SCALES[0] < scales.min() and scales.max() < _PLAUSIBLE_SCALES[1])


def unblanked(scan: Image, spacing_mm: float = SPACING_MM) -> Image:
    """Coarsen the scan, with NaN where stripping blanked it. The blank does not darken its neighbours."""
    kept = coarsened(scan.with_data(scan.data > 0), spacing_mm).data
    coarse = coarsened(scan, spacing_mm)
    return coarse.with_data(np.where(kept > 0.6, coarse.data / np.maximum(kept, 0.6), np.nan))


@cache
def interior() -> Array:
    """Mark the brain without its edge, which any ball would match, on the grid of `coarse_template`."""
    return ndimage.binary_erosion(brain_mask().data, iterations=2) & ~ventricle_zone()


@cache
def _reference() -> tuple[Image, Array]:
    """Return the template and its interior at `SPACING_MM`."""
    grid = brain_grid(SPACING_MM)
    inside = resample(brain_mask().with_data(interior()), grid, order=0, outside=False)
    return resample(coarse_template(), grid), inside.data


def _in_template(tissue: Image, scan_from_template: Array) -> Array:
    return resample(
        tissue.moved(np.linalg.inv(scan_from_template)), _reference()[0].grid, outside=np.nan
    ).data


def shown_fraction(tissue: Image, scan_from_template: Array) -> float:
    """Measure how much of the brain's interior is in view and not blanked. `tissue` is from `unblanked`."""
    return float(np.isfinite(_in_template(tissue, scan_from_template)[_reference()[1]]).mean())


def detail_fit(tissue: Image, scan_from_template: Array) -> float:
    """Correlate the detail of `tissue` with the template's, leaving out the bias field and the ventricles."""
    if not is_plausible(scan_from_template):
        return 0.0
    sampled = _in_template(tissue, scan_from_template)
    reference, whole = _reference()
    inside = whole & np.isfinite(sampled)
    if inside.sum() < _LEAST_FRACTION * whole.sum():
        return 0.0

    def blurred(values: Array) -> Array:
        volume = np.zeros(inside.shape, np.float32)
        volume[inside] = values
        return smooth(reference.with_data(volume), _BIAS_MM).data[inside]

    weight = blurred(np.ones(inside.sum(), np.float32))

    def detail(values: Array) -> Array:
        """Vessels, fat and lesions are clipped, or they would drown a weak contrast."""
        ratio = values
        for _ in range(_BIAS_ROUNDS):
            bias_field = blurred(ratio) / weight
            ratio = ratio / np.maximum(bias_field, 1e-6 * bias_field.max() + 1e-30)
        middle = np.median(ratio)
        reach = _OUTLIER_SDS * 1.4826 * np.median(np.abs(ratio - middle))
        return np.clip(ratio, middle - reach, middle + reach)

    return correlation(detail(reference.data[inside]), detail(sampled[inside]))
