"""Stage 6: the whole hippocampus at each visit, by OLM-ACM.

The atlases are registered once, to the mean of the visits. One more registration carries their prior and
maps to each visit, where the corrector, the U-Net and the level set see that visit's own scan.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.box import BOX_GRID
from longhippo.core.image import Image, mean_image, resample, transform_points
from longhippo.core.overlap import dice
from longhippo.preprocess.enhancement import dimmed
from longhippo.preprocess.locate import padded_box
from longhippo.registration import deformable
from longhippo.registration.fields import invert, pull
from longhippo.segmentation.acm.distance import partial_volume_inside, signed_distance
from longhippo.segmentation.acm.levelset import Contour, LocalMaps
from longhippo.segmentation.frame import MODEL_GRID, Frame, fit_frame
from longhippo.segmentation.multiatlas.atlas import Atlases, MapSet
from longhippo.segmentation.multiatlas.corrector import correct
from longhippo.segmentation.multiatlas.fusion import weighted_fusion
from longhippo.segmentation.multiatlas.network import Network
from longhippo.segmentation.multiatlas.prior import Matches, Prior, fuse_prior, match_atlases
from longhippo.segmentation.unet.predict import predict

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
class _Visit:
    segmentation: Image
    head_fraction: Array
    mean_from_visit: Array


def chosen_prior(image: Array, prior: Prior, networks: Sequence[Network], name: str) -> Array:
    """Give L of the level set."""
    return correct(image, prior, networks) if name == "corrected" else getattr(prior, name).astype(np.float32)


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
    crops: Sequence[Image], atlases: Atlases, settings: OutlineSettings, backend: Backend = "cpu"
) -> Outlines:
    """Segment one hippocampus at every visit. The crops must lie in one box space."""
    settings = settings.for_model(has_unet=bool(atlases.unet))
    map_set = atlases.maps_for(settings.prior)
    if settings.dim_enhancement:
        crops = [dimmed(crop) for crop in crops]
    mean = crops[0] if len(crops) == 1 else mean_image(crops, padded_box(4.0), order=3)
    frame = fit_frame(mean, backend)
    target = frame.sample(mean)
    matches = match_atlases(target, atlases.images, settings, backend)
    prior = fuse_prior(target, matches, atlases.images, atlases.parts, frame.template_from_person, backend)
    maps = fused_maps(map_set, matches, settings.calibrated_maps)

    unet = atlases.unet if settings.unet else None
    unet_of_mean = None
    unet_ratio = None
    if unet:
        unet_of_mean = predict(target, unet)
        unet_voxels = int(np.sum(unet_of_mean >= 0.5))
        atlas_voxels = int(np.sum(prior.joint >= 0.5))
        unet_ratio = unet_voxels / max(atlas_voxels, 1)
        if unet_ratio < LEAST_UNET_RATIO:
            unet = None
            unet_of_mean = None

    def outline(image: Array, local_prior: Prior, local_maps: LocalMaps, by_unet: Array | None) -> Image:
        probability = chosen_prior(image, local_prior, atlases.networks, settings.prior)
        if by_unet is not None:
            probability += _UNET_WEIGHT * (by_unet - probability)
        segmentation = refine(image, probability, local_maps, settings.level_set_iterations, backend)
        return Image(segmentation, frame.grid.affine)

    def at_visit(crop: Image) -> _Visit:
        image = frame.sample(crop)
        warp = deformable.register(image, target, 1.0, settings.visit_registration, backend)
        field = warp.second_from_first()
        local_prior = Prior.unstacked(pull(prior.stacked(), field))
        w1, w2, step = pull(np.stack([maps.w1, maps.w2, maps.step]), field)
        by_unet = predict(image, unet) if unet else None
        segmentation = outline(image, local_prior, LocalMaps(w1, w2, step, maps.lambdas), by_unet)
        return _Visit(segmentation, local_prior.anterior_fraction, field)

    whole = outline(target, prior, maps, unet_of_mean)
    if len(crops) == 1:
        visits = [_Visit(whole, prior.anterior_fraction, np.zeros((3, *target.shape), np.float32))]
    else:
        visits = parallel_map(at_visit, crops)
    proposals = matches.carry(atlases.parts).sum(axis=1) >= 0.5
    return Outlines(
        visits=[visit.segmentation for visit in visits],
        head_fractions=[visit.head_fraction for visit in visits] if atlases.parts.shape[1] == 2 else [],
        mean=whole,
        template_warp=_template_warp(frame),
        atlas_fit=float(matches.correlations.max()),
        atlas_agreement=float(np.mean([dice(proposal, whole.data >= 0.5) for proposal in proposals])),
        mean_from_visit=[visit.mean_from_visit for visit in visits],
        unet_ratio=unet_ratio,
    )


def with_edits(outlines: Outlines, edits: Mapping[int, Image]) -> tuple[Image, list[Image]]:
    """Give the mean's and the visits' segmentations, from corrected masks in box space for some visits.

    The others follow the corrections by registration, or their change would be that of the correction.
    """
    grid = outlines.mean.grid
    fields = outlines.mean_from_visit
    edited = {visit: resample(mask, grid).data for visit, mask in edits.items()}
    mean = np.mean(
        [pull(segmentation, invert(fields[visit])) for visit, segmentation in edited.items()], axis=0
    )
    visits = [edited[visit] if visit in edited else pull(mean, field) for visit, field in enumerate(fields)]
    return Image(mean, grid.affine), [Image(segmentation, grid.affine) for segmentation in visits]


def _template_warp(frame: Frame) -> Image:
    """Give, for each voxel of the template's box, its place in this person's box, in mm."""
    shift = Image(np.moveaxis(frame.warp.first_from_second(), 0, -1), MODEL_GRID.affine)
    index = transform_points(np.linalg.inv(MODEL_GRID.affine), BOX_GRID.points_mm())
    moved = index + resample(shift, BOX_GRID, outside=None).data
    return Image(transform_points(frame.grid.affine, moved).astype(np.float32), BOX_GRID.affine)
