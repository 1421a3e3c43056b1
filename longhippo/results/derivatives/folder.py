"""Replacing a person's results in an output folder that many runs share."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from longhippo.core.errors import OutputError
from longhippo.io.digests import file_digest
from longhippo.io.files import atomic_path, read_json
from longhippo.results.derivatives.earlier import Coverage, set_aside_folder
from longhippo.results.derivatives.revisions import keep_tables
from longhippo.results.sets import STRUCTURE_SETS
from longhippo.study import Person, Visit

# How the names of our files end. Whatever else lies in a person's folder is the user's, and stays.
_RESULT_ENDINGS = (
    "_volumes",
    "_change",
    "_qc",
    "_provenance",
    "_itksnap",
    "_freeview",
    "_seg-subfields_dseg",
    "_seg-subfields_probseg",
    "_desc-logjacobian_statmap",
    "_desc-filterweight_statmap",
    "_desc-hippocampus_mask",
)
_RESULT_EXTENSIONS = ("tsv", "json", "txt", "nii.gz")


def person_file(root: Path, person: Person, ending: str) -> Path:
    """Name a file that is about all of a person's visits."""
    return root / person.label / f"{person.label}_{ending}"


def anat_file(root: Path, person: Person, visit: Visit | None, ending: str) -> Path:
    """Name an image of one visit, or of all (None). With no session level, both lie in ``sub-X/anat``."""
    entities = [person.label, visit.session] if visit and visit.session else [person.label]
    return root.joinpath(*entities, "anat", "_".join([*entities, ending]))


def sibling(path: Path, extension: str) -> Path:
    """Name the sidecar or table that goes with an image."""
    return path.with_name(path.name.removesuffix(".nii.gz") + extension)


@contextmanager
def replacing_person(output: Path, label: str) -> Iterator[Path]:
    """Yield an empty stand-in for `output`. On success its files replace all of the person's old ones.

    Until then the old results stay whole, and a second run on the same person waits. Old results
    with visits, scans or files that the new ones lack are set aside.
    """
    staging = _staging(output, label)
    with _writing(output, label):
        shutil.rmtree(staging, ignore_errors=True)
        try:
            yield staging
            _move_in(staging, output, label)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _staging(output: Path, label: str) -> Path:
    return output / ".longhippo" / "staging" / label


@contextmanager
def _writing(output: Path, label: str) -> Iterator[None]:
    """Hold the lock on a person's files."""
    lock = _staging(output, label).with_name(f"{label}.lock")
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock):
            yield
    except OSError as error:
        raise OutputError(
            f"{error.filename or output} cannot be written: {error.strerror or error}.\n"
            "Free some space, or choose a folder that you may write to."
        ) from error


def remove_person(output: Path, label: str) -> None:
    """Remove the results of an earlier run, so that a person who now fails is not counted with them.

    Their tables are kept among the revisions.
    """
    with replacing_person(output, label):
        pass


def planned_set_aside(output: Path, label: str) -> Path:
    """Name the folder to which `set_aside` would copy the person's present results."""
    return set_aside_folder(output, label, _result_files(output, label))


def set_aside(output: Path, label: str) -> None:
    """Copy the person's present results to a folder that no run touches."""
    with _writing(output, label):
        _copy_aside(output, label)


def _copy_aside(output: Path, label: str) -> None:
    folder = planned_set_aside(output, label)
    for path in _result_files(output, label):
        with atomic_path(folder / path.relative_to(output)) as temporary:
            shutil.copyfile(path, temporary)


def edited_in_place(output: Path, label: str) -> list[Path]:
    """List the segmentations that differ from what their sidecar says that we wrote."""
    edited = []
    for path in sorted((output / label).rglob(f"{label}*_seg-hippocampus_dseg.nii.gz")):
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            if read_json(sibling(path, ".json"))["SHA256"] != file_digest(path):
                edited.append(path)
    return edited


def rescued_path(output: Path, edited: Path) -> Path:
    """Name where a segmentation that was edited in place is kept. No two versions share a folder."""
    return output / "sourcedata" / f"edits-{file_digest(edited)[:8]}" / edited.name


def _move_in(staging: Path, output: Path, label: str) -> None:
    for edited in edited_in_place(output, label):
        kept = rescued_path(output, edited)
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(edited, kept)
    new = {output / path.relative_to(staging): path for path in staging.rglob("*") if path.is_file()}
    lost_scans = Coverage.of_results(output, label).beyond(Coverage.of_results(staging, label))
    lost_files = set(_result_files(output, label)) - set(new)
    if new and (lost_scans or lost_files):
        _copy_aside(output, label)
    if not new:
        keep_tables(output, label)
    for target, path in new.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    for path in _result_files(output, label):
        if path not in new:
            path.unlink(missing_ok=True)
    for folder in sorted((output / label).glob("**/"), reverse=True):
        if not any(folder.iterdir()):
            folder.rmdir()


def _result_files(output: Path, label: str) -> list[Path]:
    stems = [*_RESULT_ENDINGS, *(f"_seg-{structure_set.name}_dseg" for structure_set in STRUCTURE_SETS)]
    endings = tuple(f"{stem}.{extension}" for stem in stems for extension in _RESULT_EXTENSIONS)
    files = [path for path in (output / label).rglob(f"{label}_*") if path.name.endswith(endings)]
    return [path for path in (output / f"{label}.html", *files) if path.is_file()]
