"""The change between two scans in a few neighbouring regions, from rough alignment to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings
from longhippo.core.image import Image, resample, transform_points
from longhippo.dbm.change import Atrophy, measure_series
from longhippo.dbm.halfway import region_moves, spanning, white_level
from longhippo.preprocess.harmonise.matching import TooLittleShared, harmonise_series

_COMPARED_MARGIN_MM = 12.0
_CROP_MARGIN_VOXELS = 3


@dataclass(frozen=True, eq=False)
class ComparablePair:
    """Two scans that are ready for DBM. `regions` is drawn on the first, which has moved by `first_move`."""

    images: Sequence[Image]
    regions: Image
    first_move: Array
    dbm: DbmSettings
    findings: Findings

    def measure(self, structures: Mapping[str, Sequence[int]], backend: Backend = "cpu") -> Atrophy:
        """Measure each structure's change by DBM, with the Jacobian map back in the first image's place."""
        result = measure_series(
            self.images, None, self.regions, structures, self.dbm, backend, drawn_on_first=True
        ).allowing_for_ghosts(self.findings)
        return replace(result, log_jacobian=result.log_jacobian.moved(np.linalg.inv(self.first_move)))


def comparable_pair(
    images: Sequence[Image], regions: Image, settings: Settings, backend: Backend = "cpu"
) -> ComparablePair:
    """Register two scans rigidly at the regions and harmonise them, as far as the settings ask.

    All lie in one space, and `regions` is drawn on the first image. Intensities may have any scale.
    """
    if not settings.harmonise.enabled:
        return ComparablePair(images, regions, np.eye(4), settings.dbm, Findings())
    points_mm = transform_points(regions.affine, np.argwhere(regions.data))
    moves = region_moves(images, points_mm) if settings.dbm.rigid == "region" else [np.eye(4)] * 2
    images = [image.moved(move) for image, move in zip(images, moves, strict=True)]
    regions = regions.moved(moves[0])
    grid = spanning(transform_points(moves[0], points_mm), _COMPARED_MARGIN_MM, 1.0)
    crops = [image.cropped_to(grid, _CROP_MARGIN_VOXELS) for image in images]
    crops = [crop.with_data(crop.data / white_level(resample(crop, grid, order=0).data)) for crop in crops]
    # The scans are aligned now, and DBM need not align them again.
    aligned = replace(settings.dbm, rigid="brain")
    try:
        evened = harmonise_series(
            crops, resample(regions.with_data(regions.data > 0), grid, order=0), backend
        )
    except TooLittleShared as error:
        return ComparablePair(images, regions, moves[0], aligned, Findings(notes=[str(error)]))
    return ComparablePair(evened.images, regions, moves[0], aligned, Findings(measures=evened.measures()))
