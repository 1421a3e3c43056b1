"""Earlier results that rest on more visits or scans than a new run does. They are set aside, not lost."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from longhippo.io.files import read_json
from longhippo.study import Person

SET_ASIDE = "set-aside"


@dataclass(frozen=True)
class Coverage:
    """The names of the T1w files behind a result, for each of its visits."""

    scans: dict[str | None, set[str]]

    @classmethod
    def of_person(cls, person: Person) -> Coverage:
        """Collect the scans that a run is about to use."""
        return cls({visit.session: {path.name for path in visit.t1w} for visit in person.visits})

    @classmethod
    def of_results(cls, root: Path, label: str) -> Coverage:
        """Read the scans from the provenance under `root`; if it is damaged, the visits' folders."""
        try:
            visits = read_json(root / label / f"{label}_provenance.json")["visits"]
            return cls({visit["session_id"]: set(map(file_name, visit["t1w"])) for visit in visits})
        except (OSError, ValueError, KeyError, TypeError):
            segmentations = (root / label).glob(f"ses-*/anat/{label}_*_seg-hippocampus_dseg.nii.gz")
            return cls({path.parents[1].name: set() for path in sorted(segmentations)})

    def beyond(self, other: Coverage) -> list[str]:
        """List the visits that `other` lacks, and the scans that it lacks of the remaining ones."""
        lacking = []
        for session, names in self.scans.items():
            if session in other.scans:
                lacking += sorted(names - other.scans[session])
            else:
                lacking.append(session or "the visit with no session label")
        return lacking


def file_name(uri: str) -> str:
    """Give the name of a source that a provenance record lists."""
    return PurePosixPath(unquote(uri)).name


def set_aside_folder(output: Path, label: str, files: Iterable[Path]) -> Path:
    """Name the folder that keeps the results which consist of `files`. No two versions share one."""
    content = hashlib.sha256()
    for path in sorted(files):
        content.update(path.read_bytes())
    return output / SET_ASIDE / f"{label}_{content.hexdigest()[:8]}"
