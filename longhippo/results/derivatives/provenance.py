"""What a person's results were made from, and with what."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from longhippo import __version__
from longhippo.configs.settings import Settings
from longhippo.core.backends import Backend
from longhippo.core.findings import Fact, facts_of_earlier_notes
from longhippo.io.digests import file_digest
from longhippo.models.folder import fingerprint, folder_for, read_manifest
from longhippo.results.derivatives.dataset import source_uri
from longhippo.results.person import Results

FORMAT_VERSION = 1

_LIBRARIES = ("numpy", "scipy", "numba", "antspyx", "nibabel")


def provenance(
    results: Results,
    bids_root: Path,
    settings: Settings,
    model: Path | None,
    backend: Backend,
    code_digest: str,
    checked: Container[str],
) -> dict[str, Any]:
    """Record sources, settings, and the measures that are not among the `checked` ones.

    It holds no clock time, so that the same run gives the same file.
    """
    visits = results.person.visits
    parts = [part.name for measured in results.sets for part in measured.structure_set.model_parts]
    sources = [path for visit in visits for path in (*visit.t1w, visit.t2w, visit.edit) if path]

    def uri(path: Path | None) -> str | None:
        return None if path is None else source_uri(path, bids_root)

    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "code_digest": code_digest,
        "libraries": dict(_installed_libraries()),
        "backend": backend,
        "settings": dataclasses.asdict(settings),
        "model": _fingerprints(model, parts),
        "sources": [uri(path) for path in sources],
        "sha256": {path.name: file_digest(path) for path in sources},
        "time_source": results.person.time_source,
        "ordered": results.person.ordered,
        "visits": [
            {
                "session_id": visit.session,
                "years": visit.years,
                "t1w": [uri(path) for path in visit.t1w],
                "t2w": uri(visit.t2w),
                "edit": uri(visit.edit),
            }
            for visit in visits
        ],
        "facts": sorted(results.facts),
        "notes": results.notes,
        "measures": [
            {
                "session_id": None if measure.visit is None else visits[measure.visit].session,
                "hemi": hemi,
                "metric": measure.metric,
                "value": measure.value if math.isfinite(measure.value) else None,
            }
            for hemi, findings in results.all_findings()
            for measure in findings.measures
            if measure.metric not in checked
        ],
    }


def stored_facts(record: Mapping[str, Any]) -> set[Fact]:
    """Read the facts of a provenance record. Before version 0.3 they follow from its notes and settings."""
    if "facts" in record:
        return {fact for fact in Fact if fact in record["facts"]}
    notes = record.get("notes", [])
    facts = set(facts_of_earlier_notes(notes))
    asked_for = record["settings"].get("filter", {}).get("enabled") and len(record.get("visits", [])) >= 3
    if asked_for and not any("temporal filter was skipped" in note for note in notes):
        facts.add(Fact.FILTERED)
    return facts


def _installed_libraries() -> Iterator[tuple[str, str]]:
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            yield name, metadata.version(name)


def _fingerprints(model: Path | None, parts: Iterable[str]) -> dict[str, str]:
    """Identify each part of the model. A U-Net is stored in the part `outline`, and shares its print."""
    prints: dict[str, str] = {part: fingerprint(folder_for(model, part), part) for part in parts}
    if read_manifest(folder_for(model, "outline"))["parts"]["outline"].get("unet"):
        prints["unet"] = prints["outline"]
    return prints
