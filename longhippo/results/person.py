"""Everything that the stages found for one person, as the checks, the tables and the page read it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.findings import Findings, Volume
from longhippo.core.image import Image, transform_points
from longhippo.core.structures import SIDE_NAMES, Label
from longhippo.results.trend import Change, fit_change
from longhippo.study import Person

# Side (None for the whole head), structure and method.
Series = tuple[str | None, str, str]


@dataclass(frozen=True, eq=False)
class Side:
    """One hippocampus. Lists run over the visits, and images lie in box space."""

    box_from_scan: list[Array]
    crops: list[Image]
    outlines: list[Image]
    template_warp: Image
    findings: Findings
    subfields: list[Image] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    jacobian: Image | None = None
    filtered: bool = False
    neighbours: list[Image] = field(default_factory=list)
    """Their partial volumes, with one channel for each region."""
    neighbour_volumes: list[Volume] = field(default_factory=list)

    @property
    def harmonised(self) -> bool:
        """Whether the visits were harmonised."""
        return self.findings.value("added_blur_mm", 0) is not None

    def scan_from_box(self, visit: int) -> Array:
        """Give the transform from box space to a visit's raw scan."""
        return np.linalg.inv(self.box_from_scan[visit])

    def on_template(self, image: Image, order: int = 1) -> Array:
        """Sample `image` at the place of each voxel of the template's box."""
        index = np.moveaxis(transform_points(np.linalg.inv(image.affine), self.template_warp.data), 3, 0)
        return ndimage.map_coordinates(image.data, index, np.float32, order, mode="nearest")


@dataclass(frozen=True, eq=False)
class Results:
    """One person's results.

    `findings` are those about the whole head; `scan_from_template` runs over the visits.
    """

    person: Person
    sides: dict[str, Side]
    findings: Findings
    scan_from_template: list[Array]

    def all_findings(self) -> Iterator[tuple[str | None, Findings]]:
        """Yield the findings of the whole head (None), and then of each side."""
        yield None, self.findings
        for hemi, side in self.sides.items():
            yield hemi, side.findings

    @property
    def notes(self) -> list[str]:
        """Each once. A note that only one side has is marked with that side."""
        notes = [*self.person.notes, *self.findings.notes]
        for hemi, side in self.sides.items():
            for note in side.findings.notes:
                shared = all(note in other.findings.notes for other in self.sides.values())
                notes.append(note if shared else f"{SIDE_NAMES[hemi].capitalize()}: {note}")
        return list(dict.fromkeys(notes))

    @property
    def years(self) -> list[float] | None:
        """Each visit's time, or None unless all are known."""
        known = [visit.years for visit in self.person.visits if visit.years is not None]
        return known if len(known) == len(self.person.visits) else None

    @property
    def has_change(self) -> bool:
        """Whether there are several visits in a known order."""
        return self.person.ordered and len(self.person.visits) > 1

    @property
    def has_neighbours(self) -> bool:
        """Whether the neighbours' stage ran."""
        return any(side.neighbour_volumes for side in self.sides.values())

    @cached_property
    def of_neighbours(self) -> Results:
        """The same results, with the neighbours' volumes in place of all others."""
        sides = {
            hemi: replace(side, findings=Findings(side.neighbour_volumes))
            for hemi, side in self.sides.items()
        }
        return replace(self, sides=sides, findings=replace(self.findings, volumes=[]))

    @cached_property
    def volumes(self) -> dict[Series, list[float]]:
        """Each series' mm³ at every visit: NaN where a stage gave none."""
        series: dict[Series, list[float]] = {}
        for hemi, findings in self.all_findings():
            for volume in findings.volumes:
                key = (hemi, volume.structure, volume.method)
                series.setdefault(key, self._unknown())[volume.visit] = volume.volume_mm3
        return series

    @cached_property
    def changes(self) -> dict[Series, Change]:
        """Empty where the order of the visits is unknown. The skull is not expected to change."""
        if not self.has_change:
            return {}
        sided = {key: mm3 for key, mm3 in self.volumes.items() if key[0] is not None}
        return {key: fit_change(self.years, mm3, self.errors_pct.get(key)) for key, mm3 in sided.items()}

    @cached_property
    def errors_pct(self) -> dict[Series, list[float]]:
        """Each visit's standard error, that of the scanner's geometry included, where a method has one."""
        series: dict[Series, list[float]] = {}
        for hemi, findings in self.all_findings():
            for volume in findings.volumes:
                if volume.error_pct is not None:
                    geometry_pct = self.findings.value("geometry_error_pct", volume.visit) or 0.0
                    errors = series.setdefault((hemi, volume.structure, volume.method), self._unknown())
                    errors[volume.visit] = float(np.hypot(volume.error_pct, geometry_pct))
        return series

    @property
    def harmonised(self) -> bool:
        """Whether the visits were harmonised."""
        return any(side.harmonised for side in self.sides.values())

    def _unknown(self) -> list[float]:
        return [np.nan] * len(self.person.visits)
