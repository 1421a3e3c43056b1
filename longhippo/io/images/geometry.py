"""The one rule that turns a NIfTI header into an affine in millimetres (see docs/input.md).

No other library is ever handed the user's file, so nibabel and ITK cannot read it differently.
"""

from __future__ import annotations

import nibabel as nib
import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.image import Grid, transform_points

MAX_SKEW = 0.05
SPACING_RANGE_MM = (0.05, 20.0)
HANDEDNESS_NOTE = "qform and sform disagree on which side is left"

_ROUNDING_SKEW = 1e-4
_SCANNER_CODE = 1
_MM_PER_UNIT = {"millimetres": 1.0, "metres": 1000.0, "micrometres": 0.001}
_UNIT_OF_CODE = {1: "metres", 2: "millimetres", 3: "micrometres"}


def world_from_voxel(raw: nib.Nifti1Header, shape: tuple[int, ...]) -> tuple[Array, list[str]]:
    """Derive the affine, with a note on each repair. A ValueError's text is to follow the file's name."""
    notes: list[str] = []
    with np.errstate(all="ignore"):
        affine = _in_millimetres(_choose_form(raw, shape, notes), int(raw["xyzt_units"]) & 7, notes)
    return _orthogonal(affine, shape, notes), notes


def _spacing(affine: Array) -> Array:
    return np.linalg.norm(affine[:3, :3], axis=0)


def _skew(affine: Array) -> float:
    """Compute the largest cosine between two voxel axes."""
    directions = affine[:3, :3] / _spacing(affine)
    return float(np.abs(directions.T @ directions - np.eye(3)).max())


def _usable(affine: Array) -> bool:
    return bool(
        (np.abs(affine) < 1e12).all() and abs(np.linalg.det(affine[:3, :3] / _spacing(affine))) > 0.01
    )


def _qform(raw: nib.Nifti1Header) -> Array:
    """As the standard's own library reads it: any qfac but a negative one is 1."""
    mended = raw.copy()
    mended["pixdim"][:4] = [-1 if raw["pixdim"][0] < 0 else 1, *np.abs(raw["pixdim"][1:4])]
    names = ("quatern_b", "quatern_c", "quatern_d")
    length = float(np.linalg.norm([float(raw[name]) for name in names]))
    if not length < 1.001:
        return np.full((4, 4), np.nan)
    for name in names:
        mended[name] = raw[name] / max(length, 1.0)
    return np.asarray(mended.get_qform(), float)


def has_handedness_conflict(raw: nib.Nifti1Header) -> bool:
    """Tell whether the qform and the sform are mirror images, which leaves left and right in doubt."""
    return len({np.linalg.det(form) > 0 for form in _forms(raw).values() if _usable(form)}) > 1


def _forms(raw: nib.Nifti1Header) -> dict[str, Array]:
    readers = {"sform": nib.Nifti1Header.get_sform, "qform": _qform}
    return {name: np.asarray(read(raw), float) for name, read in readers.items() if raw[f"{name}_code"] > 0}


def _choose_form(raw: nib.Nifti1Header, shape: tuple[int, ...], notes: list[str]) -> Array:
    forms = _forms(raw)
    if not forms:
        raise ValueError("has neither a qform nor an sform, so left cannot be told from right")
    usable = {name: form for name, form in forms.items() if _usable(form)}
    if not usable:
        raise ValueError(f"has a damaged {' and '.join(forms)}, so left cannot be told from right")
    chosen = next(iter(usable))
    notes += [f"the {name} is damaged; the {chosen} is used" for name in forms if name not in usable]
    if chosen == "sform":
        sform = usable["sform"]
        resized = not np.allclose(_spacing(sform), np.abs(raw["pixdim"][1:4]), rtol=0.002, atol=0)
        # An sform that holds a registration to a template would give the template's volumes.
        if "qform" in usable and (
            _skew(sform) > MAX_SKEW or (resized and raw["sform_code"] != _SCANNER_CODE)
        ):
            chosen = "qform"
            notes.append("the sform stretches or shears the voxels; the qform is used")
        elif resized:
            notes.append("the sform and pixdim give different voxel sizes; the sform's are used")
    if has_handedness_conflict(raw):
        notes.append(f"{HANDEDNESS_NOTE}; the {chosen} is used, so check the sides")
    elif len(usable) == 2 and chosen == "sform" and _apart(usable["sform"], usable["qform"], shape):
        notes.append("qform and sform differ; the sform is used")
    return usable[chosen]


def _apart(first: Array, second: Array, shape: tuple[int, ...]) -> bool:
    distance = np.abs(Grid(shape, first).corners_mm() - Grid(shape, second).corners_mm()).max()
    return bool(distance > 0.5 * _spacing(first).min())


def _in_millimetres(affine: Array, unit_code: int, notes: list[str]) -> Array:
    """Scale the affine to millimetres, from the unit that the voxel size shows.

    The units are a thousand apart, so at most one gives voxels that an MRI can have.
    """
    low, high = SPACING_RANGE_MM
    spacing = _spacing(affine)
    declared = _UNIT_OF_CODE.get(unit_code)
    for unit, scale in _MM_PER_UNIT.items():
        if low <= spacing.min() * scale and spacing.max() * scale <= high:
            if declared is None:
                notes.append(f"the header gives no unit; the voxel size shows {unit}")
            elif declared != unit:
                notes.append(f"the header says {declared}, but the voxel size shows {unit}")
            elif scale != 1:
                notes.append(f"{unit} were converted to millimetres")
            return np.diag([scale, scale, scale, 1.0]) @ affine
    sizes = " x ".join(f"{size:.3g}" for size in spacing)
    raise ValueError(f"has voxels of {sizes}, which in no unit lie between {low:g} and {high:g} mm")


def _orthogonal(affine: Array, shape: tuple[int, ...], notes: list[str]) -> Array:
    """Turn the axes to the nearest right angles, keeping the voxel size and the image's centre."""
    skew = _skew(affine)
    degrees = np.degrees(np.arcsin(min(skew, 1.0)))
    if skew > MAX_SKEW:
        raise ValueError(f"has axes {degrees:.0f} degrees off a right angle, which no scanner writes")
    if skew > _ROUNDING_SKEW:
        notes.append(f"the axes were {degrees:.2g} degrees off a right angle, and were straightened")
    left, _, right = np.linalg.svd(affine[:3, :3] / _spacing(affine))
    centre = (np.array(shape) - 1) / 2
    repaired = np.eye(4)
    repaired[:3, :3] = left @ right * _spacing(affine)
    repaired[:3, 3] = transform_points(affine, centre) - repaired[:3, :3] @ centre
    return repaired if skew > 0 else affine
