"""Which of a person's numbers must not be shown as if they were measurements."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from longhippo.core.findings import Check
from longhippo.results.qc.causes import is_unequally_enhanced

# By metric: the value from which a check that does not pass rules out change, and why in a few words.
# Headers round a 3 mm slice either way.
_NO_CHANGE_FROM = {
    "largest_voxel_mm": (2.95, "slices of 3 mm or more"),
    "damaged_slices": (0, "damaged slices"),
    "slice_shift_mm": (0, "a lost or doubled slice"),
    "saturated_fraction": (0.6, "saturated grey matter"),
    "focal_change_mm3": (0, "a focal change"),
}
_ENHANCED = "bright tissue in only some scans, as from a contrast agent"


@dataclass(frozen=True)
class Verdict:
    """Why the volumes, and why the change, cannot be used, each in a few words. None where they can."""

    volumes: str | None = None
    change: str | None = None

    @property
    def failed(self) -> bool:
        """Whether a check failed. That rules out all of the person's numbers."""
        return self.volumes is not None


def verdict(checks: Iterable[Check | Mapping[str, Any]], hemi: str | None = None) -> Verdict:
    """Judge one side's numbers, or with no `hemi` those of both.

    `checks` are a person's checks, or the rows of a ``_qc.tsv`` that any release wrote, as text or parsed.
    """
    rows = [vars(check) if isinstance(check, Check) else check for check in checks]
    failed = dict.fromkeys(row["metric"] for row in rows if row["status"] == "fail")
    if failed:
        why = f"failed {', '.join(failed)}"
        return Verdict(why, why)
    other_side = {"L": "R", "R": "L"}.get(hemi or "", "")
    causes = dict.fromkeys(_cause(row) for row in rows if row["hemi"] != other_side)
    if is_unequally_enhanced(rows):
        # Enhancing plexus is a focal change too.
        causes.pop(_NO_CHANGE_FROM["focal_change_mm3"][1], None)
        causes[_ENHANCED] = None
    return Verdict(change=", ".join(filter(None, causes)) or None)


def _cause(row: Mapping[str, Any]) -> str | None:
    if row["status"] == "pass" or row["metric"] not in _NO_CHANGE_FROM or row["value"] in (None, "n/a"):
        return None
    limit, why = _NO_CHANGE_FROM[row["metric"]]
    return why if abs(float(row["value"])) >= limit else None
