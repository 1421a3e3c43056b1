"""The model's part `neighbours`: probabilities on the template."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.models.folder import damaged, folder_for, read_part, write_part
from longhippo.registration.fields import pull
from longhippo.segmentation.neighbours.placement import GRID
from longhippo.segmentation.neighbours.structures import NAMES

_LEVELS = 255


@dataclass(frozen=True, eq=False)
class Atlas:
    """Probabilities on `GRID`.

    `zones` holds, for each region, the probability that a voxel of the region's tissue belongs to it.
    `horn` is the probability of the temporal horn itself, and `hippocampus` that of the hippocampus.
    """

    zones: Array
    horn: Array
    hippocampus: Array

    def pulled(self, displacement: Array) -> Atlas:
        """Carry every map along a displacement that points into the atlas."""
        return Atlas(*(pull(maps, displacement) for maps in (self.zones, self.horn, self.hippocampus)))


def save_atlas(model: Path, atlas: Atlas, info: dict[str, Any]) -> None:
    """Write the part into a model folder. `info` holds its licence, credits and command."""
    arrays = {name: np.rint(_LEVELS * maps).astype(np.uint8) for name, maps in vars(atlas).items()}
    write_part(model, "neighbours", {"labels": list(NAMES), **info}, arrays)


def load_atlas(model: Path | None) -> Atlas:
    """Read the part from `model`, or from the bundled model if that has none."""
    part = read_part(folder_for(model, "neighbours"), "neighbours")
    if part.info.get("labels") != list(NAMES):
        raise damaged(part.path, f"its labels are not {', '.join(NAMES)}")
    shapes = {"zones": (len(NAMES), *GRID.shape), "horn": GRID.shape, "hippocampus": GRID.shape}
    for name, shape in shapes.items():
        maps = part.arrays.get(name)
        if maps is None or maps.shape != shape or maps.dtype != np.uint8:
            raise damaged(part.path, f"it has no bytes named {name} of shape {shape}")
    return Atlas(**{name: part.arrays[name].astype(np.float32) / _LEVELS for name in shapes})
