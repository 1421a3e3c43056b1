"""Fitting the person's own atlas and one mesh for each visit, jointly (Iglesias 2016, Algorithm 1)."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.backends import Backend
from longhippo.backends.cpu import parallel_map
from longhippo.configs.mesh import MeshSettings
from longhippo.image import Array, Grid, Image, coverage, resample, transform_points
from longhippo.mesh.atlas import GREY, MOLECULAR, MeshAtlas
from longhippo.mesh.cost import Evidence, mesh_cost
from longhippo.mesh.gaussians import Gaussians, MeanPrior, first_gaussians, fit_gaussians
from longhippo.mesh.guide import expected_shifts_mm, shifted
from longhippo.mesh.optimiser import Elements, Optimiser
from longhippo.mesh.penalty import anchors_of
from longhippo.mesh.raster import interpolation
from longhippo.mesh.start import around, covered, fitted_to_outline, in_voxels, near, placed
from longhippo.spline import resample_cubic

MARGIN_MM = 3.5
_SUBMILLIMETRE_MM = 0.85
_PRIOR_SIGMAS_MM = (0.5, 0.0)

# One visit's images in box space: the T1w, and perhaps a T2w.
Channels = Sequence[Image]


@dataclass(frozen=True, eq=False)
class VisitFit:
    """`classes` gives each label's Gaussian."""

    points_mm: Array
    gaussians: Gaussians
    classes: Array


@dataclass(frozen=True, eq=False)
class PersonFit:
    own_atlas_mm: Array
    visits: list[VisitFit]


@dataclass(frozen=True, eq=False)
class _State:
    intensities: Array
    points: Array
    gaussians: Gaussians
    prior: MeanPrior


def intensities_at(channels: Channels, grid: Grid, mask: Array) -> Array:
    """Shaped (channel, voxel), with NaN where a channel has no view."""
    return np.stack(
        [np.where(coverage(c.grid, grid)[mask], resample_cubic(c, grid).data[mask], np.nan) for c in channels]
    )


def in_plane_mm(image: Image) -> float:
    return float(np.sort(image.grid.spacing_mm)[1])


def fit_person(
    atlas: MeshAtlas,
    visits: Sequence[Channels],
    outlines: Sequence[Image],
    settings: MeshSettings,
    backend: Backend = "cpu",
) -> PersonFit:
    """`outlines` holds one for all visits; in the cross-sectional mode, one for each."""
    if settings.mode == "longitudinal":
        return _Problem(atlas, visits, outlines[0], settings, backend).joint()
    if settings.mode == "longitudinal-start":
        fits = _Problem(atlas, visits, outlines[0], settings, backend).separate()
    else:
        pairs = zip(visits, outlines, strict=True)
        fits = [_Problem(atlas, [own], outline, settings, backend).separate()[0] for own, outline in pairs]
    return PersonFit(np.mean([fit.points_mm for fit in fits], axis=0), fits)


