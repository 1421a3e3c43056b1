"""What speaks against measuring a scan: a template's space, a slab, thick slices, a contrast agent."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from longhippo.core.errors import InputError
from longhippo.core.image import Grid
from longhippo.io.images.header import MAX_THIN_SLICE_MM, MIN_HEAD_MM
from longhippo.io.images.nifti import stored_grid
from longhippo.io.study.layout import BidsFile

_TEMPLATES = re.compile(
    r"mni|icbm|tal(airach)?$|ixi549|oasis30|fsaverage|fslr|nki|unc|pnc|colin|sri24|mcalt|study|group|"
    r"template|standard|std$|atlas",
    re.IGNORECASE,
)
_NATIVE = re.compile(
    r"t1w?|t2w?|orig|(fs)?native|individual|scanner|anat|acpc|subject|session", re.IGNORECASE
)
_NO_AGENT = re.compile(
    r"(no|non|pre|un|wo|without)(ce|con|contrast|agent|enhanced|gd|gad[a-z]*)?|none|false|off|native|plain|na|0",
    re.IGNORECASE,
)
# Of MNI152 at 1 mm: FSL's, the 2009a and 2009c releases, and SPM's.
_TEMPLATE_SHAPES = ((182, 218, 182), (197, 233, 189), (193, 229, 193), (181, 217, 181))
# NM is PPMI's neuromelanin slab through the midbrain, which its converters name T1w.
_SLAB_NAMES = re.compile(r"^nm(mt)?$|neuromelanin|locali[sz]er|scout", re.IGNORECASE)


def is_enhanced(file: BidsFile) -> bool:
    """Tell whether the name says that a contrast agent was given, which ``ce-None`` does not."""
    return not _NO_AGENT.fullmatch(file.entities.get("ce", "none"))


def template_of(file: BidsFile, metadata: Mapping[str, Any]) -> str | None:
    """Name the template to which the scan was warped, according to its name or sidecar."""
    if "tpl" in file.entities:
        return file.entities["tpl"]
    reference = str(metadata.get("SpatialReference", ""))
    if named := re.search(r"tpl-([^\W_]+)", reference):
        return named[1]
    spaces = (file.entities.get("space", ""), reference.rpartition("/")[2])
    return next(filter(_TEMPLATES.match, spaces), None)


def in_unknown_space(file: BidsFile) -> bool:
    """Tell whether the name gives a space that is not known to be the person's own."""
    return not _NATIVE.fullmatch(file.entities.get("space", "orig"))


def on_template_grid(grid: Grid) -> bool:
    """Tell whether a grid has the very shape and voxel size of a common 1 mm template."""
    return grid.shape in _TEMPLATE_SHAPES and bool(np.allclose(grid.spacing_mm, 1))


def is_slab(file: BidsFile) -> bool:
    """Tell whether the scan shows only a part of the brain."""
    if _SLAB_NAMES.search(file.entities.get("acq", "")):
        return True
    grid = _grid(file)
    return grid is not None and bool(min(grid.spacing_mm * grid.shape) < MIN_HEAD_MM)


def is_thick(file: BidsFile) -> bool:
    """Tell whether the scan is a stack of thick slices, by its header or by a name such as ``acq-ax2D``."""
    if file.entities.get("acq", "").upper().endswith("2D") and "DIS2D" not in file.entities["acq"].upper():
        return True
    grid = _grid(file)
    return grid is not None and bool(grid.spacing_mm.max() > MAX_THIN_SLICE_MM)


def _grid(file: BidsFile) -> Grid | None:
    """None for a damaged file, which is reported if it is chosen."""
    try:
        return stored_grid(file.path)
    except InputError:
        return None
