"""The change between two scans in a few neighbouring regions, from rough alignment to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from longhippo.backends import Backend
from longhippo.configs.settings import Settings
from longhippo.dbm.halfway import region_moves, spanning, white_level
from longhippo.dbm.series import Atrophy, measure_series
from longhippo.findings import Findings
from longhippo.harmonise.series import TooLittleShared, harmonise_series
from longhippo.image import Image, resample, transform_points

_COMPARED_MARGIN_MM = 12.0
_CROP_MARGIN_VOXELS = 8


@dataclass(frozen=True, eq=False)
class RegionChange:
    atrophy: Atrophy
    findings: Findings


def measure_regions(
    images: Sequence[Image],
    regions: Image,
    structures: Mapping[str, Sequence[int]],
    settings: Settings,
    backend: Backend = "cpu",
) -> RegionChange:
    """All lie in one space, and `regions` is drawn on the first image. Intensities may have any scale."""
    dbm = settings.dbm
    findings = Findings()
    moves = [np.eye(4)]
    if settings.harmonise.enabled:
        points_mm = transform_points(regions.affine, np.argwhere(regions.data))
        if dbm.rigid == "region":
            moves = region_moves(images, points_mm)
            images = [image.moved(move) for image, move in zip(images, moves, strict=True)]
            regions = regions.moved(moves[0])
            points_mm = transform_points(moves[0], points_mm)
            dbm = replace(dbm, rigid="brain")
        grid = spanning(points_mm, _COMPARED_MARGIN_MM, 1.0)
        crops = [image.cropped_to(grid, _CROP_MARGIN_VOXELS) for image in images]
        crops = [
            crop.with_data(crop.data / white_level(resample(crop, grid, order=0).data)) for crop in crops
        ]
        try:
            evened = harmonise_series(crops, resample(regions.with_data(regions.data > 0), grid, order=0))
        except TooLittleShared as error:
            findings = Findings(notes=[str(error)])
        else:
            images = evened.images
            findings = Findings(measures=evened.measures())
    atrophy = measure_series(images, None, regions, structures, dbm, backend, drawn_on_first=True)
    log_jacobian = atrophy.log_jacobian.moved(np.linalg.inv(moves[0]))
    return RegionChange(replace(atrophy, log_jacobian=log_jacobian), findings)
