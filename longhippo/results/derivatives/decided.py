"""How a person's stored results stand to the decisions about them."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

import nibabel as nib
import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.errors import InputError
from longhippo.core.image import Image
from longhippo.io.digests import has_digest
from longhippo.io.files import atomic_path, read_json, write_image
from longhippo.io.images.nifti import load_labels
from longhippo.io.study.decisions import Decision, Decisions, short_name, with_reason
from longhippo.io.study.edits import EDIT_LABELS, session_of_edit
from longhippo.io.study.layout import all_sessions, list_folder
from longhippo.io.text import listed
from longhippo.results.derivatives.earlier import Coverage
from longhippo.results.derivatives.folder import edited_in_place

_AS_GIVEN = "as-given"


def _provenance(output: Path, label: str) -> dict[str, Any]:
    """Read a person's provenance. Its absence or damage is reported where their results are read."""
    with suppress(OSError, ValueError, TypeError):
        return dict(read_json(output / label / f"{label}_provenance.json"))
    return {}


def people_left_out(
    output: Path, bids_root: Path, decisions: Decisions, people: Sequence[str], notes: list[str]
) -> dict[str, str]:
    """Say who is left out of the group level by a decision, or until their results follow one."""
    reasons = {}
    to_redo = []
    for label in people:
        if marks := [mark for mark in decisions.bad_marks(label) if not mark.scans]:
            reasons[label] = with_reason("marked bad", marks[0].reason)
        elif listings := decisions.in_force("person", label):
            reasons[label] = with_reason("by --exclude", listings[0].reason)
        elif _has_no_visit_left(bids_root, decisions, label):
            reasons[label] = "as every visit is marked bad or excluded"
        elif rests_on_excluded_scan(output, decisions, label):
            marked = decisions.bad_marks(label)
            reasons[label] = "as a visit is marked bad" if marked else "as a scan is excluded"
            to_redo.append(label)
        elif _has_other_edits(output, decisions, label):
            reasons[label] = "as a correction by hand was given or withdrawn since their last run"
            to_redo.append(label)
    if to_redo:
        notes.append(
            f"The results of {listed(to_redo, 20)} do not yet follow the decisions about their visits. "
            "Run the participant level again, which applies them."
        )
    return reasons


def _has_no_visit_left(bids_root: Path, decisions: Decisions, label: str) -> bool:
    if not (excluded := set(map(short_name, decisions.excluded_scans(label)))):
        return False
    files = [file for session in all_sessions(list_folder(bids_root), label) for file in session.images]
    scans = {short_name(file.path.name) for file in files if file.suffix in ("t1w", "unit1")}
    return bool(scans) and scans <= excluded


def rests_on_excluded_scan(output: Path, decisions: Decisions, label: str) -> bool:
    """Tell whether a person's results were made with a T1w that is now left out."""
    if not (excluded := set(map(short_name, decisions.excluded_scans(label)))):
        return False
    marked = {mark.session for mark in decisions.bad_marks(label)}
    # With a damaged provenance, a visit is known but its scans are not.
    return any(
        not excluded.isdisjoint(map(short_name, scans)) if scans else session in marked
        for session, scans in Coverage.of_results(output, label).scans.items()
    )


def _has_other_edits(output: Path, decisions: Decisions, label: str) -> bool:
    edits = [one for one in decisions.record if one.kind == "edit" and one.person == label]
    latest = {session_of_edit(one.name): one for one in edits}
    record = _provenance(output, label) if edits else {}
    for visit in record.get("visits", []):
        if edit := latest.get(visit["session_id"]):
            if bool(visit["edit"]) == bool(edit.ended):
                return True
            applied = record.get("sha256", {}).get(edit.name)
            if applied and not has_digest(decisions.folder / edit.file, applied):
                return True
    return False


def decided_before_version_0_3(output: Path, label: str) -> tuple[list[Path], list[str]]:
    """List the edits and the excluded scans behind the results of a release that kept neither."""
    record = _provenance(output, label)
    if "code_digest" in record:
        return [], []
    uris = [visit["edit"] for visit in record.get("visits", []) if visit.get("edit")]
    notes = [note for note in record.get("notes", []) if note.startswith("Left out by --exclude-scans")]
    scans = re.findall(r"sub-\S+\.nii(?:\.gz)?", " ".join(notes))
    return [Path(unquote(urlparse(uri).path).removeprefix("raw:")) for uri in uris], scans


def keep_edit(output: Path, decisions: Decisions, edit: Decision) -> Decision:
    """Copy an edit into the folder of decisions, without a side that the user left alone.

    Such a side is to stay automatic, and cannot be recognised once a new visit has moved the automatic one.
    """
    given = Path(edit.file)
    kept = replace(edit, file=f"edits/{edit.file_sha256[:12]}/{edit.name}")
    target = decisions.folder / kept.file
    if not target.exists():
        labels = load_labels(given)
        untouched = set(_untouched_labels(output, decisions, edit, labels))
        edited = np.where(np.isin(labels.data, list(untouched)), 0, labels.data).astype(np.uint8)
        with atomic_path(target.parent / _AS_GIVEN / edit.name) as copy:
            shutil.copyfile(given, copy)
        write_image(target, labels.with_data(edited) if edited.any() else labels)
    return kept


def _untouched_labels(output: Path, decisions: Decisions, edit: Decision, labels: Image) -> Iterator[int]:
    """Find the sides that equal an automatic one: in the results, or in an earlier edit of the visit."""
    session = session_of_edit(edit.name)
    measures = _provenance(output, edit.person).get("measures", [])
    edited = {(one["session_id"], one["hemi"]) for one in measures if one["metric"] == "outline_edited"}
    result = output.joinpath(edit.person, session or "", "anat", edit.name.removesuffix(".gz") + ".gz")
    automatic = []
    if result.exists() and result not in edited_in_place(output, edit.person):
        automatic += [(result, label) for hemi, label in EDIT_LABELS.items() if (session, hemi) not in edited]
    for earlier in decisions.record:
        applied = decisions.folder / earlier.file
        if short_name(earlier.name) == short_name(edit.name) and applied.exists():
            left_alone = set(EDIT_LABELS.values()) - set(np.unique(load_labels(applied).data))
            automatic += [(applied.parent / _AS_GIVEN / earlier.name, label) for label in left_alone]
    drawn = _upright(labels)
    for path, label in automatic:
        with suppress(InputError):
            if np.array_equal(_upright(load_labels(path)) == label, drawn == label):
                yield label


def _upright(labels: Image) -> Array:
    """Undo the order of the axes, which an editor may have changed."""
    return np.asarray(nib.apply_orientation(labels.data, nib.io_orientation(labels.affine)))
