"""What can be wrong with a second scan, and what can differ in it with nothing wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample, transform_points
from longhippo.registration.rigid import rotation
from longhippo.simulate.change import apply_change
from longhippo.simulate.differences import Differences, with_differences
from longhippo.simulate.scanner import smooth_field, tissue_level


@dataclass(frozen=True, eq=False)
class Target:
    """A scan, and the mask of its left hippocampus on the same voxels."""

    scan: Image
    mask: Array
    random: np.random.Generator

    @property
    def white(self) -> float:
        return tissue_level(self.scan.data)

    @property
    def centre(self) -> Array:
        return np.argwhere(self.mask).mean(axis=0)

    def with_data(self, data: Array) -> Image:
        return self.scan.with_data(data.astype(np.float32))


Variant = Callable[[Target], Image]


def rotated(variant: Variant, order: int) -> Variant:
    """Resample afterwards, as another tool would."""

    def apply(target: Target) -> Image:
        scan = variant(target)
        moved = scan.moved(rotation(target.random.uniform(-3, 3, 3), scan.grid.corners_mm().mean(axis=0)))
        kept = resample(moved.with_data(scan.data > 0), scan.grid, order=0).data
        return scan.with_data(np.maximum(resample(moved, scan.grid, order).data, 0) * kept)

    return apply


def shaded(variant: Variant) -> Variant:
    """Apply a bias field afterwards, as a correction would."""

    def apply(target: Target) -> Image:
        scan = variant(target)
        return scan.with_data(scan.data * np.exp(0.05 * smooth_field(scan.grid, target.random)))

    return apply


def saturated(level: float) -> Variant:
    """Export in 8 bits, with a window that ends at this fraction of white matter."""
    return lambda target: target.with_data(
        np.round(255 * np.minimum(target.scan.data / (level * target.white), 1))
    )


def softly_saturated(target: Target) -> Image:
    relative = target.scan.data / (0.9 * target.white)
    return target.with_data(relative / (1 + relative**12) ** (1 / 12))


def noisy(variant: Variant) -> Variant:
    return lambda target: with_differences(variant(target), Differences(noise=0.03), target.random)


def resliced(order_of: Callable[[list[int], int], list[int]], within_mm: float = 40) -> Variant:
    """Reorder the slices of a random axis, at a random one near the hippocampus."""

    def apply(target: Target) -> Image:
        axis = target.random.integers(3)
        offset = target.random.uniform(-within_mm / 2, within_mm) / target.scan.grid.spacing_mm[axis]
        order = order_of(list(range(target.mask.shape[axis])), int(target.centre[axis] + offset))
        return target.with_data(np.take(target.scan.data, order, axis))

    return apply


def lose(slices: list[int], n: int) -> list[int]:
    return slices[:n] + slices[n + 1 :]


def double(slices: list[int], n: int) -> list[int]:
    return slices[: n + 1] + slices[n:]


def swap(slices: list[int], n: int) -> list[int]:
    return [*slices[:n], n + 1, n, *slices[n + 2 :]]


def zipper(target: Target) -> Image:
    data = target.scan.data.copy()
    axis = target.random.integers(3)
    start = int(target.centre[axis])
    band = np.moveaxis(data, axis, 0)[start : start + target.random.integers(1, 4)]
    phase = target.random.uniform(1, 3) * np.arange(band.shape[1])[:, None] + 0.4 * np.arange(band.shape[2])
    band += (band > 0) * 0.25 * target.white * np.sin(phase)
    return target.with_data(np.abs(data))


def ball(diameter_mm: float, intensity: float, lateral_mm: float = 0.0) -> Variant:
    """Fill a ball with a fraction of white matter. One that lies to the side spares the hippocampus."""

    def apply(target: Target) -> Image:
        depth = ndimage.gaussian_filter(target.mask.astype(np.float32), 2.0, radius=4)
        middle_mm = transform_points(target.scan.affine, np.unravel_index(depth.argmax(), depth.shape))
        distance_mm = np.linalg.norm(target.scan.grid.points_mm() - middle_mm + (lateral_mm, 0, 0), axis=3)
        inside = np.clip(diameter_mm / 2 + 0.5 - distance_mm, 0, 1) * (target.scan.data > 0)
        return _filled(target, inside * ~target.mask if lateral_mm else inside, intensity)

    return apply


def resection(target: Target) -> Image:
    """Remove the head of the hippocampus and 4 mm around it."""
    gone = ndimage.maximum_filter(target.mask, 9)
    gone[:, : int(target.centre[1]) + 4] = False
    return _filled(target, gone * (target.scan.data > 0), 0.18)


def _filled(target: Target, fraction: Array, intensity: float) -> Image:
    filling = intensity + 0.02 * target.random.standard_normal(fraction.shape, np.float32)
    return target.with_data(target.scan.data + fraction * (np.abs(filling) * target.white - target.scan.data))


def differing(**differences) -> Variant:
    return lambda target: with_differences(target.scan, Differences(**differences), target.random)


def atrophied(target: Target) -> Image:
    return apply_change(target.scan, target.mask.astype(np.uint8), {1: -25}).image


def wider_csf(target: Target) -> Image:
    """Let all CSF advance by 2 mm, as in many years of disease."""
    data = target.scan.data
    darkest = ndimage.minimum_filter(np.where(data > 0, data, np.inf), footprint=np.ones((5, 1, 1)))
    csf = np.minimum(darkest, ndimage.minimum_filter(np.where(data > 0, data, np.inf), (1, 3, 3)))
    return target.with_data(np.where((csf < 0.35 * target.white) & (data > 0), csf, data))


SOUND: dict[str, Variant] = {
    "nothing": lambda target: target.scan,
    "noise of 7%": differing(noise=0.07),
    "blur of 1 mm": differing(blur_mm=(1.0, 1.0, 1.0)),
    "other contrast, and distortion": differing(
        contrast=0.08, bore_shift_mm=(0, 10, 40), stretch_pct=(1, 0, -1)
    ),
    "a nod of 2°": differing(nod_degrees=2.0),
    "a loss of 25%": atrophied,
    "CSF advances by 1 to 2 mm": wider_csf,
}
# By the checks that name the fault rightly.
FAULTY: dict[tuple[str, ...], dict[str, Variant]] = {
    ("saturated_fraction", "white_matter_range"): {
        "saturated at 0.85 of white matter": saturated(0.85),
        "saturated at white matter": saturated(1.0),
        "saturated at 0.9, then resampled": rotated(saturated(0.9), order=3),
        "saturated at 0.9, then a bias field": shaded(saturated(0.9)),
        "saturated at 0.85, then noise": noisy(saturated(0.85)),
        "saturated softly": softly_saturated,
    },
    ("mended_slices", "slice_shift_mm"): {
        "a lost slice": resliced(lose),
        "a doubled slice": resliced(double),
        "a lost slice, then resampled": rotated(resliced(lose), order=1),
        "a doubled slice, then resampled": rotated(resliced(double), order=3),
    },
    ("damaged_slices",): {"two slices swapped": resliced(swap), "a zipper": zipper},
    ("focal_change_mm3",): {
        "a cavity of 6 mm": ball(6, 0.18),
        "a cavity of 10 mm": ball(10, 0.18),
        "a faint lesion of 10 mm": ball(10, 0.45),
        "a resection": resection,
    },
    ("focal_change_nearby_mm3",): {"a lesion of 16 mm beside it": ball(16, 0.5, lateral_mm=15)},
}
