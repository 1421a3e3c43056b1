"""A small simulated study, made from the template."""

from pathlib import Path

import numpy as np

from longhippo.configs.outline import OutlineSettings
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.box import HEMIS, template_from_box
from longhippo.core.image import Image
from longhippo.io.tables.tsv import write_tsv
from longhippo.models.template import brain_grid, template
from longhippo.preprocess.locate import crop
from longhippo.registration.rigid import linear_about
from longhippo.results.derivatives.labels import HIPPOCAMPUS_INDEX, hippocampus_labels
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.scanner import Nuisances
from longhippo.tools.simulation import Course, start_study, write_person

# Group, head size, visits in years, and the true change of the left and the right hippocampus.
PEOPLE = {
    "sub-sim1": ("patient", 0.90, (0, 1, 2), (-7.0, -5.0)),
    "sub-sim2": ("patient", 0.94, (0, 1), (-4.0, -4.5)),
    "sub-sim3": ("control", 0.92, (0, 1), (-1.0, -0.5)),
    "sub-sim4": ("control", 0.89, (0, 1.5), (0.0, -1.5)),
}
_NUISANCES = Nuisances(move=1.5, bias=0.05, noise=0.02)


def template_with_labels() -> tuple[Image, np.ndarray]:
    """Give the template the contrast of a single scan, and segment it with the bundled model."""
    brain = template().cropped_to(brain_grid(4.0, 10.0))
    scan = brain.with_data(brain.data**1.6)
    left = outline_visits(
        [crop(scan, np.linalg.inv(template_from_box("L")))], load_atlases(None), OutlineSettings()
    ).mean
    return scan, hippocampus_labels(
        {hemi: left.moved(template_from_box(hemi)) for hemi in HEMIS}, scan.grid
    ).data


def write_demo_study(root: Path) -> None:
    """Write a BIDS data set of the `PEOPLE`, each with their known atrophy and group."""
    start_study(root)
    scan, labels = template_with_labels()

    def write(label: str) -> None:
        _, size, years, changes = PEOPLE[label]
        wanted = dict(zip(HIPPOCAMPUS_INDEX.values(), changes, strict=True))
        resized = scan.moved(linear_about(np.eye(3) * size, (0, 0, 0)))
        write_person(
            root, label, resized, labels, Course(years, wanted, _NUISANCES, seed=list(PEOPLE).index(label))
        )

    parallel_map(write, PEOPLE)
    write_tsv(
        root / "participants.tsv",
        ("participant_id", "group"),
        [(label, row[0]) for label, row in PEOPLE.items()],
    )
