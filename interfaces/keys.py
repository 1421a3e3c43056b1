"""The key of a stage's results: the content of its files, its settings, its model and our code."""

import dataclasses
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any, get_args

import longhippo
from longhippo.core.errors import InputError
from longhippo.io.digests import file_digest
from longhippo.models.folder import PartName, folder_for, read_manifest


@cache
def code_digest() -> str:
    """Hash the code and templates that a person's results depend on.

    The version number alone would miss an install from git, or a stage that the user changed.
    """
    package = Path(longhippo.__file__).parent
    digest = hashlib.sha256()
    for entry in sorted(package.iterdir()):
        if entry.name not in {"cli", "group", "review"}:
            for path in sorted(entry.rglob("*")) if entry.is_dir() else [entry]:
                if path.suffix in {".py", ".cl", ".html", ".css", ".js"}:
                    digest.update(path.read_bytes())
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    """Turn a dataclass or a path into something that JSON can hold.

    A file counts by name and content. Folders do not count, so that a study can be moved.
    """
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if not isinstance(value, Path):
        raise TypeError(f"{value!r} cannot be an input of a stage")
    try:
        return None if value.is_dir() else [value.name, file_digest(value)]
    except OSError as error:
        raise InputError(f"{value} cannot be read: {error.strerror}.\nRestore it and run again.") from error


def _model_part(model: Path | None, part: PartName) -> list[Any]:
    folder = folder_for(model, part)
    return [read_manifest(folder)["parts"][part], folder / f"{part}.npz"]


def content_key(*values: Any, **named: Any) -> str:
    """Make a key that changes when a value, a file in it or longhippo's code does.

    A `model` counts by its files.
    """
    if "model" in named:
        named["model"] = [_model_part(named["model"], part) for part in get_args(PartName)]
    text = json.dumps([code_digest(), values, named], default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
