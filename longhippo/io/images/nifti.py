"""The one gate for the user's images: whatever the file looks like, the stages see the same thing."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path, PurePath

import nibabel as nib
import numpy as np

from longhippo.core.arrays import Array, in_order
from longhippo.core.errors import InputError
from longhippo.core.image import Grid, Image
from longhippo.io.files import atomic_path
from longhippo.io.images.formats import OTHER_EXTENSIONS, through_nibabel
from longhippo.io.images.header import (
    CONVERT_AGAIN,
    MAX_EXTRA_BYTES,
    Header,
    cut_off,
    read_header,
    require_volume,
    unpacked,
)
from longhippo.io.images.padding import faces_of, without_padding

_CHUNK_BYTES = 2**22
_SAFE_PEAKS = (1e-4, 1e9)
_PLACEMENT_FIELDS = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)


@dataclass(frozen=True, eq=False)
class Scan:
    """A user's scan after the gate, with a note on each repair.

    `image` is finite float32, its voxels reordered to the closest RAS. `stored` is the file's grid.
    """

    image: Image
    stored: Grid
    notes: list[str]


def image_name(path: PurePath) -> str:
    """Give the file's name without ``.nii.gz``, ``.mgz`` or the like."""
    return re.sub(rf"\.nii(\.gz)?$|{OTHER_EXTENSIONS.pattern}", "", PurePath(path).name, flags=re.IGNORECASE)


def stored_grid(path: Path) -> Grid:
    """Read the grid of the file as stored, from its header alone."""
    return read_header(Path(path)).grid


def load_scan(path: Path) -> Scan:
    """Read, check and normalise an MRI volume. Nothing is interpolated."""
    header = read_header(Path(path))
    require_volume(header)
    data = _read_voxels(header)
    notes = list(header.notes)
    orientation = nib.orientations.io_orientation(header.grid.affine)
    affine = header.grid.affine @ nib.orientations.inv_ornt_aff(orientation, data.shape)
    data = _finite_float32(header.path, nib.orientations.apply_orientation(data, orientation), notes)
    _lift_negatives(data, notes)
    return Scan(Image(data, affine), header.grid, [f"{header.path.name}: {note}." for note in notes])


def load_labels(path: Path) -> Image:
    """Read a label map as integers, its voxels as stored. NaN is background."""
    try:
        header = read_header(Path(path))
    except InputError as error:
        cure = "Save the labels again, with the header of their scan."
        raise InputError(str(error).replace(CONVERT_AGAIN, cure)) from error
    data = _read_voxels(header)
    if data.dtype.kind == "f" or data.dtype == np.uint64:
        values = np.nan_to_num(data, copy=False)
        whole = np.rint(values)
        peak = max(float(whole.max()), -float(whole.min()))
        # Labels that were stored as scaled integers come back a little off.
        if peak >= 2**31 or np.abs(values - whole).max() > 0.01:
            raise InputError(
                f"{path} is not a label map: it holds values that are not whole numbers below 2^31.\n"
                "Give the segmentation; if you resampled it, use nearest-neighbour interpolation."
            )
        data = whole.astype(np.int16 if peak < 2**15 else np.int32)
    return Image(np.ascontiguousarray(data), header.grid.affine)


def load_values(path: Path, shape: tuple[int, ...]) -> Array:
    """Read the voxels, as stored, of a map that must have a known shape."""
    header = read_header(path)
    if header.grid.shape != shape:
        raise InputError(f"{path} is shaped {header.grid.shape}, not {shape}.\nRun that person again.")
    return np.nan_to_num(_read_voxels(header).astype(np.float32))


def write_like(path: Path, data: Array, reference_path: Path) -> Path:
    """Save `data`, which lies on the reference's stored grid, so that every viewer shows it on top."""
    reference = read_header(Path(reference_path))
    if data.shape[:3] != reference.grid.shape:
        raise ValueError(f"an array of shape {data.shape} does not lie on the grid of {reference_path}")
    data = data.astype(np.uint8) if data.dtype == bool else data
    nifti = nib.Nifti1Image(in_order(data, "F"), None, dtype=data.dtype)
    for name in _PLACEMENT_FIELDS:
        nifti.header[name] = reference.raw[name]
    nifti.header["pixdim"][:4] = reference.raw["pixdim"][:4]
    nifti.header["xyzt_units"] = reference.raw["xyzt_units"] & 7
    with atomic_path(Path(path)) as temporary:
        nifti.to_filename(temporary)
    return Path(path)


def copy_scan(path: Path, target: Path) -> Path:
    """Save a scan of any kind as NIfTI: its voxels and their place, and none of the header's free text."""
    header = read_header(path)
    require_volume(header)
    return write_like(target, _read_voxels(header), path)


def _read_voxels(header: Header) -> Array:
    """Read the stored values, in native byte order and scaled by scl_slope and scl_inter."""
    if header.proxy is not None:
        with through_nibabel(header.path):
            data = np.asarray(header.proxy).reshape(header.grid.shape)
        return data.astype(data.dtype.newbyteorder("="))
    size = header.end_bytes - header.offset_bytes
    content = bytearray()
    with unpacked(header.path) as file:
        file.seek(header.offset_bytes)
        while len(content) < size:
            if not (chunk := file.read(min(_CHUNK_BYTES, size - len(content)))):
                raise cut_off(header.path)
            content += chunk
        file.read(MAX_EXTRA_BYTES)  # gzip verifies its checksum only on reaching the end.
    data = np.frombuffer(content, header.dtype).reshape(header.grid.shape, order="F")
    data = data.astype(header.dtype.newbyteorder("="), copy=False)
    slope = float(header.raw["scl_slope"])
    intercept = float(header.raw["scl_inter"])
    intercept = intercept if np.isfinite(intercept) else 0.0
    if not np.isfinite(slope) or slope == 0 or (slope, intercept) == (1, 0):
        return data
    with np.errstate(over="ignore", invalid="ignore"):
        return data.astype(np.float64) * slope + intercept


def _finite_float32(path: Path, data: Array, notes: list[str]) -> Array:
    finite = np.isfinite(data)
    values = data if finite.all() else data[finite]
    if values.size == 0 or (low := float(values.min())) == float(values.max()):
        content = f"every voxel is {low:g}" if values.size else "no voxel is a number"
        raise InputError(f"{path} shows nothing: {content}.\nReplace it with the real scan.")
    if values is not data:
        notes.append(f"{data.size - values.size} voxels that are NaN or infinite were set to 0")
        data = np.where(finite, data, 0)
    data = without_padding(data, notes)
    peak = max(float(data.max()), -float(data.min()))
    if not _SAFE_PEAKS[0] <= peak <= _SAFE_PEAKS[1]:
        # Sums of squared intensities would leave the range of float32.
        notes.append(f"intensities of up to {peak:.2g} were scaled to 1000")
        data = data.astype(np.float64) / peak * 1000
    return in_order(data, "C", np.float32)


def _lift_negatives(data: Array, notes: list[str]) -> None:
    """Put the darkest signal back at 0 if an offset or a z-score moved it below. Noise about 0 stays."""
    if data.min() >= 0:
        return
    faces = faces_of(data)
    masked = np.mean(faces == 0) > 0.5
    signal = data != 0 if masked else np.ones(data.shape, bool)
    low, high = np.percentile(data[signal], [0.5, 99.5])
    if low < 0 and (np.mean(faces < 0) > 0.75 or -low > (high - low) / 4):
        data[signal] -= low
        notes.append(f"intensities start at {low:.4g}, and were shifted to start at 0")
