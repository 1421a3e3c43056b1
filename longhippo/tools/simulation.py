"""Writing a simulated person into a BIDS folder, with the truth beside it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.errors import OutputError
from longhippo.core.image import Image, resample, transform_points
from longhippo.io.files import read_json, write_image, write_json
from longhippo.io.tables.tsv import write_tsv
from longhippo.simulate.change import apply_change
from longhippo.simulate.differences import Differences, distorted, with_differences
from longhippo.simulate.scanner import Nuisances, lesion_site, rescanned, with_lesion
from longhippo.simulate.slab import Prescription, T2Anatomy, acquire_slab
from longhippo.simulate.tissue import darker_region, darker_white_matter, with_cavity

_NAME = "Simulated change, made by longhippo"
_FIRST_VISIT = datetime.datetime(2000, 1, 1)


@dataclass(frozen=True)
class Course:
    """A person's course: its changes hold at the end; visits count from 1."""

    years: Sequence[float]
    change_pct: Mapping[int, float]
    nuisances: Nuisances = Nuisances()
    spread_mm: float = 0.0
    scale_pct: float = 0.0
    lesion_visits: Sequence[int] = ()
    seed: int = 0
    differences: Differences = field(default_factory=Differences)
    differing_visits: Sequence[int] = ()
    prescription: Prescription = field(default_factory=Prescription)
    mechanism: str = "even"
    csf_growth_pct: float = 0.0
    darker_regions: float = 0.0
    darker_white_matter: float = 0.0
    cavity_mm: float = 0.0


def start_study(root: Path) -> None:
    """Describe the data set. Only a new folder, or one of our own simulations, is written to."""
    description = root / "dataset_description.json"
    try:
        ours = read_json(description)["Name"] == _NAME
    except (OSError, ValueError, KeyError, TypeError):
        ours = not (root.is_dir() and any(root.iterdir()))
    if not ours:
        raise OutputError(
            f"{root} holds other data, which simulated scans must not join.\nChoose a new folder."
        )
    write_json(description, {"Name": _NAME, "BIDSVersion": "1.10.0", "DatasetType": "raw"})


def write_person(
    root: Path, label: str, scan: Image, labels: Array, course: Course, t2: T2Anatomy | None = None
) -> None:
    """Write a person whose volumes change in a straight line, and the truth under derivatives/truth.

    With `t2`, each visit also gets a T2w slab of that anatomy.
    """
    years = np.array(course.years) - course.years[0]
    truth = root / "derivatives" / "truth" / label
    site_mm = lesion_site(scan, np.isin(labels, list(course.change_pct))) if course.lesion_visits else None

    def write_visit(visit: int) -> list[tuple[str, float, int, float, float]]:
        session = f"ses-{visit + 1}"
        stem = f"{label}_{session}"
        anat = root / label / session / "anat"
        progress = years[visit] / years[-1] if years[-1] else visit / max(len(years) - 1, 1)
        wanted = {value: change * progress for value, change in course.change_pct.items()}
        image = _aged(scan, labels, course, progress)
        csf_growth_pct = course.csf_growth_pct * progress
        changed = None
        if csf_growth_pct or any(wanted.values()):
            changed = apply_change(image, labels, wanted, course.spread_mm, course.mechanism, csf_growth_pct)
            image = changed.image
        if site_mm is not None and visit + 1 in course.lesion_visits:
            image = with_lesion(image, site_mm)
        random = np.random.default_rng([course.seed, visit])
        image, new_from_old = rescanned(image, course.nuisances, course.scale_pct * progress, random)
        differences = course.differences if visit + 1 in course.differing_visits else Differences()
        image = with_differences(image, differences, random)
        write_simulated(anat / f"{stem}_T1w", image)
        if t2:
            anatomy = (t2.after(changed) if changed else t2).moved(new_from_old)
            write_simulated(anat / f"{stem}_T2w", acquire_slab(anatomy, course.prescription, random))
        moved = resample(Image(labels, new_from_old @ scan.affine), scan.grid, order=0, outside=0)
        moved = distorted(moved, differences, order=0) if differences.distort else moved
        write_image(truth / f"{stem}_desc-unchanged_dseg.nii.gz", resample(moved, image.grid, 0, outside=0))
        lesion = None if site_mm is None else transform_points(new_from_old, site_mm)
        record = {"format_version": 1, "scan_from_source": new_from_old, "lesion_mm": lesion}
        write_json(truth / f"{stem}_truth.json", record | asdict(differences))
        sizes = {value: np.count_nonzero(labels == value) * scan.grid.voxel_mm3 for value in wanted}
        return [
            (session, years[visit], value, change, sizes[value] * (1 + change / 100))
            for value, change in wanted.items()
        ]

    rows = [row for rows in parallel_map(write_visit, range(len(years))) for row in rows]
    write_tsv(
        truth / f"{label}_truth.tsv", ("session_id", "years", "label", "change_pct", "volume_mm3"), rows
    )
    times = [
        (_FIRST_VISIT + datetime.timedelta(days=365.25 * year)).isoformat(timespec="seconds")
        for year in years
    ]
    sessions = [(f"ses-{visit + 1}", time) for visit, time in enumerate(times)]
    write_tsv(root / label / f"{label}_sessions.tsv", ("session_id", "acq_time"), sessions)


def _aged(scan: Image, labels: Array, course: Course, progress: float) -> Image:
    """Darken tissue and open cavities. The truth's volumes count neither."""
    regions = np.isin(labels, list(course.change_pct))
    if progress and course.darker_regions:
        scan = darker_region(scan, regions, course.darker_regions * progress)
    if progress and course.darker_white_matter:
        scan = darker_white_matter(scan, regions, course.darker_white_matter * progress)
    for label in course.change_pct if progress and course.cavity_mm else ():
        scan = with_cavity(scan, labels == label, course.cavity_mm * np.cbrt(progress))
    return scan


def write_simulated(stem: Path, image: Image) -> None:
    """Write a scan as a scanner would, in whole numbers, with a sidecar that calls it simulated."""
    scaled = np.rint(image.data * (4000 / max(image.data.max(), 1e-30))).astype(np.int16)
    write_image(stem.with_suffix(".nii.gz"), image.with_data(scaled))
    write_json(stem.with_suffix(".json"), {"SeriesDescription": "simulated"})
