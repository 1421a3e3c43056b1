"""Faults that the user can cure, and why a step failed. Each message names file, cause and cure."""

from __future__ import annotations

import errno
import traceback
from dataclasses import dataclass


class LonghippoError(Exception):
    """Shown as its message alone, with no traceback."""

    exit_code = 1


class InputError(LonghippoError):
    """A scan, label map or person that cannot be used."""


class UsageError(LonghippoError):
    """A bad argument, setting or model."""

    exit_code = 2


class DatasetError(LonghippoError):
    """Not a usable BIDS data set."""

    exit_code = 16


class NothingSelectedError(LonghippoError):
    """The filters select nothing."""

    exit_code = 18


class OutputError(LonghippoError):
    """The output cannot be written."""

    exit_code = 73


# The file in which a stage leaves its failure.
FAILURE = "failure.json"
CANNOT_WRITE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES}


def output_error(error: OSError) -> OutputError:
    """Reword a failed write as an error that names the file and the cure."""
    return OutputError(
        f"{error.filename or 'A file'} cannot be written: {error.strerror or error}.\n"
        "Free some space, or choose a folder that you may write to."
    )


@dataclass(frozen=True)
class Failure:
    """The cause of a failure: `message` for the terminal, and `details` for the log."""

    message: str
    details: str = ""
    cannot_write: bool = False

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        """Describe an exception, with advice where the user can cure it."""
        details = "".join(traceback.format_exception(error))
        if isinstance(error, OSError) and error.errno in CANNOT_WRITE:
            error = output_error(error)
        if isinstance(error, LonghippoError):
            return cls(str(error), details, isinstance(error, OutputError))
        if isinstance(error, MemoryError):
            return cls("Memory ran out.\nPass a lower --nprocs, or ask for more memory.", details)
        return cls(f"Unexpected {type(error).__name__}: {error}\nThe log has the traceback.", details)
