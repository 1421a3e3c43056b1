"""Bring the visits around one region to one sharpness, contrast and shading.

Each visit is compared with the mean of the others, away from the region. A deformation is fitted at the
same time and then dropped, so that true atrophy does not pass for a change of appearance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import cycle

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import InputError
from longhippo.core.findings import Measure
from longhippo.core.image import Image, resample
from longhippo.preprocess.harmonise.appearance import (
    BLUR_TERMS,
    SHADING_TERMS,
    Looks,
    evened,
    missing_blurs_mm2,
)
from longhippo.registration.joint import noise
from longhippo.registration.joint.appearance import blur_images, tone_images
from longhippo.registration.joint.band import Band, shared_view
from longhippo.registration.joint.fit import Comparison, Plan, Round, compare
from longhippo.registration.joint.least_squares import Term
from longhippo.registration.joint.motion import motion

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
    """The harmonised visits, and what set each apart."""

    images: list[Image]
    differences: list[Difference]

    def measures(self) -> list[Measure]:
        """List the differences as quality measures."""
        named = enumerate(map(asdict, self.differences))
        return [Measure(visit, metric, value) for visit, own in named for metric, value in own.items()]


class TooLittleShared(InputError):
    """The error for scans whose fields of view hardly overlap."""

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

    def evened_by(looks: list[Looks]) -> list[Image]:
        jobs = zip(images, looks, missing_blurs_mm2(looks), strict=True)
        return parallel_map(lambda job: evened(*job), jobs)

    # Of two visits only the first is fitted, since the second's fit is its negative.
    fitted = range(count if count > 2 else 1)
    rough_fits = parallel_map(_Visits(images, region, centre_mm).fit_roughly, fitted)
    amplitudes = _against_the_mean([fit.appearance for fit in rough_fits], count)
    closer = _Visits(evened_by([Looks(own, centre_mm) for own in amplitudes]), region, centre_mm)
    fits = parallel_map(lambda visit: closer.fit_finely(visit, rough_fits[visit].deformation), fitted)
    amplitudes += _against_the_mean([fit.appearance for fit in fits], count)
    looks = [Looks(own, centre_mm) for own in amplitudes]
    unshared = fits[0].unshared[::-1].tolist() if count == 2 else [fit.unshared[1] for fit in fits]
    differences = [
        Difference(
            added_blur_mm=float(np.sqrt(np.linalg.eigvalsh(blur_mm2).clip(0).max())),
            softness_mm2=float(np.trace(own.blur_mm2)) / 3,
            grey_shift=own.grey_shift,
            shading_pct_per_cm=1000 * float(np.linalg.norm(own.shading_per_mm)),
            own_noise=float(alone),
            motion=fit.motion,
        )
        for own, blur_mm2, alone, fit in zip(looks, missing_blurs_mm2(looks), unshared, cycle(fits))
    ]
    return Harmonised(evened_by(looks), differences)


def _against_the_mean(against_others: Sequence[Array], count: int) -> Array:
    """Rescale: against the others, a visit differs n / (n − 1) times as much as against the mean of all."""
    steps = -np.array(against_others, float) * (count - 1) / count
    return np.array([steps[0], -steps[0]]) if count == 2 else steps - steps.mean(axis=0)


@dataclass(frozen=True, eq=False)
class _RoughFit:
    appearance: Array
    deformation: Array


@dataclass(frozen=True, eq=False)
class _FineFit:
    appearance: Array
    unshared: Array
    """The noise of the others' mean, and then of the visit."""
    motion: float


class _Visits:
    """The visits on the region's grid, each ready to be compared with the mean of the others."""

    def __init__(self, images: Sequence[Image], region: Image, centre_mm: Array) -> None:
        grid = region.grid
        self._spacing_mm = grid.spacing_mm
        sampled = parallel_map(lambda image: resample(image, grid, order=3).data, images)
        self._sampled = np.minimum(sampled, _BRIGHTEST)
        darkest = self._sampled.min(axis=0)
        self._view = shared_view(darkest, darkest)
        near = ndimage.gaussian_filter(region.data.astype(np.float32), _AWAY_SIGMA_MM / grid.spacing_mm)
        away = self._view * (1 - np.minimum(4 * near, 1))
        if away.sum() * grid.voxel_mm3 < _LEAST_VIEW_MM3:
            raise TooLittleShared
        self._total = self._sampled.sum(axis=0, dtype=float)
        edges = noise.edge_strength((self._total / len(images)).astype(np.float32), grid.spacing_mm)
        half_weight_edge = _HALF_WEIGHT_EDGE * np.median(edges[self._view > 0.5]) + np.float32(1e-12)
        self._weights = away * edges / (edges + half_weight_edge)
        self._flat = noise.flat_parts(edges, self._view)
        self._offsets_mm = np.ascontiguousarray(np.moveaxis(grid.points_mm() - centre_mm, -1, 0), np.float32)
        self._noise_band = Band(self._view, grid.spacing_mm, *noise.NOISE_BAND_MM)

    def fit_roughly(self, visit: int) -> _RoughFit:
        """Fit a visit whose sharpness may be far from the others'."""

        def appearance(state: Round) -> Term:
            return self._appearance(state, (state.first + state.second) / 2)

        deformation, _, looks = self._compare(visit, _FIRST_PASS, appearance).amplitudes
        return _RoughFit(looks, deformation)

    def fit_finely(self, visit: int, deformation: Array) -> _FineFit:
        """Fit a visit whose sharpness is nearly even: only then does fine detail show which is noisier."""

        def appearance(state: Round) -> Term:
            blend = noise.quietest_blend(state.first, state.second, self._flat, self._noise_band)
            return self._appearance(state, blend)

        comparison = self._compare(visit, _SECOND_PASS, appearance, deformation)
        first, second = comparison.moved
        return _FineFit(
            appearance=comparison.amplitudes[2],
            unshared=noise.noise_levels(first, second, self._flat, self._noise_band),
            motion=motion(first, second, self._view, self._spacing_mm),
        )

    def _compare(
        self, visit: int, plan: Plan, appearance: Callable[[Round], Term], start: Array | None = None
    ) -> Comparison:
        own = self._sampled[visit]
        others = ((self._total - own) / (len(self._sampled) - 1)).astype(np.float32)
        return compare(
            others, own, self._view, self._spacing_mm, plan, appearance, start=start, emphasis=self._weights
        )

    def _appearance(self, state: Round, blend: Array) -> Term:
        parts = [blur_images(blend, self._spacing_mm), blend * self._offsets_mm, tone_images(blend)]
        costs = np.full(sum(map(len, parts)), _TONE_COST, np.float32)
        costs[: BLUR_TERMS + SHADING_TERMS] = _BLUR_COST
        return Term(state.band(np.concatenate(parts)), costs * state.energy * self._weights.sum())
