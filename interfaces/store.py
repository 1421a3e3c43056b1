"""Telling whether a stage's files are still whole, and keeping them beyond a work folder's life."""

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from longhippo.interfaces.nested import replace_leaves
from longhippo.io.digests import file_digest, has_digest
from longhippo.io.files import read_json, write_json

RECORD = "outputs.json"


def write_record(folder: Path, outputs: dict[str, Any]) -> None:
    """List the files among `outputs`, with their digests. Paths are relative, so the folder can be moved."""
    digests = {}

    def written(path: Path) -> str:
        name = os.path.relpath(path, folder)
        digests[name] = file_digest(path)
        return name

    listed = replace_leaves(outputs, Path, written)
    write_json(folder / RECORD, {"outputs": listed, "digests": digests})


def read_record(folder: Path) -> dict[str, Any] | None:
    """Return the outputs, or None if a file was lost or damaged, as when a scratch disk is purged."""

    def found(name: str) -> Path:
        return Path(os.path.normpath(folder / name))

    try:
        record = read_json(folder / RECORD)
    except (OSError, ValueError):
        return None
    whole = all(has_digest(found(name), digest) for name, digest in record["digests"].items())
    return replace_leaves(record["outputs"], str, found) if whole else None


def stored(folder: Path, function: Callable[..., dict[str, Any]]) -> dict[str, Any]:
    """Call `function` unless `folder` holds its results. The folder gets its name only once it is whole."""
    while (outputs := read_record(folder)) is None:
        partial = folder.with_name(f".partial-{uuid.uuid4().hex[:8]}-{folder.name}")
        try:
            partial.mkdir(parents=True)
            write_record(partial, function(out_dir=partial))
            if read_record(folder) is None:
                shutil.rmtree(folder, ignore_errors=True)
                partial.rename(folder)
        except OSError:
            # Another process may have been quicker.
            if read_record(folder) is None:
                raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    return outputs
