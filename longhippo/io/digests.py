"""Identifying files by their content."""

import hashlib
from pathlib import Path
from typing import Any

# By path: the file's signature when it was read, and its digest then.
_known: dict[str, tuple[list[int], str]] = {}


def _signature(path: Path) -> list[int]:
    """Unlike the time of modification, the time of change cannot be set back by `cp -p` or `touch`."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


def file_digest(path: Path) -> str:
    """Compute a file's SHA-256. The file is read only if it was touched since it was last read."""
    signature = _signature(path)
    known = _known.get(str(path))
    if known is None or known[0] != signature:
        with path.open("rb") as file:
            known = _known[str(path)] = signature, hashlib.file_digest(file, "sha256").hexdigest()
    return known[1]


def has_digest(path: Path, digest: str) -> bool:
    """Tell whether a file can be read and has this content."""
    try:
        return file_digest(path) == digest
    except OSError:
        return False


def known_digests(paths: list[Path]) -> dict[str, tuple[list[int], str]]:
    """Collect what a later process can pass to `recall_digests`, to be spared reading these files."""
    return {str(path): _known[str(path)] for path in paths if str(path) in _known}


def recall_digests(known: dict[str, Any]) -> None:
    """Take over the digests of `known_digests`. Each is trusted only while its file stays untouched."""
    for path, (signature, digest) in known.items():
        _known.setdefault(path, (signature, digest))
