"""Stage 6: the whole hippocampus at each visit, by OLM-ACM.

The atlases are registered once, to the mean of the visits. One more registration carries their prior and
maps to each visit, where the corrector, the U-Net and the level set see that visit's own scan.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np
from scipy import ndimage

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.box import BOX_GRID
from longhippo.core.image import Grid, Image, mean_image, resample, transform_points
from longhippo.core.overlap import dice
from longhippo.preprocess.enhancement import dimmed
from longhippo.preprocess.locate import padded_box
from longhippo.registration import deformable
from longhippo.registration.fields import invert, pull
from longhippo.segmentation.acm.distance import partial_volume_inside, signed_distance
from longhippo.segmentation.acm.levelset import Contour, LocalMaps
from longhippo.segmentation.frame import MODEL_GRID, Frame, fit_frame
from longhippo.segmentation.level import factor_for_volume, with_odds_times
from longhippo.segmentation.multiatlas.atlas import Atlases, MapSet
from longhippo.segmentation.multiatlas.corrector import correct
from longhippo.segmentation.multiatlas.fusion import weighted_fusion
from longhippo.segmentation.multiatlas.network import Network
from longhippo.segmentation.multiatlas.prior import Matches, Prior, fuse_prior, match_atlases
from longhippo.segmentation.unet.predict import expected_voxels, predict

# Of the U-Net's probability in the prior, beside the corrector's. More loses overlap on clean scans, and less
# loses it after a contrast agent.
_UNET_WEIGHT = 0.7
# A U-Net that finds less sees no hippocampus, as after a resection, and fails its check. The atlases then
# stand in, so that the later stages run and the other side is not lost.
LEAST_UNET_RATIO = 0.3


@dataclass(frozen=True, eq=False)
class Outlines:
    """The partial volume of hippocampus in each voxel, in box space.

    `head_fractions` is empty unless the model knows the head. `unet_ratio` is the volume that a U-Net finds
    in the mean, over that of the atlases.
    """

    visits: list[Image]
    head_fractions: list[Array]
    mean: Image
    template_warp: Image
    atlas_fit: float
    atlas_agreement: float
    mean_from_visit: list[Array]
    unet_ratio: float | None = None

    def figures(self) -> dict[str, float]:
        """Give the measures that the quality checks judge."""
        figures = {"atlas_fit": self.atlas_fit, "atlas_agreement": self.atlas_agreement}
        return figures if self.unet_ratio is None else figures | {"unet_ratio": self.unet_ratio}


@dataclass(frozen=True, eq=False)
class _Draft:
    """One image before the level set, and the volume that it shows."""

    image: Array
    probability: Array
    maps: LocalMaps
    head_fraction: Array
    voxels: float


@dataclass(frozen=True, eq=False)
class Edit:
    """A mask corrected by hand, on a scan's own voxels in box space, and which of those were changed."""

    drawn: Image
    changed: Array

    def layers(self, grid: Grid) -> Array:
        """Map how far the edit holds in each voxel of `grid`, and the partial volume drawn there.

        It holds one voxel beyond the changed ones, or the partial volume around an erased part would stay.
        """
        touched = ndimage.binary_dilation(self.changed, np.ones((3, 3, 3), bool))
        masks = (touched, touched & (self.drawn.data > 0))
        return np.stack(
            [resample(self.drawn.with_data(mask.astype(np.float32)), grid).data for mask in masks]
        )


def chosen_prior(
    image: Array, prior: Prior, networks: Sequence[Network], name: str, backend: Backend = "cpu"
) -> Array:
    """Give L of the level set."""
    if name == "corrected":
        return correct(image, prior, networks, backend)
    return getattr(prior, name).astype(np.float32)


def fused_maps(maps: MapSet, matches: Matches, calibrated: bool) -> LocalMaps:
    """Carry the atlases' local maps onto the target, and fuse them (eq 6)."""
    pairs = zip(maps.volumes(matches.chosen), matches.atlas_from_target, strict=True)
    w1, w2, step = weighted_fusion(np.stack([pull(*pair) for pair in pairs]), matches.correlations)
    lambdas = weighted_fusion(maps.lambdas[matches.chosen], matches.correlations)
    return LocalMaps(w1 * (maps.w1_scale if calibrated else 1), w2, step, lambdas)


def refine(image: Array, prior: Array, maps: LocalMaps, iterations: int, backend: Backend = "cpu") -> Array:
    """Run the level set from the prior's half level, and give each voxel's partial volume."""
    if iterations == 0:
        return partial_volume_inside(0.5 - prior)
    contour = Contour(signed_distance(0.5 - prior), image, prior)
    contour.evolve(maps, iterations, backend)
    return partial_volume_inside(contour.phi)


