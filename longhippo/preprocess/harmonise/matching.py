"""Bring the visits around one region to one sharpness, contrast and bias field, and even out ghosts.

Each visit is compared with the mean of the others, away from the region. A deformation is fitted at the
same time and then dropped, so that true atrophy does not pass for a change of appearance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.backends.device_array import on_backend
from longhippo.core.errors import InputError
from longhippo.core.filters import gaussian
from longhippo.core.findings import Measure
from longhippo.core.image import Grid, Image, resample
from longhippo.preprocess.harmonise.appearance import (
    BIAS_TERMS,
    BLUR_TERMS,
    Appearance,
    evened,
    missing_blurs_mm2,
)
from longhippo.registration.joint import noise
from longhippo.registration.joint.appearance import blur_images, tone_images
from longhippo.registration.joint.band import Band, shared_view
from longhippo.registration.joint.fit import Comparison, Plan, Round, compare
from longhippo.registration.joint.ghosts import Ghosts, find_ghosts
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
# Weaker ghosts are fitted to noise, and left in.
_LEAST_GHOSTS = 0.015
# Motion softens a scan along the phase-encoding axis. One that is this much sharper there did not move.
_CLEARLY_SHARPER_MM2 = 0.02


@dataclass(frozen=True)
class Difference:
    """What set one visit apart. Intensities are fractions of white matter."""

    added_blur_mm: float
    """Along the direction that needed most."""
    softness_mm2: float
    """The mean variance of its point spread, less that of the mean visit."""
    grey_shift: float
    shading_pct_per_cm: float
    own_noise: float
    """The SD of white noise that would give the finest detail that no other visit shares."""
    motion: float
    """The directional disagreement that is left once the ghosts are evened out."""
    ghosting: float
    """The strength of those ghosts, or 0 if they clearly are another visit's."""


@dataclass(frozen=True, eq=False)
class Harmonised:
    """The harmonised visits, and what set each apart."""

    images: list[Image]
    differences: list[Difference]

    def measures(self) -> list[Measure]:
        """List the differences as quality measures."""
        blamed = [difference.ghosting > 0 for difference in self.differences]
        details = {
            "ghosting": "Which scan has them cannot be told."
            if all(blamed)
            else "This is the scan that has them."
        }
        return [
            Measure(visit, metric, value, details.get(metric, ""))
            for visit, difference in enumerate(self.differences)
            for metric, value in asdict(difference).items()
        ]


class TooLittleShared(InputError):
    """The error for scans whose fields of view hardly overlap."""

    def __init__(self) -> None:
        super().__init__(
            "The scans overlap too little to be harmonised.\nConfirm that each shows the temporal lobes."
        )


def harmonise_series(images: Sequence[Image], region: Image, backend: Backend = "cpu") -> Harmonised:
    """Compare the visits on the grid of `region`, which marks what may have changed.

    All lie in one space, with white matter at 1. The results keep each visit's own voxels.
    """
    count = len(images)
    centre_mm = region.grid.corners_mm().mean(axis=0)

    def evened_by(amplitudes: Array) -> list[Image]:
        appearances = [Appearance(row, centre_mm) for row in amplitudes]
        jobs = zip(images, appearances, missing_blurs_mm2(appearances), strict=True)
        return parallel_map(lambda job: evened(*job), jobs)

    # Of two visits only the first is fitted, since the second's fit is its negative.
    fitted = range(count if count > 2 else 1)
    rough_fits = parallel_map(_Visits(images, region, centre_mm, backend).fit_roughly, fitted)
    rough = _against_the_mean([fit.appearance for fit in rough_fits], count)
    closer = _Visits(evened_by(rough), region, centre_mm, backend)
    ghosts = parallel_map(closer.ghosts, fitted)
    corrections = _ghost_corrections(ghosts, count)
    closer.correct(corrections)
    fits = parallel_map(lambda visit: closer.fit_finely(visit, rough_fits[visit].deformation), fitted)
    amplitudes = rough + _against_the_mean([fit.appearance for fit in fits], count)
    appearances = [Appearance(row, centre_mm) for row in amplitudes]
    unshared = fits[0].unshared[::-1].tolist() if count == 2 else [fit.unshared[1] for fit in fits]
    differences = [
        Difference(
            added_blur_mm=float(np.sqrt(np.linalg.eigvalsh(blur_mm2).clip(0).max())),
            softness_mm2=float(np.trace(appearances[visit].blur_mm2)) / 3,
            grey_shift=appearances[visit].grey_shift,
            shading_pct_per_cm=1000 * float(np.linalg.norm(appearances[visit].bias_per_mm)),
            own_noise=float(unshared[visit]),
            motion=fits[visit % len(fits)].motion,
            ghosting=_blamed_strength(ghosts[visit % len(fits)], Appearance(rough[visit], centre_mm)),
        )
        for visit, blur_mm2 in enumerate(missing_blurs_mm2(appearances))
    ]
    results = evened_by(amplitudes)
    if corrections.any():
        results = [
            _corrected(scan, region.with_data(by)) for scan, by in zip(results, corrections, strict=True)
        ]
    return Harmonised(results, differences)


