"""Why a step failed, in a form that can leave the process in which it did."""

from __future__ import annotations

import errno
import traceback
from dataclasses import dataclass

from longhippo.errors import LonghippoError, OutputError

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
