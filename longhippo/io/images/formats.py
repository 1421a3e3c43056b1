"""Images that are not one NIfTI file, read through nibabel: MGH, MINC, NIfTI pairs, AFNI and PAR/REC."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib

from longhippo.core.errors import InputError
from longhippo.io.access import unreadable

OTHER_EXTENSIONS = re.compile(r"\.(mgz|mgh|mnc|hdr|img|head|brik|par|rec)(\.gz|\.bz2)?$", re.IGNORECASE)
COPY_AGAIN = "Copy or download the file again."

# Where an MGH header says whether its orientation was ever set. If not, nibabel makes one up.
_GOOD_RAS_FLAG = slice(28, 30)


@contextmanager
def through_nibabel(path: Path) -> Iterator[None]:
    """Turn whatever nibabel's parsers raise into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f"{path} is MINC 2, which needs h5py.\nInstall longhippo's extra [minc].") from error
    except FileNotFoundError as error:
        raise InputError(f"{path} needs {error.filename}, which is not there.\nCopy both files.") from error
    except Exception as error:
        raise InputError(f"{path} is damaged or cut off: {error}.\n{COPY_AGAIN}") from error


def open_image(path: Path) -> tuple[nib.Nifti1Header, Any]:
    """Give the image's place in the world as a NIfTI header, and nibabel's proxy for its voxels."""
    if cause := unreadable(path):
        raise InputError(cause)
    with through_nibabel(path):
        image: Any = nib.load(path)
        if isinstance(image, nib.Nifti1Pair):
            return image.header, image.dataobj
        if not _is_oriented(path, image):
            raise InputError(
                f"{path} does not record its orientation, so left cannot be told from right.\n"
                "Give the image as NIfTI, from the program that made it."
            )
        header = nib.Nifti1Header()
        header.set_xyzt_units("mm")
        header.set_sform(image.affine, code="scanner")
        header.set_qform(image.affine, code="scanner")
        return header, image.dataobj


def _is_oriented(path: Path, image: Any) -> bool:
    if isinstance(image, nib.MGHImage):
        with nib.openers.ImageOpener(str(path)) as file:
            return int.from_bytes(file.read(_GOOD_RAS_FLAG.stop)[_GOOD_RAS_FLAG], signed=True) > 0
    return not isinstance(image, nib.AnalyzeImage)