def _ghost_corrections(ghosts: Sequence[Ghosts], count: int) -> Array:
    """Find what gives every visit the ghosts of the mean visit. They then cancel between any two."""
    images = [found.image * (found.strength > _LEAST_GHOSTS) for found in ghosts]
    return _against_the_mean(images, count).astype(np.float32)


def _corrected(scan: Image, correction: Image) -> Image:
    corrected = scan.data + resample(correction, scan.grid, order=3).data
    return scan.with_data(np.where(scan.data > 0, np.maximum(corrected, scan.data / 2), scan.data))


def _blamed_strength(ghosts: Ghosts, appearance: Appearance) -> float:
    along_mm2 = ghosts.phase_axis @ appearance.blur_mm2 @ ghosts.phase_axis
    across_mm2 = (np.trace(appearance.blur_mm2) - along_mm2) / 2
    return 0.0 if along_mm2 - across_mm2 < -_CLEARLY_SHARPER_MM2 else ghosts.strength


def _acquisition_axes(images: Sequence[Image], grid: Grid) -> Array:
    """Give the scans' mean voxel axes as rows, in the frame of the grid. Their order and signs may differ."""
    frame = grid.affine[:3, :3] / grid.spacing_mm
    directions = [(image.affine[:3, :3] / image.grid.spacing_mm).T @ frame for image in images]
    axes = []
    for guess in directions[0]:
        nearest = np.array([rows[np.abs(rows @ guess).argmax()] for rows in directions])
        axes.append(np.linalg.eigh(nearest.T @ nearest)[1][:, -1])
    return np.array(axes)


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

    def __init__(self, images: Sequence[Image], region: Image, centre_mm: Array, backend: Backend) -> None:
        self._backend = backend
        grid = region.grid
        self._spacing_mm = grid.spacing_mm
        self._axes = _acquisition_axes(images, grid)
        sampled = parallel_map(lambda image: resample(image, grid, order=3).data, images)
        self._sampled = np.minimum(sampled, _BRIGHTEST)
        darkest = self._sampled.min(axis=0)
        self._view = shared_view(darkest, darkest)
        near = gaussian(region.data, _AWAY_SIGMA_MM / grid.spacing_mm)
        away = self._view * (1 - np.minimum(4 * near, 1))
        if away.sum() * grid.voxel_mm3 < _LEAST_VIEW_MM3:
            raise TooLittleShared
        self._total = self._sampled.sum(axis=0, dtype=float)
        edges = noise.edge_strength((self._total / len(images)).astype(np.float32), grid.spacing_mm)
        half_weight_edge = _HALF_WEIGHT_EDGE * np.median(edges[self._view > 0.5]) + np.float32(1e-12)
        self._weights = away * edges / (edges + half_weight_edge)
        self._flat = noise.flat_parts(edges, self._view)
        offsets_mm = np.ascontiguousarray(np.moveaxis(grid.points_mm() - centre_mm, -1, 0), np.float32)
        self._offsets_mm = on_backend(offsets_mm, backend)
        self._noise_band = Band(on_backend(self._view, backend), grid.spacing_mm, *noise.NOISE_BAND_MM)

    def fit_roughly(self, visit: int) -> _RoughFit:
        """Fit a visit whose sharpness may be far from the others'."""

        def appearance(state: Round) -> Term:
            return self._appearance(state, (state.first + state.second) / 2)

        deformation, _, amplitudes = self._compare(visit, _FIRST_PASS, appearance).amplitudes
        return _RoughFit(amplitudes, deformation)

    def ghosts(self, visit: int) -> Ghosts:
        """Fit the ghosts that a visit has beyond the others."""
        return find_ghosts(
            self._others(visit), self._sampled[visit], self._view, self._spacing_mm, self._axes
        )

    def correct(self, corrections: Array) -> None:
        """Add to each visit an image. These sum to nothing, so the mean stays."""
        self._sampled += corrections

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
        pair = (self._others(visit), self._sampled[visit])
        return compare(
            *pair,
            self._view,
            self._spacing_mm,
            plan,
            appearance,
            start=start,
            emphasis=self._weights,
            backend=self._backend,
        )

    def _others(self, visit: int) -> Array:
        return ((self._total - self._sampled[visit]) / (len(self._sampled) - 1)).astype(np.float32)

    def _appearance(self, state: Round, blend: Array) -> Term:
        parts = [blur_images(blend, self._spacing_mm), blend * self._offsets_mm, tone_images(blend)]
        costs = np.full(sum(map(len, parts)), _TONE_COST, np.float32)
        costs[: BLUR_TERMS + BIAS_TERMS] = _BLUR_COST
        return Term(state.band(np.concatenate(parts)), costs * state.energy * self._weights.sum())