def outline_visits(
    crops: Sequence[Image],
    atlases: Atlases,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    unharmonised: Sequence[Image] | None = None,
) -> Outlines:
    """Segment one hippocampus at every visit. The crops must lie in one box space.

    Harmonised crops are as soft as the softest. If the `unharmonised` ones are given too, their mean sets the
    person's volume, and `crops` only how the visits differ from it.
    """
    settings = settings.for_model(has_unet=bool(atlases.unet))
    if settings.dim_enhancement:
        crops = [dimmed(crop) for crop in crops]
        unharmonised = [dimmed(crop) for crop in unharmonised or []]
    mean = _mean_of(unharmonised or crops)
    frame = fit_frame(mean, backend)
    target = frame.sample(mean)
    matches = match_atlases(target, atlases.images, settings, backend)
    prior = fuse_prior(target, matches, atlases.images, atlases.parts, frame.template_from_person, backend)
    maps = fused_maps(atlases.maps_for(settings.prior), matches, settings.calibrated_maps)

    unet = atlases.unet if settings.unet else None
    unet_of_mean = None
    unet_ratio = None
    if unet:
        unet_of_mean = predict(target, unet, backend)
        unet_voxels = int(np.sum(unet_of_mean >= 0.5))
        atlas_voxels = int(np.sum(prior.joint >= 0.5))
        unet_ratio = unet_voxels / max(atlas_voxels, 1)
        if unet_ratio < LEAST_UNET_RATIO:
            unet = None
            unet_of_mean = None

    def draft(image: Array, local_prior: Prior, local_maps: LocalMaps, by_unet: Array | None) -> _Draft:
        probability = chosen_prior(image, local_prior, atlases.networks, settings.prior, backend)
        blend = probability if by_unet is None else probability + _UNET_WEIGHT * (by_unet - probability)
        # Among scans of one sharpness, the atlases follow a loss more fully than the U-Net, and more quietly.
        voxels = _voxels_inside(probability if unharmonised else blend)
        return _Draft(image, blend, local_maps, local_prior.anterior_fraction, voxels)

    def finished(drafted: _Draft, voxels: float | None) -> Image:
        probability = drafted.probability
        if voxels is not None:
            probability = with_odds_times(probability, factor_for_volume(probability, _voxels_inside, voxels))
        inside = refine(drafted.image, probability, drafted.maps, settings.level_set_iterations, backend)
        return Image(inside, frame.grid.affine)

    def draft_visit(image: Array, field: Array) -> _Draft:
        w1, w2, step = pull(np.stack([maps.w1, maps.w2, maps.step]), field)
        local_prior = Prior.unstacked(pull(prior.stacked(), field))
        by_unet = predict(image, unet, backend) if unet else None
        return draft(image, local_prior, LocalMaps(w1, w2, step, maps.lambdas), by_unet)

    of_mean = draft(target, prior, maps, unet_of_mean)
    level = of_mean.voxels if unet_of_mean is None else expected_voxels(unet_of_mean)
    whole = finished(of_mean, level if unet else None)
    if len(crops) == 1:
        fields = [np.zeros((3, *target.shape), np.float32)]
        drafts = [of_mean]
        visits = [whole]
    else:
        images = parallel_map(frame.sample, crops)
        alike = frame.sample(_mean_of(crops)) if unharmonised else target
        register = partial(deformable.register, settings=settings.visit_registration, backend=backend)
        fields = parallel_map(lambda image: register(image, alike, 1.0).second_from_first(), images)
        drafts = parallel_map(lambda pair: draft_visit(*pair), zip(images, fields, strict=True))
        scale = level / max(fmean(drafted.voxels for drafted in drafts), 1.0)
        levelled = bool(unet or unharmonised)
        visits = parallel_map(lambda one: finished(one, scale * one.voxels if levelled else None), drafts)
    proposals = matches.carry(atlases.parts).sum(axis=1) >= 0.5
    return Outlines(
        visits=visits,
        head_fractions=[drafted.head_fraction for drafted in drafts] if atlases.parts.shape[1] == 2 else [],
        mean=whole,
        template_warp=_template_warp(frame),
        atlas_fit=float(matches.correlations.max()),
        atlas_agreement=float(np.mean([dice(proposal, whole.data >= 0.5) for proposal in proposals])),
        mean_from_visit=fields,
        unet_ratio=unet_ratio,
    )


def _mean_of(crops: Sequence[Image]) -> Image:
    return crops[0] if len(crops) == 1 else mean_image(crops, padded_box(4.0), order=3)


def _voxels_inside(probability: Array) -> float:
    """Measure the volume within the half level, between voxels too."""
    distance = signed_distance(0.5 - probability, steps=0)
    return float(np.clip(0.5 - distance, 0, 1).sum(dtype=float))


def with_edits(outlines: Outlines, edits: Mapping[int, Edit]) -> tuple[Image, list[Image]]:
    """Give the mean's and the visits' segmentations, with the edits of some visits taken in.

    Away from the edits they stay as they were. The other visits follow the edits by registration, or their
    change would be that of the correction.
    """
    grid = outlines.mean.grid
    fields = outlines.mean_from_visit
    layers = {visit: edit.layers(grid) for visit, edit in edits.items()}
    in_mean = np.mean([pull(layer, invert(fields[visit])) for visit, layer in layers.items()], axis=0)

    def edited(automatic: Image, layer: Array) -> Image:
        touched, drawn = layer
        return automatic.with_data(np.clip((1 - touched) * automatic.data + drawn, 0, 1))

    visits = [
        edited(automatic, layers[visit] if visit in layers else pull(in_mean, fields[visit]))
        for visit, automatic in enumerate(outlines.visits)
    ]
    return edited(outlines.mean, in_mean), visits


def _template_warp(frame: Frame) -> Image:
    """Give, for each voxel of the template's box, its place in this person's box, in mm."""
    shift = Image(np.moveaxis(frame.warp.first_from_second(), 0, -1), MODEL_GRID.affine)
    index = transform_points(np.linalg.inv(MODEL_GRID.affine), BOX_GRID.points_mm())
    moved = index + resample(shift, BOX_GRID, outside=None).data
    return Image(transform_points(frame.grid.affine, moved).astype(np.float32), BOX_GRID.affine)
