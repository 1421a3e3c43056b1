"""What an image's header says about its voxels and their place in the world, checked without reading them."""

from __future__ import annotations

import gzip
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from longhippo.core.errors import InputError
from longhippo.core.image import Grid
from longhippo.io.access import unreadable
from longhippo.io.images.formats import COPY_AGAIN, OTHER_EXTENSIONS, open_image
from longhippo.io.images.geometry import world_from_voxel

MAX_VOXELS = 1024**3
MAX_EXTRA_BYTES = 2**26
MIN_AXIS_VOXELS = 4
MIN_HEAD_MM = 100.0
MAX_THIN_SLICE_MM = 2.5
CONVERT_AGAIN = "Convert the scan from DICOM again, for example with dcm2niix."
DICOM_MAGIC = b"DICM"

_GZIP_MAGIC = b"\x1f\x8b"
_MAX_DEFLATE_RATIO = 1032


@dataclass(frozen=True, eq=False)
class Header:
    """A checked header. `grid` is in millimetres and repaired as `notes` tell; `raw` is as stored.

    An image that is not one NIfTI file has a `proxy`, through which nibabel reads its voxels.
    """

    path: Path
    raw: nib.Nifti1Header
    grid: Grid
    dtype: np.dtype
    offset_bytes: int
    notes: tuple[str, ...]
    proxy: Any = None

    @property
    def end_bytes(self) -> int:
        """The place in the unpacked file at which the voxels end."""
        return self.offset_bytes + math.prod(self.grid.shape) * self.dtype.itemsize


def cut_off(path: Path) -> InputError:
    """Make the error for a file that ends before its last voxel."""
    return InputError(f"{path} is cut off: it ends before its last voxel.\n{COPY_AGAIN}")


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MAGIC


@contextmanager
def unpacked(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file's bytes, and unpack them if the content is gzip, whatever the name says."""
    if cause := unreadable(path):
        raise InputError(cause)
    try:
        with gzip.open(path) if _is_gzip(path) else path.open("rb") as file:
            yield file
    except EOFError as error:
        raise cut_off(path) from error
    except (OSError, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.\n{COPY_AGAIN}") from error


def read_header(path: Path) -> Header:
    """Refuse anything but one 3D volume of real numbers with a known orientation."""
    if OTHER_EXTENSIONS.search(path.name):
        raw, proxy = open_image(path)
        grid, notes = _grid(path, raw, proxy.shape)
        return Header(path, raw, grid, _dtype(path, raw), 0, notes, proxy)
    with unpacked(path) as file:
        raw = _parse(path, file.read(nib.Nifti2Header.sizeof_hdr))
    rank, *sizes = raw["dim"]
    grid, notes = _grid(path, raw, sizes[:rank] if 1 <= rank <= 7 else ())
    offset = float(raw["vox_offset"]) or raw.single_vox_offset
    if not raw.sizeof_hdr <= offset <= MAX_EXTRA_BYTES:
        raise InputError(f"{path} has a damaged header: its voxels start at byte {offset:g}.\n{COPY_AGAIN}")
    header = Header(path, raw, grid, _dtype(path, raw), int(offset), notes)
    if path.stat().st_size * (_MAX_DEFLATE_RATIO if _is_gzip(path) else 1) < header.end_bytes:
        raise cut_off(path)
    return header


def check_scan_file(path: Path) -> Header:
    """Check all that can be known of a scan without unpacking it, including that it is not cut off.

    A gzip ends with its unpacked length. Only a file in which that disagrees is unpacked, to make sure.
    """
    header = read_header(path)
    require_volume(header)
    if header.proxy is None and _is_gzip(path):
        with path.open("rb") as packed:
            packed.seek(-4, 2)
            length = int.from_bytes(packed.read(4), "little")
        if length != header.end_bytes % 2**32:
            with unpacked(path) as file:
                if file.seek(header.end_bytes) < header.end_bytes:
                    raise cut_off(path)
                file.read(MAX_EXTRA_BYTES)
    return header


def require_volume(header: Header) -> None:
    """Refuse an image that is too thin along some axis to be a 3D scan."""
    if min(header.grid.shape) < MIN_AXIS_VOXELS:
        raise InputError(
            f"{header.path} has only {_spelled(header.grid.shape)} voxels: a slice or a scout, not a volume."
            "\nGive the whole 3D scan."
        )


def _parse(path: Path, start: bytes) -> nib.Nifti1Header:
    for kind, magic_at, magic in ((nib.Nifti1Header, 344, b"n+1"), (nib.Nifti2Header, 4, b"n+2")):
        for order, byteorder in (("<", "little"), (">", "big")):
            size = kind.sizeof_hdr
            if start[:4] == size.to_bytes(4, byteorder):  # type: ignore[arg-type]
                if len(start) < size:
                    raise cut_off(path)
                if start[magic_at : magic_at + 3] == magic:
                    return kind(start[:size], endianness=order, check=False)
    if start[128:132] == DICOM_MAGIC:
        raise InputError(f"{path} is a single DICOM file.\nGive longhippo-tools its folder, or convert that.")
    raise InputError(
        f"{path} is not a NIfTI image (.nii or .nii.gz), nor named as another kind that is read, such as "
        ".mgz or .mnc.\nConvert it to NIfTI."
    )


def _spelled(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def _grid(path: Path, raw: nib.Nifti1Header, sizes: Sequence[int]) -> tuple[Grid, tuple[str, ...]]:
    shape = _shape(path, sizes)
    try:
        affine, notes = world_from_voxel(raw, shape)
    except ValueError as error:
        raise InputError(f"{path} {error}.\n{CONVERT_AGAIN}") from error
    return Grid(shape, affine), tuple(notes)


def _shape(path: Path, sizes: Sequence[int]) -> tuple[int, ...]:
    if min(sizes, default=0) < 1:
        raise InputError(f"{path} has a damaged header: it gives no valid image size.\n{COPY_AGAIN}")
    shape = (*map(int, sizes), *[1] * (3 - len(sizes)))
    if math.prod(shape[:3]) > MAX_VOXELS:
        raise InputError(
            f"{path} claims {_spelled(shape)} voxels, more than the limit of 1024 x 1024 x 1024.\n"
            "If the header is right, crop or downsample the image; if not, copy the file again."
        )
    if math.prod(shape[3:]) > 1:
        raise InputError(
            f"{path} is a 4D series of {math.prod(shape[3:])} volumes, not one 3D image.\n"
            "Give the structural scan, or save the one volume that you want as its own file."
        )
    return shape[:3]


def _dtype(path: Path, raw: nib.Nifti1Header) -> np.dtype:
    try:
        dtype = raw.get_data_dtype()
    except KeyError as error:
        raise InputError(f"{path} has a damaged header: its data type is unknown.\n{COPY_AGAIN}") from error
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise InputError(
            f"{path} holds voxels of type {raw.get_value_label('datatype')}, not one real number each.\n"
            "Give the magnitude image, as integers or floats of up to 64 bits."
        )
    return dtype
