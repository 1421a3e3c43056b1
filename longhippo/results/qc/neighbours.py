"""Quality checks of the neighbours. None of them fails a person, whose hippocampus may be sound."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from longhippo.core.rules import Reading, Rule, at_least
from longhippo.results.person import Results
from longhippo.segmentation.neighbours.measure import LEAST_COVERAGE, LEAST_FIT
from longhippo.segmentation.neighbours.structures import HORN, NAMES
from longhippo.segmentation.neighbours.structures import NEIGHBOURS as _SET

PREFIX = "neighbours_"
# In % a year: from fast neurodegeneration to a child's growth.
_PLAUSIBLE_GREY = (-12.0, 1.0)
_PLAUSIBLE_HORN = (-5.0, 35.0)
_PLAUSIBLE_MM3 = {
    "amygdala": (700, 2600),
    HORN: (80, 9000),
    "anterior_parahippocampal_gyrus": (1000, 4500),
    "posterior_parahippocampal_gyrus": (600, 2600),
}

NEIGHBOUR_RULES = {
    "neighbours_fit": Rule(
        "Correlation of the medial temporal lobe with the template, after warping.",
        "The template fits the temporal lobe badly, so the neighbours may be misplaced. Look at their "
        f"contours. Below {LEAST_FIT} they are not measured.",
        at_least(0.72),
    ),
    "neighbours_coverage": Rule(
        "The smallest fraction of any neighbour that lies 2 mm or more inside every visit's field of view.",
        "The field of view cuts a neighbour of the hippocampus or ends right beside it, so its volume may "
        f"be too small. Below {LEAST_COVERAGE} it is not measured.",
        at_least(0.99),
    ),
    **{
        f"{PREFIX}{name}_mm3": Rule(
            f"The volume of the {name.replace('_', ' ')}.",
            f"The volume of the {name.replace('_', ' ')} is unusual. Severe disease can explain that; look "
            "at its contour.",
            limits,
        )
        for name, limits in _PLAUSIBLE_MM3.items()
    },
    "neighbours_excess_change_pct": Rule(
        "How far the interval of any neighbour's change lies beyond what a year can bring: -12% to +1% for "
        "grey matter, and -5% to +35% for the temporal horn.",
        "A neighbour of the hippocampus changed more than the time between visits explains. Confirm their "
        "dates and order, and look at the contours.",
        (-4, 4),
    ),
}


def neighbour_readings(results: Results) -> Iterator[Reading]:
    """Read the neighbours' volumes and change. One that has no number reads NaN, which never passes."""
    own = results.of_neighbours
    for (hemi, name, _), series in own.volumes.items():
        yield from (Reading(visit, hemi, f"{PREFIX}{name}_mm3", mm3) for visit, mm3 in enumerate(series))
    for hemi in results.sides if own.changes else ():
        excesses = np.array([_excess_pct(own, hemi, name) for name in NAMES])
        # NaN counts as the largest.
        worst = int(np.argmax(np.abs(excesses)))
        detail = f"It is the {NAMES[worst].replace('_', ' ')}."
        yield Reading(None, hemi, "neighbours_excess_change_pct", float(excesses[worst]), detail)


def _excess_pct(results: Results, hemi: str, name: str) -> float:
    """Measure the gap between the change's interval and the plausible range. Untimed visits are yearly."""
    span_years = np.ptp(results.years or range(len(results.person.visits)))
    low, high = np.array(_PLAUSIBLE_HORN if name == HORN else _PLAUSIBLE_GREY) * span_years
    change = results.changes[hemi, name, _SET.method]
    return float(np.maximum(change.change_low - high, 0) + np.minimum(change.change_high - low, 0))
