"""Where libraries keep what they compile, on nodes whose install and home folder cannot be written."""

import os
import tempfile
from pathlib import Path


def writable(folder: Path) -> bool:
    """Tell whether `folder` exists or can be made, and takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def private_folder(name: str) -> Path:
    """Make a temporary folder that nobody else can write to, as caches hold pickles and machine code."""
    folder = Path(tempfile.gettempdir()) / f"longhippo-{name}-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix=f"longhippo-{name}-"))
