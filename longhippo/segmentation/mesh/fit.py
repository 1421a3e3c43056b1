"""Fitting the person's own atlas and one mesh for each visit, jointly (Iglesias 2016, Algorithm 1)."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from longhippo.configs.mesh import MeshSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Grid, Image, coverage, resample_cubic, transform_points
from longhippo.segmentation.level import factor_for_volume
from longhippo.segmentation.mesh.atlas import GREY, MOLECULAR, MeshAtlas
from longhippo.segmentation.mesh.cost import Evidence, mesh_cost
from longhippo.segmentation.mesh.elements import Elements
from longhippo.segmentation.mesh.gaussians import Gaussians, MeanPrior, first_gaussians, fit_gaussians
from longhippo.segmentation.mesh.guide import expected_shifts_mm, shifted
from longhippo.segmentation.mesh.optimiser import Optimiser
from longhippo.segmentation.mesh.penalty import anchors_of
from longhippo.segmentation.mesh.raster import Voxels, interpolation
from longhippo.segmentation.mesh.start import (
    around,
    covered,
    extent,
    fitted_to_outline,
    in_voxels,
    placed,
    within,
)

MARGIN_MM = 3.5
_SUBMILLIMETRE_MM = 0.85
_PRIOR_SIGMAS_MM = (0.5, 0.0)
# The Gaussians are fitted to one working voxel in about this volume: the rest only repeat the scan's voxels.
_SAMPLE_MM3 = 0.4

# One visit's images in box space: the T1w, and perhaps a T2w.
Channels = Sequence[Image]


@dataclass(frozen=True, eq=False)
class VisitFit:
    """One visit's mesh and Gaussians. `classes` gives each label's Gaussian.

    `odds_factor` multiplies the prior odds of all subfields against their neighbours.
    """

    points_mm: Array
    gaussians: Gaussians
    classes: Array
    odds_factor: float = 1.0


@dataclass(frozen=True, eq=False)
class PersonFit:
    """The nodes of the person's own atlas, and each visit's fit."""

    subject_atlas_mm: Array
    visits: list[VisitFit]


@dataclass(frozen=True, eq=False)
class _State:
    """One image while its mesh is fitted. The Gaussians are those of the present `points`."""

    intensities: Array
    points: Array
    gaussians: Gaussians
    prior: MeanPrior


def intensities_at(channels: Channels, grid: Grid, mask: Array) -> Array:
    """Sample a visit's images, shaped (channel, voxel), with NaN where a channel has no view."""
    return np.stack(
        [np.where(coverage(c.grid, grid)[mask], resample_cubic(c, grid).data[mask], np.nan) for c in channels]
    )


def _in_plane_mm(image: Image) -> float:
    return float(np.sort(image.grid.spacing_mm)[1])


