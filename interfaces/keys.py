"""The key of a stage's results: the content of its files, its settings, its model and our code."""

import dataclasses
import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import longhippo
from longhippo.core.errors import InputError
from longhippo.interfaces import STAGE_MODULES
from longhippo.io.digests import file_digest
from longhippo.models.folder import BUNDLED_MODEL, folder_for, read_manifest

_PACKAGE = Path(longhippo.__file__).parent
_IMPORT = re.compile(rb"^ *from longhippo\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(path: Path) -> set[Path]:
    """Find our modules that a file imports, inside its functions too. Parsing it would take much longer."""
    found = set()
    for module, names in _IMPORT.findall(path.read_bytes()):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        if stem.is_dir():
            found |= {stem / f"{name}.py" for name in ["__init__", *re.findall(r"\w+", names.decode())]}
        else:
            found.add(stem.with_suffix(".py"))
    return set(filter(Path.is_file, found))


def source_files(*roots: Path) -> list[Path]:
    """List these modules, all of ours that they need, and the kernels and templates beside those."""
    modules: set[Path] = set()
    waiting = set(roots)
    while waiting:
        modules |= waiting
        waiting = set().union(*map(_imported_by, waiting)) - modules
    folders = {path.parent for path in modules}
    beside = {path for folder in folders for kind in ("*.cl", "templates/*") for path in folder.glob(kind)}
    return sorted(modules | beside)


@cache
def code_digest(*roots: Path) -> str:
    """Hash the code that these modules run. A version number would miss an install from git, or an edit."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in source_files(*roots))).hexdigest()[:20]


def person_code_digest() -> str:
    """Hash the code that a person's results depend on: the graph and its stages."""
    stages = [_PACKAGE / "interfaces" / f"{module}.py" for module in STAGE_MODULES.values()]
    return code_digest(_PACKAGE / "workflows" / "participant.py", *stages)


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


def _model_part(model: Path | None, part: str) -> list[Any]:
    folder = folder_for(model, part)
    return [read_manifest(folder)["parts"][part], folder / f"{part}.npz"]


def content_key(*values: Any, **named: Any) -> str:
    """Make a key that changes when a value or a file in it does. A `model` counts by its files."""
    if "model" in named:
        named["model"] = [_model_part(named["model"], part) for part in read_manifest(BUNDLED_MODEL)["parts"]]
    text = json.dumps([values, named], default=_plain, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
