"""The files that make the output folder a BIDS derivative, and references back to the raw data."""

from __future__ import annotations

from pathlib import Path

from longhippo import __version__
from longhippo.core.errors import OutputError
from longhippo.io.files import read_json, write_json, write_text
from longhippo.results.derivatives.earlier import SET_ASIDE
from longhippo.results.derivatives.revisions import REVISIONS

BIDS_VERSION = "1.11.0"

# BIDS has no name for these. docs/outputs.md gives the reason for each.
IGNORED = (
    "/*.html",
    "/group",
    "/review",
    f"/{REVISIONS}",
    "/decisions",
    f"/{SET_ASIDE}",
    "/work",
    "*_volumes.*",
    "*_change.*",
    "*_qc.*",
    "*_provenance.json",
    "*_itksnap.txt",
    "*_freeview.txt",
    "*_statmap.*",
    "*_seg-subfields_dseg.nii.gz",
    "*_seg-subfields_probseg.*",
    "*_desc-hippocampus_mask.*",
)
# Format 1 wrote these lines, which hid valid files. They are not the user's.
_RETIRED = ("/logs", "*_hemi-*")

_README = """\
# longhippo: hippocampal volumes and atrophy

Made by longhippo from the data set that dataset_description.json links as `raw`.

- `sub-X.html` shows a person's segmentations, changes and quality checks. `group.html` shows the study's.
- `sub-X/` holds the tables of volumes, changes and checks, each with a JSON data dictionary, the label
  maps, and the versions and settings that made them (`sub-X_provenance.json`).
- `review.html` steps through everyone's segmentations, worst first. `review/` belongs to it.
- `group/` holds the study's tables and statistical maps.
- `decisions/`, if it is there, holds the corrections by hand, exclusions and marks that every run applies.
- `revisions/`, if it is there, holds each person's earlier tables, and what moved since.
- `set-aside/`, if it is there, holds earlier results that rested on more visits or scans.

`.bidsignore` lists the files for which BIDS has no name: tables of measures, reports, statistical maps,
and volumes of one hemisphere.
"""


def describe_dataset(output: Path, bids_root: Path) -> list[Path]:
    """Write dataset_description.json, .bidsignore and a README, keeping what the user added."""
    path = output / "dataset_description.json"
    ignore = output / ".bidsignore"
    description = {
        "Name": "longhippo: hippocampal volumes and atrophy",
        **_earlier_description(path),
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "longhippo", "Version": __version__}],
        "SourceDatasets": [{"URL": bids_root.resolve().as_uri()}],
        "DatasetLinks": {"raw": bids_root.resolve().as_uri()},
    }
    kept = ignore.read_text(encoding="utf-8", errors="replace").splitlines() if ignore.is_file() else []
    lines = dict.fromkeys([*IGNORED, *(line for line in kept if line not in _RETIRED)])
    if not any(output.glob("README*")):
        write_text(output / "README.md", _README)
    return [write_json(path, description), write_text(ignore, "\n".join(lines) + "\n")]


def _earlier_description(path: Path) -> dict[str, object]:
    if not path.exists():
        return {}
    try:
        description = read_json(path)
        if any(tool["Name"] == "longhippo" for tool in description["GeneratedBy"]):
            return dict(description)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise OutputError(
        f"{path} describes a data set that longhippo did not make, and would be overwritten.\n"
        "Choose an output folder of its own, such as derivatives/longhippo."
    )


def source_uri(path: Path, bids_root: Path) -> str:
    """Give a file's BIDS URI, if it lies in the raw data set. A file that is a link keeps its own name."""
    for file, root in ((path, bids_root), (path.parent.resolve() / path.name, bids_root.resolve())):
        if file.is_relative_to(root):
            return f"bids:raw:{file.relative_to(root).as_posix()}"
    return path.absolute().as_uri()
