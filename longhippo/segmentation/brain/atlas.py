"""The model's part `brain`: the lateral ventricles on the template."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from longhippo.core.arrays import Array
from longhippo.models.folder import damaged, folder_for, read_part, write_part
from longhippo.segmentation.brain.grids import BLOCK_GRID

_LEVELS = 255


@dataclass(frozen=True, eq=False)
class Atlas:
    """Probabilities on `VENTRICLE_BLOCK`."""

    ventricles: Array
    zone: Array
    """That CSF there is the lateral ventricles', and not a cistern's, a sulcus's or a lesion."""
    plexus: Array
    """That the choroid plexus fills the ventricle there."""


def save_atlas(model: Path, atlas: Atlas, info: dict[str, Any]) -> None:
    """Write the part into a model folder. `info` holds its licence, credits and command."""
    arrays = {name: np.rint(_LEVELS * maps).astype(np.uint8) for name, maps in vars(atlas).items()}
    write_part(model, "brain", {"labels": ["lateral_ventricle"], **info}, arrays)


def load_atlas(model: Path | None) -> Atlas:
    """Read the part from `model`, or from the bundled model if that has none."""
    part = read_part(folder_for(model, "brain"), "brain")
    names = ("ventricles", "zone", "plexus")
    for name in names:
        maps = part.arrays.get(name)
        if maps is None or maps.shape != BLOCK_GRID.shape or maps.dtype != np.uint8:
            raise damaged(part.path, f"it has no bytes named {name} of shape {BLOCK_GRID.shape}")
    return Atlas(*(part.arrays[name].astype(np.float32) / _LEVELS for name in names))
