"""Checks of the further sets' volumes and change. None fails a person, whose hippocampus may be sound."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from longhippo.core.rules import Reading, Rule, range_text
from longhippo.core.structures import Hemi, Structure, StructureSet
from longhippo.results.person import SetResults


def set_rules(structure_set: StructureSet) -> dict[str, Rule]:
    """List the rules of a set's own stage, and those that follow from what is plausible of its structures."""
    rules = dict(structure_set.rules)
    for structure in structure_set.structures:
        rules[f"{structure_set.check_prefix}{structure.name}_mm3"] = Rule(
            f"The volume of the {structure.title}.",
            f"The volume of the {structure.title} is unusual. Severe disease can explain that; look at its "
            "contour.",
            structure.plausible_mm3,
        )
    ranges = [f"{range_text(s.plausible_pct_per_year)}% for the {s.title}" for s in structure_set.structures]
    rules[f"{structure_set.check_prefix}excess_change_pct"] = Rule(
        f"How far the interval of a change lies beyond what a year can bring: {', '.join(ranges)}.",
        "A structure changed more than the time between visits explains. Confirm their dates and order, "
        "and look at the contours.",
        (-4, 4),
    )
    return rules


def set_readings(measured: SetResults) -> Iterator[Reading]:
    """Read a set's volumes and change. A structure that has no number reads NaN, which never passes."""
    structure_set = measured.structure_set
    prefix = structure_set.check_prefix
    for hemi, structure in structure_set.channels:
        series = measured.volumes[hemi, structure.name, structure_set.method]
        yield from (
            Reading(visit, hemi, f"{prefix}{structure.name}_mm3", mm3) for visit, mm3 in enumerate(series)
        )
    for hemi in dict.fromkeys(hemi for hemi, _, _ in measured.changes):
        structures = [structure for structure in structure_set.structures if hemi in structure.index]
        excesses = [_excess_pct(measured, hemi, structure) for structure in structures]
        # NaN counts as the largest.
        worst = int(np.argmax(np.abs(excesses)))
        detail = f"It is the {structures[worst].title}."
        yield Reading(None, hemi, f"{prefix}excess_change_pct", excesses[worst], detail)


def _excess_pct(measured: SetResults, hemi: Hemi, structure: Structure) -> float:
    """Measure the gap between the change's interval and the plausible range. Untimed visits are yearly."""
    span_years = np.ptp(measured.person.years or range(len(measured.person.visits)))
    least, most = np.array(structure.plausible_pct_per_year) * span_years
    change = measured.changes[hemi, structure.name, measured.structure_set.method]
    low, high = (change.change_low, change.change_high) if change.has_interval else [change.change_pct] * 2
    return float(np.maximum(low - most, 0) + np.minimum(high - least, 0))
