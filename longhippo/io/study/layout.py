"""Folders, file names and sidecars of a BIDS data set. Only the folders that are asked for are listed."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from longhippo.core.errors import DatasetError
from longhippo.io.text import read_json_object

NIFTI_EXTENSIONS = (".nii.gz", ".nii")
# At the top of a data set that `longhippo-tools run` made.
LOOSE_SCANS_RECORD = "loose_scans.json"

_NAME = re.compile(r"((?:[A-Za-z]+-[^_]+_)*)([A-Za-z0-9]+)(\.[A-Za-z.]+)")
# OASIS-3 writes sess- in many of its file names.
_MISSPELT = {"sess": "ses", "session": "ses", "subj": "sub", "subject": "sub"}


@dataclass(frozen=True, eq=False)
class BidsFile:
    """A file whose name follows BIDS, taken apart.

    `entities` maps ``acq`` to ``mprage``. `suffix` and `extension` are in lower case.
    """

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str


@dataclass(frozen=True)
class Folder:
    """One listing, in natural order. Hidden entries, such as ``._*`` and ``.DS_Store``, are left out."""

    path: Path
    names: list[str]
    files: list[BidsFile]

    def ending(self, suffix: str, extensions: Sequence[str]) -> list[BidsFile]:
        """List the files that have this BIDS suffix and one of these extensions."""
        return [file for file in self.files if file.suffix == suffix and file.extension in extensions]

    def labels(self, entity: str) -> tuple[list[str], list[str]]:
        """List the subfolders named ``<entity>-<label>``, and those that only look as if they were."""
        start = re.compile(rf"{entity}[-_]", re.IGNORECASE)
        valid = []
        invalid = []
        for name in filter(start.match, self.names):
            if re.fullmatch(rf"{entity}-(?:[^\W_]|[+\u0300-\u036f])+", name):
                valid.append(name)
            elif (self.path / name).is_dir():
                invalid.append(name)
        return valid, invalid


def natural_key(text: str) -> list[Any]:
    """Make a key that sorts ``ses-2`` before ``ses-10``."""
    return [
        int(part) if index % 2 else part.casefold() for index, part in enumerate(re.split(r"(\d+)", text))
    ]


def parse_name(path: Path) -> BidsFile | None:
    """Split a file's name into entities, suffix and extension, or give None if it is not a BIDS name."""
    if not (match := _NAME.fullmatch(path.name)):
        return None
    pairs = (pair.partition("-") for pair in match[1].split("_")[:-1])
    entities = {_MISSPELT.get(key.lower(), key.lower()): value for key, _, value in pairs}
    return BidsFile(path, entities, match[2].lower(), match[3].lower())


def list_folder(path: Path) -> Folder:
    """List a folder in natural order, without its hidden files, and parse the BIDS names in it."""
    try:
        names = [name for name in os.listdir(path) if not name.startswith(".")]  # noqa: PTH208
    except OSError as error:
        raise DatasetError(
            f"{path} cannot be listed: {error.strerror}.\nCheck the path and its permissions."
        ) from error
    names.sort(key=lambda name: (natural_key(name), name))
    return Folder(path, names, [file for name in names if "." in name and (file := parse_name(path / name))])


def sidecars(file: BidsFile, folders: Sequence[Folder]) -> list[Path]:
    """List the JSON files that `file` inherits from, the most general first.

    `folders` run from the root down.
    """
    return [
        sidecar.path
        for folder in folders
        for sidecar in sorted(folder.ending(file.suffix, [".json"]), key=lambda found: len(found.entities))
        if sidecar.entities.items() <= file.entities.items()
    ]


def read_metadata(file: BidsFile, folders: Sequence[Folder], warnings: list[str]) -> dict[str, Any]:
    """Merge a scan's sidecars. One that cannot be read is left out, with a warning."""
    metadata: dict[str, Any] = {}
    for path in sidecars(file, folders):
        try:
            metadata |= read_json_object(path, DatasetError)
        except DatasetError as error:
            warnings.append(f"{error}\nUntil then this sidecar is not used.")
    return metadata


@dataclass(frozen=True)
class Session:
    """One visit's folder and the images in it.

    `label` is None where there is no session level. `folders` run from the root down to ``anat``.
    """

    label: str | None
    path: Path
    folders: list[Folder]
    images: list[BidsFile]

    @property
    def name(self) -> str:
        """The label, or words that stand for it in a message."""
        return self.label or "the only visit"


def list_sessions(root: Folder, person: Folder, labels: Sequence[str | None]) -> list[Session]:
    """List the ``anat`` folder of each of these sessions. None stands for the person's own folder."""
    sessions = []
    for label in labels:
        folders = [root, person, list_folder(person.path / label)] if label else [root, person]
        path = folders[-1].path
        images = []
        if anat := next((name for name in folders[-1].names if name.lower() == "anat"), None):
            folders.append(list_folder(path / anat))
            images = [file for file in folders[-1].files if file.extension in NIFTI_EXTENSIONS]
        sessions.append(Session(label, path, folders, images))
    return sessions


def all_sessions(root: Folder, person: str) -> list[Session]:
    """List every session of a person. A folder that cannot be listed gives none; it is reported elsewhere."""
    try:
        folder = list_folder(root.path / person)
        labels, _ = folder.labels("ses")
        return list_sessions(root, folder, [*labels] or [None])
    except DatasetError:
        return []
