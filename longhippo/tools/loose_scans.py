"""Several images of one person that belong to no study, prepared and put into one space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import InputError
from longhippo.core.findings import Check, Fact, Findings, Measure
from longhippo.core.image import Image, translation
from longhippo.core.rules import Reading
from longhippo.io.files import read_image, write_image
from longhippo.io.images.nifti import load_scan, stored_grid
from longhippo.preprocess.align import CAPPED_NOTE, capped_alike, mean_space, place_visits
from longhippo.preprocess.prepare import prepare_scan
from longhippo.results.qc.judge import judge_together
from longhippo.results.qc.rules import RULES


@dataclass(frozen=True, eq=False)
class Aligned:
    """The prepared scans wait on disk, since a long series does not fit into memory twice."""

    files: list[Path]
    subject_from_scan: list[Array]
    subject_from_template: Array
    findings: Findings
    undistort: bool = False
    """The scanner's geometry is still to be judged, at each region that is measured."""
    prepared: bool = True
    """White matter is at 1. ROIs that were cropped elsewhere keep their own scale."""

    def image(self, visit: int) -> Image:
        """Read one visit's prepared scan, placed in the mean space without interpolation."""
        return read_image(self.files[visit]).moved(self.subject_from_scan[visit])


@dataclass(frozen=True, eq=False)
class _Prepared:
    file: Path
    scan_from_template: Array
    ceiling: Image | None
    faults: Findings


def align_scans(
    paths: Sequence[Path], settings: Settings, scratch: Path, for_regions: bool = False
) -> Aligned:
    """Prepare the scans into `scratch`, and register them to their mean space.

    With `for_regions`, the scanner's distortion is left to be undone later, at each region that is measured.
    """

    def prepare(n: int) -> _Prepared:
        scan = prepare_scan(load_scan(paths[n]).image, str(paths[n]), settings.prepare)
        faults = Findings(measures=list(scan.faults)).of_visit(n)
        file = write_image(scratch / f"{n}.nii", scan.image)
        return _Prepared(file, scan.scan_from_template, scan.ceiling, faults)

    prepared = parallel_map(prepare, range(len(paths)))
    files = [scan.file for scan in prepared]
    findings = sum((scan.faults for scan in prepared), _voxel_sizes(paths))
    space = mean_space(map(read_image, files), [scan.scan_from_template for scan in prepared])
    scans = capped_alike(partial(map, read_image, files), [scan.ceiling for scan in prepared], space)
    if capped := [write_image(scratch / f"capped-{n}.nii", image) for n, image in enumerate(scans)]:
        files = capped
        findings += Findings(notes=[CAPPED_NOTE])
    placed = place_visits(
        lambda: map(read_image, files),
        space,
        None,
        correct_scaling=settings.dbm.correct_scaling,
        undistort=for_regions and settings.harmonise.undistorts,
    )
    if settings.dbm.correct_scaling and Fact.NO_SKULL in placed.findings.facts:
        raise InputError(f"{paths[0]} or another scan shows no skull.\nSet correct_scaling to false.")
    subject_from_scan = list(np.linalg.inv(placed.scan_from_subject))
    findings += placed.findings
    for check in checks_of(findings):
        if check.status == "fail" and check.metric == "visit_similarity":
            raise InputError(f"{_warning(check, paths)}\nGive scans of one person.")
    return Aligned(files, subject_from_scan, space.subject_from_template, findings, placed.geometry_deferred)


def checks_of(findings: Findings) -> list[Check]:
    """Judge each measure that has a rule."""
    measures = [measure for measure in findings.measures if measure.metric in RULES]
    return judge_together([Reading(m.visit, None, m.metric, m.value, m.detail) for m in measures])


def warnings_of(findings: Findings, paths: Sequence[Path]) -> list[str]:
    """Write one line for each scan and rule that does not pass."""
    flagged = {(check.visit, check.metric): check for check in checks_of(findings) if check.status != "pass"}
    return [_warning(check, paths) for check in flagged.values()]


def _warning(check: Check, paths: Sequence[Path]) -> str:
    return f"{paths[check.visit or 0]}: {check.reason} ({check.metric} is {check.value:.2f})"


def _voxel_sizes(paths: Sequence[Path]) -> Findings:
    largest_mm = [float(stored_grid(path).spacing_mm.max()) for path in paths]
    return Findings(measures=[Measure(n, "largest_voxel_mm", mm) for n, mm in enumerate(largest_mm)])


def centred_boxes(paths: Sequence[Path], scratch: Path) -> Aligned:
    """Place small ROIs with their centres together, as they show too little to find a pose by."""
    images = [load_scan(path).image for path in paths]
    files = [write_image(scratch / f"{n}.nii", image) for n, image in enumerate(images)]
    centred = [translation(-image.grid.corners_mm().mean(axis=0)) for image in images]
    return Aligned(files, centred, np.eye(4), _voxel_sizes(paths), prepared=False)
