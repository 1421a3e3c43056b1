"""Which checks follow from which: once a cause is found, its effects name no cause of their own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from longhippo.core.findings import Check

_DISAGREEMENT = (
    *("ghosting", "motion", "box_similarity", "failed_slices", "closure_error_pct", "interval_pct"),
    *("excess_change_pct", "method_gap_pct", "off_trend_pct"),
)
_GEOMETRY = ("skull_scale_pct", "shape_change_pct", "geometry_error_pct")
_APPEARANCE = ("contrast_change", "grey_shift", "blur_change_mm", "added_blur_mm")
_FOCAL = ("focal_change_mm3", "focal_change_nearby_mm3")
_DAMAGE = (
    *("coverage", "noise", "contrast", "box_fit", "atlas_fit", "atlas_agreement", "unet_ratio"),
    *("fluid_share", "mesh_dice", "volume_mm3", "asymmetry_pct"),
)

# By cause, the most certain first: what it is called, and the checks that it can set off.
EFFECTS: dict[str, tuple[str, tuple[str, ...]]] = {
    "damaged_slices": (
        "the damaged slices",
        ("slice_shift_mm", "bright_share", "noise", *_FOCAL, *_GEOMETRY, *_APPEARANCE, *_DISAGREEMENT),
    ),
    "largest_voxel_mm": ("the thick slices", ("blur_mm", *_GEOMETRY, *_APPEARANCE, *_DISAGREEMENT)),
    "slice_shift_mm": ("the lost or doubled slice", (*_GEOMETRY, *_DISAGREEMENT)),
    "bright_share": (
        "the bright tissue that only some visits have, as from a contrast agent",
        ("box_fit", *_FOCAL, *_APPEARANCE, *_DISAGREEMENT),
    ),
    "focal_change_mm3": ("the focal change", (*_DAMAGE, *_APPEARANCE, *_DISAGREEMENT)),
    "focal_change_nearby_mm3": ("the focal change", (*_DAMAGE, *_APPEARANCE, *_DISAGREEMENT)),
    "saturated_fraction": (
        "the saturation",
        ("white_matter_range", "template_fit", "contrast", *_APPEARANCE, *_DISAGREEMENT),
    ),
    "white_matter_range": ("the flat white matter", (*_APPEARANCE, *_DISAGREEMENT)),
    "protocol_changes": ("the change of scanner or protocol", (*_GEOMETRY, *_APPEARANCE, *_DISAGREEMENT)),
    "ghosting": ("the ghosts", ("motion", "interval_pct", "blur_change_mm", "added_blur_mm")),
}
# These are measured in one scan alone, so a fault of another visit's scan cannot explain them.
_OF_ONE_SCAN = ("bright_share", "noise", "blur_mm", "contrast", "template_fit")


def cause_of(effect: Check, checks: Sequence[Check]) -> str | None:
    """Name the most certain of the person's checks that explains `effect`, if one does."""
    found = {check.metric for check in checks if _explains(check, effect)}
    if "bright_share" in found and not is_unequally_enhanced(map(vars, checks)):
        found.remove("bright_share")
    return next((f"{words} ({metric})" for metric, (words, _) in EFFECTS.items() if metric in found), None)


def is_unequally_enhanced(rows: Iterable[Mapping[str, Any]]) -> bool:
    """Tell whether a person's checks show bright tissue on both sides, but not at every visit.

    A lesion lies on one side, and a zipper has a check of its own.
    """
    rows = list(rows)
    if any(row["metric"] == "damaged_slices" and row["status"] != "pass" for row in rows):
        return False
    bright = [row for row in rows if row["metric"] == "bright_share"]
    flagged = {row["hemi"] for row in bright if row["status"] != "pass"}
    plain = {row["hemi"] for row in bright if row["status"] == "pass"}
    return flagged == plain == {"L", "R"}


def _explains(cause: Check, effect: Check) -> bool:
    if cause.status == "pass" or cause.metric not in EFFECTS:
        return False
    if effect.metric in _OF_ONE_SCAN and effect.visit != cause.visit:
        return False
    same_side = cause.hemi is None or effect.hemi in (None, cause.hemi)
    # A further set's checks have the hippocampus's names, behind a prefix.
    return same_side and effect.metric.endswith(EFFECTS[cause.metric][1])
