"""Everything that the stages found for one person, as the checks, the tables and the page read it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from longhippo.core.arrays import Array
from longhippo.core.findings import Fact, Findings, Volume
from longhippo.core.image import Image, transform_points
from longhippo.core.structures import ICV, SIDE_NAMES, WHOLE, Hemi, Label, StructureSet
from longhippo.results.sets import HIPPOCAMPUS
from longhippo.results.trend import Change, fit_change
from longhippo.study import Person

# Side (None for the whole head), structure and method.
Series = tuple[Hemi, str, str]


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
class SetResults:
    """One set of structures over a person's visits."""

    structure_set: StructureSet
    person: Person
    findings: dict[Hemi, Findings]
    """Of the stages that saw the whole head (None), or one side's ROI."""
    maps: dict[Hemi, list[Image]] = field(default_factory=dict)
    """For each visit: a label map over the scan (None), or one side's partial volumes in box space."""
    geometry_errors_pct: Mapping[int, float] = field(default_factory=dict)
    """By visit: the standard error that the scanner's geometry adds, unless the stage allows for it."""

    @cached_property
    def volumes(self) -> dict[Series, list[float]]:
        """Each series' mm³ at every visit: NaN where a stage gave none."""
        return self._by_series(lambda volume: volume.volume_mm3)

    @cached_property
    def errors_pct(self) -> dict[Series, list[float]]:
        """Each visit's standard error, that of the scanner's geometry included, where a method has one."""

        def error_pct(volume: Volume) -> float | None:
            if volume.error_pct is None:
                return None
            return float(np.hypot(volume.error_pct, self.geometry_errors_pct.get(volume.visit, 0.0)))

        return self._by_series(error_pct)

    @cached_property
    def changes(self) -> dict[Series, Change]:
        """Empty where the order of the visits is unknown. The skull is not expected to change."""
        if not self.person.has_change:
            return {}
        return {
            series: fit_change(self.person.years, mm3, self.errors_pct.get(series))
            for series, mm3 in self.volumes.items()
            if series[:2] != (None, ICV)
        }

    def from_baseline(self, visit: int) -> dict[Series, Change]:
        """Give each series' change from the first visit to a later one."""
        years = self.person.years and [self.person.years[0], self.person.years[visit]]
        changes = {}
        for series in self.changes:
            mm3 = self.volumes[series]
            errors_pct = self.errors_pct.get(series)
            changes[series] = fit_change(
                years, [mm3[0], mm3[visit]], errors_pct and [errors_pct[0], errors_pct[visit]]
            )
        return changes

    def _by_series(self, value_of: Callable[[Volume], float | None]) -> dict[Series, list[float]]:
        table: dict[Series, list[float]] = {}
        for hemi, findings in self.findings.items():
            for volume in findings.volumes:
                if (value := value_of(volume)) is not None:
                    series = (hemi or volume.hemi, volume.structure, volume.method)
                    table.setdefault(series, [np.nan] * len(self.person.visits))[volume.visit] = value
        return table


@dataclass(frozen=True, eq=False)
class Results:
    """One person's results.

    `findings` are those about the whole head; `scan_from_template` runs over the visits. `further` holds
    the sets of structures besides the hippocampus. Under [trial], `pairs` has the baseline with each
    follow-up, and the sides hold only the baseline's images.
    """

    person: Person
    sides: dict[str, Side]
    findings: Findings
    scan_from_template: list[Array]
    further: list[SetResults] = field(default_factory=list)
    pairs: list[Results] = field(default_factory=list)

    @cached_property
    def hippocampus(self) -> SetResults:
        """The hippocampus, its subfields and the intracranial volume."""
        findings: dict[Hemi, Findings] = {None: self.findings}
        findings.update((hemi, side.findings) for hemi, side in self.sides.items())
        return SetResults(HIPPOCAMPUS, self.person, findings, {}, geometry_errors_pct(self.findings))

    @property
    def sets(self) -> list[SetResults]:
        """Every set of structures that was measured."""
        return [self.hippocampus, *self.further]

    @cached_property
    def from_baseline(self) -> dict[int, dict[Series, Change]]:
        """For each later visit, the change of every set's structures since the first."""
        changes: dict[int, dict[Series, Change]] = {}
        for visit in range(1, len(self.person.visits)) if self.person.has_change else ():
            changes[visit] = {}
            for measured in self.pairs[visit - 1].sets if self.pairs else self.sets:
                changes[visit] |= measured.changes if self.pairs else measured.from_baseline(visit)
        return changes

    @cached_property
    def relative_changes(self) -> dict[Series, Change]:
        """The change of each hippocampus's volume over that of a set's reference, such as the brain."""
        changes: dict[Series, Change] = {}
        for measured in self.further:
            name = measured.structure_set.reference
            reference = (None, str(name), measured.structure_set.method)
            for hemi in self.sides if reference in measured.changes else ():
                whole = (hemi, WHOLE, HIPPOCAMPUS.method)
                ratios = np.divide(self.hippocampus.volumes[whole], measured.volumes[reference])
                errors_pct = None
                if whole in self.hippocampus.errors_pct and reference in measured.errors_pct:
                    errors_pct = np.hypot(
                        self.hippocampus.errors_pct[whole], _without_drift(measured, reference)
                    )
                series = (hemi, f"{WHOLE}_over_{name}", HIPPOCAMPUS.method)
                changes[series] = fit_change(self.person.years, ratios.tolist(), errors_pct)
        return changes

    def all_findings(self) -> Iterator[tuple[Hemi, Findings]]:
        """Yield the findings of all sets about the whole head (None), and then about each side."""
        for hemi in (None, *self.sides):
            yield hemi, sum((measured.findings.get(hemi, Findings()) for measured in self.sets), Findings())

    @property
    def notes(self) -> list[str]:
        """Each once. A note that only one side has is marked with that side."""
        by_side = {hemi: findings.notes for hemi, findings in self.all_findings()}
        notes = [*self.person.notes, *by_side[None]]
        for hemi in self.sides:
            for note in by_side[hemi]:
                on_both = all(note in by_side[other] for other in self.sides)
                notes.append(note if on_both else f"{SIDE_NAMES[hemi].capitalize()}: {note}")
        return list(dict.fromkeys(notes))

    @property
    def facts(self) -> set[Fact]:
        """What any stage stated, of either side."""
        return {fact for _, findings in self.all_findings() for fact in findings.facts}

    @property
    def harmonised(self) -> bool:
        """Whether the visits were harmonised."""
        return any(side.harmonised for side in self.sides.values())


def _without_drift(measured: SetResults, series: Series) -> Array:
    """Give a series' errors without the allowance for the scanner's drift, which cancels in a ratio."""
    metric = f"{measured.structure_set.check_prefix}drift_error_pct"
    drifts_pct = [
        measured.findings[None].value(metric, visit) or 0.0 for visit in range(len(measured.person.visits))
    ]
    return np.sqrt(np.maximum(np.square(measured.errors_pct[series]) - np.square(drifts_pct), 0))


def geometry_errors_pct(head: Findings) -> dict[int, float]:
    """Look up the standard error that the scanner's geometry leaves at the hippocampi, by visit."""
    found = [measure for measure in head.measures if measure.metric == "geometry_error_pct"]
    return {measure.visit: measure.value for measure in found if measure.visit is not None}
