"""Why a file of the user's cannot be opened, in words that name the cure."""

import os
import stat
from pathlib import Path

_POINTER_BYTES = 1024


def unreadable(path: Path) -> str | None:
    """Say why `path` is not a readable file with content, or give None if it is one."""
    annexed = f"{path} is a DataLad or git-annex link with no content.\nFetch it: datalad get {path}"
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return f"{path} is not a regular file.\nGive the path of a file."
        if status.st_size == 0:
            return f"{path} is empty.\nCopy or save the file again."
        with path.open("rb") as file:
            start = file.read(_POINTER_BYTES) if status.st_size < _POINTER_BYTES else b""
    except FileNotFoundError:
        if not os.path.lexists(path):
            return f"{path} does not exist.\nCheck the path."
        if "annex" in str(path.readlink()):
            return annexed
        return (
            f"{path} is a link to {path.readlink()}, which is not there.\n"
            "Restore or mount that file; in a DataLad data set, run datalad get."
        )
    except OSError as error:
        return f"{path} cannot be read: {error.strerror}.\nCheck the path and its permissions."
    if start.lstrip(b"./").startswith((b"annex/objects/", b"git/annex/objects/")):
        return annexed
    if start.startswith(b"version https://git-lfs"):
        return f"{path} is a Git LFS pointer with no content.\nFetch it: git lfs pull"
    return None
