"""Bring the visits around one region to one sharpness, contrast and shading.

Each visit is compared with the mean of the others, away from the region. A deformation is fitted at the
same time and then dropped, so that true atrophy does not pass for a change of appearance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import cycle

import numpy as np
from scipy import ndimage

from longhippo.backends.cpu import parallel_map
from longhippo.compare import noise
from longhippo.compare.appearance import blur_images, tone_images
from longhippo.compare.band import Band, shared_view
from longhippo.compare.fit import Comparison, Plan, Round, compare
from longhippo.compare.least_squares import Term
from longhippo.compare.motion import motion
from longhippo.errors import InputError
from longhippo.findings import Measure
from longhippo.harmonise.looks import BLUR_TERMS, SHADING_TERMS, Looks, evened, missing_blurs_mm2
from longhippo.image import Array, Image
from longhippo.spline import resample_cubic

# Coarse enough that noise is weak, and that any point spread looks Gaussian.
_BAND_MM = (0.9, 2.5)
_FIRST_PASS = Plan(
    bands_mm=[(1.8, 4.0), _BAND_MM], wavelength_mm=8.0, stiffness_mm2=0.5, iterations=12, tolerance=2.0
)
_SECOND_PASS = replace(_FIRST_PASS, bands_mm=[_BAND_MM, _BAND_MM])
_BRIGHTEST = 1.4
_AWAY_SIGMA_MM = 1.5
# An edge of this many times the usual strength gets half the weight of the strongest.
_HALF_WEIGHT_EDGE = 2.0
_BLUR_COST = 1e-4
_TONE_COST = 1e-4
_LEAST_VIEW_MM3 = 10_000.0


@dataclass(frozen=True)
class Difference:
    """What set one visit apart. Intensities are shares of white matter."""

    added_blur_mm: float
    """Along the direction that needed most."""
    softness_mm2: float
    """The mean variance of its point spread, less that of the mean visit."""
    grey_shift: float
    shading_pct_per_cm: float
    own_noise: float
    """The SD of white noise that would give the finest detail that no other visit shares."""
    motion: float


@dataclass(frozen=True, eq=False)
class Harmonised:
    images: list[Image]
    differences: list[Difference]

    def measures(self) -> list[Measure]:
        named = enumerate(map(asdict, self.differences))
        return [Measure(visit, metric, value) for visit, own in named for metric, value in own.items()]


class TooLittleShared(InputError):
    def __init__(self) -> None:
        super().__init__(
            "The scans overlap too little to be harmonised.\nConfirm that each shows the temporal lobes."
        )


def harmonise_series(images: Sequence[Image], region: Image) -> Harmonised:
    """Compare the visits on the grid of `region`, which marks what may have changed.

    All lie in one space, with white matter at 1. The results keep each visit's own voxels.
    """
    count = len(images)
    centre_mm = region.grid.corners_mm().mean(axis=0)
    amplitudes = np.zeros(1)
    current = list(images)
    fits: list[_VisitFit | None] = [None] * count
    for _ in range(2):
        done = _fit_visits(current, region, centre_mm, fits)
        fits = list(done)
        # Against the others, a visit's difference is n / (n - 1) of that against the mean of all.
        steps = np.array([-fit.comparison.amplitudes[2] for fit in done]) * (count - 1) / count
        steps = np.array([steps[0], -steps[0]]) if count == 2 else steps - steps.mean(axis=0)
        amplitudes = amplitudes + steps
        looks = [Looks(own, centre_mm) for own in amplitudes]
        blurs_mm2 = missing_blurs_mm2(looks)
        current = parallel_map(lambda job: evened(*job), list(zip(images, looks, blurs_mm2, strict=True)))
    unshared = done[0].unshared[::-1].tolist() if count == 2 else [fit.unshared[1] for fit in done]
    differences = [
        Difference(
            added_blur_mm=float(np.sqrt(np.linalg.eigvalsh(blur_mm2).clip(0).max())),
            softness_mm2=float(np.trace(own.blur_mm2)) / 3,
            grey_shift=own.grey_shift,
            shading_pct_per_cm=1000 * float(np.linalg.norm(own.shading_per_mm)),
            own_noise=float(alone),
            motion=fit.motion,
        )
        for own, blur_mm2, alone, fit in zip(looks, blurs_mm2, unshared, cycle(done))
    ]
    return Harmonised(current, differences)


@dataclass(frozen=True, eq=False)
class _VisitFit:
    """`unshared` holds the noise of the others' mean, and then of the visit."""

    comparison: Comparison
    unshared: Array
    motion: float


def _fit_visits(
    images: Sequence[Image], region: Image, centre_mm: Array, starts: Sequence[_VisitFit | None]
) -> list[_VisitFit]:
    """Of two visits only the first is fitted, since the second's fit is its negative."""
    grid = region.grid
    sampled = np.minimum(parallel_map(lambda image: resample_cubic(image, grid).data, images), _BRIGHTEST)
    view = shared_view(*[sampled.min(axis=0)] * 2)
    near = ndimage.gaussian_filter(region.data.astype(np.float32), _AWAY_SIGMA_MM / grid.spacing_mm)
    away = view * (1 - np.minimum(4 * near, 1))
    if away.sum() * grid.voxel_mm3 < _LEAST_VIEW_MM3:
        raise TooLittleShared
    total = sampled.sum(axis=0, dtype=float)
    edges = noise.edge_strength((total / len(images)).astype(np.float32), grid.spacing_mm)
    weights = away * edges / (edges + _HALF_WEIGHT_EDGE * np.median(edges[view > 0.5]) + np.float32(1e-12))
    flat = noise.flat_parts(edges, view)
    offsets_mm = np.moveaxis(grid.points_mm() - centre_mm, -1, 0).astype(np.float32)
    noise_band = Band(view, grid.spacing_mm, *noise.NOISE_BAND_MM)

    def fit(visit: int) -> _VisitFit:
        start = starts[visit]

        def appearance(state: Round) -> Term:
            # Only once the sharpness is nearly even does the finest detail tell which scan is noisier.
            blend = (state.first + state.second) / 2
            if start:
                blend = noise.quietest_blend(state.first, state.second, flat, noise_band)
            parts = [blur_images(blend, grid.spacing_mm), blend * offsets_mm, tone_images(blend)]
            costs = np.full(sum(map(len, parts)), _TONE_COST, np.float32)
            costs[: BLUR_TERMS + SHADING_TERMS] = _BLUR_COST
            return Term(state.band(np.concatenate(parts)), costs * state.energy * weights.sum())

        others = ((total - sampled[visit]) / (len(images) - 1)).astype(np.float32)
        comparison = compare(
            others,
            sampled[visit],
            view,
            grid.spacing_mm,
            _SECOND_PASS if start else _FIRST_PASS,
            appearance,
            start=start.comparison if start else None,
            emphasis=weights,
        )
        first, second = comparison.moved
        unshared = noise.noise_levels(first, second, flat, noise_band)
        return _VisitFit(comparison, unshared, motion(first, second, view, grid.spacing_mm))

    return parallel_map(fit, range(len(images) if len(images) > 2 else 1))