class _Problem:
    """What all visits share, in voxels of the working grid."""

    def __init__(
        self,
        atlas: MeshAtlas,
        visits: Sequence[Channels],
        outline: Image,
        settings: MeshSettings,
        backend: Backend,
    ) -> None:
        self.atlas, self.settings, self.backend = placed(atlas, outline), settings, backend
        self.tetrahedra, self.grid = atlas.tetrahedra, around(outline, MARGIN_MM, settings.fit_spacing_mm)
        self.start = in_voxels(fitted_to_outline(self.atlas, outline, backend), self.grid)
        reference = self.start if settings.reference == "outline" else in_voxels(self.atlas.points, self.grid)
        self.to_reference = anchors_of(reference, self.tetrahedra, settings.k0)
        self.voxels = covered(near(resample(outline, self.grid), MARGIN_MM), self.start, self.tetrahedra)
        self.images = parallel_map(
            lambda channels: intensities_at(channels, self.grid, self.voxels.mask), visits
        )
        sharp = all(min(map(in_plane_mm, channels)) < _SUBMILLIMETRE_MM for channels in visits)
        tissues = [GREY if x.tissue == MOLECULAR and not sharp else x.tissue for x in atlas.labels]
        self.alphas, self.classes = atlas.merged(tissues)
        self.elements = Elements(self.start, self.tetrahedra)
        self.outline, self.scans = outline, [channels[0] for channels in visits]

    def joint(self) -> PersonFit:
        """The person's atlas starts from the mean image. Sums run in an order set by content, not by time."""
        order = np.argsort([hashlib.sha256(image.tobytes()).hexdigest() for image in self.images])
        own = self._alone(_mean([self.images[n] for n in order])).points
        shifts = self._shifts([self.scans[n] for n in order], own)
        starts = [shifted(own, shift, self.tetrahedra) for shift in shifts]
        states = parallel_map(
            lambda n: self._first_state(self.images[order[n]], starts[n]), range(len(order))
        )
        optimiser = self._optimiser(self.alphas, self.settings.k1)
        averager = self._optimiser(self.alphas[:, :0], self.settings.k0 + len(states) * self.settings.k1)
        for _ in range(self.settings.rounds):

            def move(pair: tuple[_State, Array], own: Array = own) -> _State:
                return self._moved(pair[0], self.alphas, self._anchors(own, pair[1]), optimiser)

            states, anchors = parallel_map(move, zip(states, shifts, strict=True)), self.to_reference.copy()
            for state, shift in zip(states, shifts, strict=True):
                anchors += self._anchors(state.points, -shift)
            cost = mesh_cost(self.tetrahedra, anchors, None, self.backend)
            own = averager.minimise(cost, own, self.settings.iterations)  # Eq 9.
        fits = parallel_map(self._finished, states)
        return PersonFit(transform_points(self.grid.affine, own), [fits[n] for n in np.argsort(order)])

    def separate(self) -> list[VisitFit]:
        optimiser = self._optimiser(self.alphas, self.settings.k0)
        states = parallel_map(self._alone, self.images)
        for _ in range(self.settings.rounds):
            states = parallel_map(
                lambda state: self._moved(state, self.alphas, self.to_reference, optimiser), states
            )
        return parallel_map(self._finished, states)

    def _shifts(self, scans: list[Image], own: Array) -> list[Array]:
        if not self.settings.guided or len(scans) == 1:
            return [np.zeros_like(own)] * len(scans)
        shifts_mm = expected_shifts_mm(
            scans, self.outline, transform_points(self.grid.affine, own), self.backend
        )
        return [
            (self.atlas.free @ shift[..., None])[..., 0] / self.settings.fit_spacing_mm for shift in shifts_mm
        ]

    def _anchors(self, points: Array, shifts: Array) -> Array:
        return anchors_of(shifted(points, shifts, self.tetrahedra), self.tetrahedra, self.settings.k1)

    def _optimiser(self, alphas: Array, stiffness: float) -> Optimiser:
        return Optimiser(self.elements.curvature(alphas, stiffness), self.atlas.free)

    def _priors(self, points: Array, alphas: Array) -> Array:
        return np.ascontiguousarray((interpolation(points, self.tetrahedra, self.voxels) @ alphas).T)

    def _first_state(self, intensities: Array, points: Array) -> _State:
        return _State(intensities, points, *first_gaussians(intensities, self._priors(points, self.alphas)))

    def _alone(self, intensities: Array) -> _State:
        """One image against the reference, from a smoothed prior to the sharp one."""
        state = self._first_state(intensities, self.start)
        for sigma_mm in _PRIOR_SIGMAS_MM:
            alphas = self.elements.smoothed(self.alphas, sigma_mm / self.settings.fit_spacing_mm)
            state = self._moved(state, alphas, self.to_reference, self._optimiser(alphas, self.settings.k0))
        return state

    def _gaussians(self, state: _State) -> Gaussians:
        return fit_gaussians(
            state.intensities, self._priors(state.points, self.alphas), state.gaussians, state.prior
        )

    def _moved(self, state: _State, alphas: Array, anchors: Array, optimiser: Optimiser) -> _State:
        """Eq 5, then eq 4."""
        gaussians = self._gaussians(state)
        evidence = Evidence(self.voxels, alphas, gaussians.likelihoods(state.intensities))
        cost = mesh_cost(self.tetrahedra, anchors, evidence, self.backend)
        points = optimiser.minimise(cost, state.points, self.settings.iterations)
        return _State(state.intensities, points, gaussians, state.prior)

    def _finished(self, state: _State) -> VisitFit:
        return VisitFit(
            transform_points(self.grid.affine, state.points), self._gaussians(state), self.classes
        )


def _mean(images: list[Array]) -> Array:
    total, count = sum(map(np.nan_to_num, images)), sum(~np.isnan(image) for image in images)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan).astype(np.float32)