def fit_person(
    atlas: MeshAtlas,
    visits: Sequence[Channels],
    outlines: Sequence[Image],
    settings: MeshSettings,
    backend: Backend = "cpu",
) -> PersonFit:
    """Fit the atlas to each of a person's visits.

    `outlines` holds one segmentation for all visits; in the cross-sectional mode, one for each.
    """
    if settings.mode == "longitudinal":
        return _Problem(atlas, visits, outlines[0], settings, backend).joint()
    if settings.mode == "longitudinal-start":
        fits = _Problem(atlas, visits, outlines[0], settings, backend).separate()
    else:
        pairs = zip(visits, outlines, strict=True)
        fits = [_Problem(atlas, [one], outline, settings, backend).separate()[0] for one, outline in pairs]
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
        self.atlas = placed(atlas, outline)
        self.tetrahedra = atlas.tetrahedra
        self.settings = settings
        self.backend = backend
        self.outline_mm3 = float(outline.data.sum(dtype=float) * outline.grid.voxel_mm3)
        self.region = extent(atlas, outline)
        self.grid = around(self.region, MARGIN_MM, settings.fit_spacing_mm)
        self.start = in_voxels(fitted_to_outline(self.atlas, outline, backend), self.grid)
        reference = self.start if settings.reference == "outline" else in_voxels(self.atlas.points, self.grid)
        self.to_reference = anchors_of(reference, self.tetrahedra, settings.k0)
        self.elements = Elements(self.start, self.tetrahedra)

        self.voxels = covered(within(self.region, MARGIN_MM, self.grid), self.start, self.tetrahedra)
        self.sample = slice(None, None, max(round(_SAMPLE_MM3 / self.grid.voxel_mm3), 1))
        self.sampled_voxels = Voxels(self.voxels.mask & (self.voxels.rows % self.sample.step == 0))
        self.scans = [channels[0] for channels in visits]
        self.images = parallel_map(
            lambda channels: intensities_at(channels, self.grid, self.voxels.mask), visits
        )
        sharp = all(min(map(_in_plane_mm, channels)) < _SUBMILLIMETRE_MM for channels in visits)
        tissues = [GREY if x.tissue == MOLECULAR and not sharp else x.tissue for x in atlas.labels]
        self.alphas, self.classes = atlas.merged(tissues)

    def joint(self) -> PersonFit:
        """Fit all visits through an atlas of the person's own, which starts from the mean image."""
        # Sums run in an order set by content, not by time.
        order = np.argsort([hashlib.sha256(image.tobytes()).hexdigest() for image in self.images])
        images = [self.images[n] for n in order]
        subject = self._alone(_mean(images), self._optimiser(self.settings.k0)).points
        shifts = self._shifts([self.scans[n] for n in order], subject)
        starts = [shifted(subject, shift, self.tetrahedra) for shift in shifts]
        states = parallel_map(lambda pair: self._first_state(*pair), zip(images, starts, strict=True))
        optimiser = self._optimiser(self.settings.k1)
        stiffness = self.settings.k0 + len(states) * self.settings.k1
        averager = Optimiser(self.elements.curvature(self.alphas[:, :0], stiffness), self.atlas.free)
        for done in range(self.settings.rounds):
            if done:
                subject = self._subject_atlas(subject, states, shifts, averager)

            def move(pair: tuple[_State, Array], subject: Array = subject) -> _State:
                state, shift = pair
                return self._moved(state, self.alphas, self._anchors(subject, shift), optimiser)

            states = parallel_map(move, zip(states, shifts, strict=True))
        factor = self._odds_factor(states) if self.settings.reference == "outline" else 1.0
        fits = [self._finished(states[n], factor) for n in np.argsort(order)]
        return PersonFit(transform_points(self.grid.affine, subject), fits)

    def separate(self) -> list[VisitFit]:
        """Fit each visit against the reference alone."""
        optimiser = self._optimiser(self.settings.k0)

        def fit(intensities: Array) -> VisitFit:
            state = self._alone(intensities, optimiser)
            for _ in range(self.settings.rounds):
                state = self._moved(state, self.alphas, self.to_reference, optimiser)
            return self._finished(state)

        return parallel_map(fit, self.images)

    def _subject_atlas(
        self, subject: Array, states: list[_State], shifts: list[Array], by: Optimiser
    ) -> Array:
        """Move the person's atlas between the reference and the visits (eq 9)."""
        anchors = self.to_reference.copy()
        for state, shift in zip(states, shifts, strict=True):
            anchors += self._anchors(state.points, -shift)
        return by.minimise(
            mesh_cost(self.tetrahedra, anchors, None, self.backend), subject, self.settings.iterations
        )

    def _shifts(self, scans: list[Image], subject: Array) -> list[Array]:
        if not self.settings.guided or len(scans) == 1:
            return [np.zeros_like(subject)] * len(scans)
        nodes_mm = transform_points(self.grid.affine, subject)
        shifts_mm = expected_shifts_mm(scans, self.region, nodes_mm, self.settings.guide, self.backend)
        return [
            (self.atlas.free @ shift[..., None])[..., 0] / self.settings.fit_spacing_mm for shift in shifts_mm
        ]

    def _anchors(self, points: Array, shifts: Array) -> Array:
        return anchors_of(shifted(points, shifts, self.tetrahedra), self.tetrahedra, self.settings.k1)

    def _optimiser(self, stiffness: float) -> Optimiser:
        return Optimiser(self.elements.curvature(self.alphas, stiffness), self.atlas.free)

    def _sampled(self, intensities: Array, points: Array) -> tuple[Array, Array]:
        """Return the intensities and the classes' priors at the voxels to which the Gaussians are fitted."""
        priors = interpolation(points, self.tetrahedra, self.sampled_voxels) @ self.alphas
        return np.ascontiguousarray(intensities[:, self.sample]), np.ascontiguousarray(priors.T)

    def _first_state(self, intensities: Array, points: Array) -> _State:
        sampled = self._sampled(intensities, points)
        gaussians, prior = first_gaussians(*sampled)
        return _State(intensities, points, fit_gaussians(*sampled, gaussians, prior), prior)

    def _alone(self, intensities: Array, optimiser: Optimiser) -> _State:
        """Fit one image against the reference, from a smoothed prior to the sharp one."""
        state = self._first_state(intensities, self.start)
        for sigma_mm in _PRIOR_SIGMAS_MM:
            alphas = self.elements.smoothed(self.alphas, sigma_mm / self.settings.fit_spacing_mm)
            state = self._moved(state, alphas, self.to_reference, optimiser)
        return state

    def _moved(self, state: _State, alphas: Array, anchors: Array, optimiser: Optimiser) -> _State:
        """Fit the mesh (eq 4), and then the Gaussians (eq 5)."""
        evidence = Evidence(self.voxels, alphas, state.gaussians.likelihoods(state.intensities))
        cost = mesh_cost(self.tetrahedra, anchors, evidence, self.backend)
        points = optimiser.minimise(cost, state.points, self.settings.iterations)
        gaussians = fit_gaussians(*self._sampled(state.intensities, points), state.gaussians, state.prior)
        return replace(state, points=points, gaussians=gaussians)

    def _odds_factor(self, states: list[_State]) -> float:
        """Find the factor with which the visits' mean volume is the segmentation's.

        Gaussians know no partial volume, so alone they find less hippocampus in a softer scan. The factor is
        the same for all visits, which leaves their differences to the mesh.
        """
        labels = np.arange(len(self.atlas.labels))
        hippocampal = self.atlas.hippocampal()
        in_outline = np.isin(labels, self.atlas.outlined()).astype(np.float32)

        def probabilities(state: _State) -> Array:
            priors = interpolation(state.points, self.tetrahedra, self.sampled_voxels) @ self.atlas.alphas
            joint = priors * state.gaussians.likelihoods(state.intensities[:, self.sample])[:, self.classes]
            return np.stack([joint @ hippocampal, joint @ in_outline]) / (joint.sum(axis=1) + 1e-30)

        inside, outlined = np.hstack(parallel_map(probabilities, states), dtype=float)
        mm3 = outlined / np.maximum(inside, 1e-30) * self.grid.voxel_mm3 * self.sample.step / len(states)
        return factor_for_volume(inside, lambda raised: float(raised @ mm3), self.outline_mm3)

    def _finished(self, state: _State, odds_factor: float = 1.0) -> VisitFit:
        points_mm = transform_points(self.grid.affine, state.points)
        return VisitFit(points_mm, state.gaussians, self.classes, odds_factor)


def _mean(images: list[Array]) -> Array:
    total = sum(map(np.nan_to_num, images))
    count = sum(~np.isnan(image) for image in images)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan).astype(np.float32)
