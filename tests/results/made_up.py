"""A person's results from volumes alone, with no stage run."""

from pathlib import Path

import numpy as np

from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.structures import Structure, StructureSet
from longhippo.results.person import Results, SetResults, Side
from longhippo.segmentation.neighbours.structures import NEIGHBOURS
from longhippo.study import Person, Visit

HEAD = StructureSet(
    name="head",
    title="Whole head",
    description="Made up.",
    structures=(
        Structure("cerebrum", "", {None: 1}, "#00ff00", (1, 1e7), (-50, 50)),
        Structure("big_ventricle", "", {"L": 4, "R": 43}, "#0000ff", (1, 1e7), (-50, 50)),
    ),
    family="head",
    on_cards=True,
    reference="cerebrum",
)


def person_of(years, name="ses-{}"):
    visits = [Visit(name.format(number), time, (Path("scan.nii"),)) for number, time in enumerate(years)]
    return Person("sub-1", tuple(visits))


def series(structure, method, mm3, error_pct=None, hemi=None):
    return [
        Volume(visit, structure, method, float(value), error_pct, hemi) for visit, value in enumerate(mm3)
    ]


def results_of(person, left, right=None, brain=None, error_pct=0.4, drift_pct=0.0):
    """`left`, `right` and `brain` are each visit's volume, as a fraction of a usual one."""
    visits = range(len(person.visits))
    brain = np.ones(len(visits)) if brain is None else np.array(brain)
    sides = {}
    neighbours = {}
    for hemi, scale in (("L", np.array(left)), ("R", np.array(left if right is None else right))):
        volumes = series("hippocampus", "olm-acm", 3500 * scale)
        for structure, mm3 in (("hippocampus", 3400), ("CA4/DG", 600)):
            volumes += series(structure, "mesh", mm3 * scale) + series(
                structure, "dbm", mm3 * scale, error_pct
            )
        findings = Findings(volumes, [Measure(visit, "added_blur_mm", 0.25) for visit in visits])
        sides[hemi] = Side([], [], [], None, findings)
        neighbours[hemi] = Findings(
            [v for name in NEIGHBOURS.names for v in series(name, "dbm", 2000 * scale, 1.0)]
        )
    volumes = series("cerebrum", "dbm", 1.1e6 * brain, float(np.hypot(0.3, drift_pct)))
    for hemi in "LR":
        volumes += series("big_ventricle", "dbm", 2e4 / brain**5, 1.0, hemi)
    head = Findings(volumes, [Measure(visit, "head_drift_error_pct", drift_pct) for visit in visits])
    further = [SetResults(NEIGHBOURS, person, neighbours), SetResults(HEAD, person, {None: head})]
    icv = Findings(series("icv", "template", [1.4e6 * left[0]] * len(visits)))
    return Results(person, sides, icv, [np.eye(4)] * len(visits), further)
