"""Many hippocampus-sized regions of each real rescan, and the differences that real visits have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks import peers
from benchmarks.harness import CACHE, DATA, cached
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.configs.loader import load_settings
from longhippo.configs.settings import Settings
from longhippo.core.arrays import Array
from longhippo.core.image import Image, resample, resample_cubic, transform_points
from longhippo.dbm import trajectory
from longhippo.dbm.halfway import region_moves, spanning
from longhippo.dbm.pair import cell_grid, cell_sizes
from longhippo.dbm.regions import ComparablePair, comparable_pair
from longhippo.io.files import read_image, read_json, write_image, write_json
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.harmonise.geometry import find_geometry
from longhippo.preprocess.prepare import prepare_scan
from longhippo.simulate.change import apply_change
from longhippo.simulate.differences import Differences, with_differences

# Grey structures of 2 to 6 ml between fluid and white matter: left and right manual label.
REGIONS = {
    "hippocampus": (48, 47),
    "caudate": (37, 36),
    "putamen": (58, 57),
    "parahippocampal gyrus": (171, 170),
    "anterior insula": (103, 102),
    "posterior cingulate gyrus": (167, 166),
}
# The same in FreeSurfer's automatic labels, which the man who was scanned on two scanners has.
FREESURFER_REGIONS = [(17, 53), (11, 50), (12, 51), (1016, 2016), (1035, 2035), (1023, 2023)]
TWO_SCANNERS = "two-scanners"
REGISTRATION = Settings(dbm=DbmSettings(engine="longhippo"), harmonise=HarmoniseSettings(enabled=False))
DIFFERENCES = {
    "blur": Differences(blur_mm=(0.6, 0.6, 0.6)),
    "blur along one axis": Differences(blur_mm=(0, 0.9, 0)),
    "Gibbs ringing": Differences(kspace_share=0.7),
    "resampling": Differences(resample_voxels=0.5),
    "contrast": Differences(contrast=0.07),
    "noise": Differences(noise=0.05),
    "uneven noise": Differences(uneven_noise=0.04),
    "motion": Differences(nod_degrees=1.0),
    "together": Differences(blur_mm=(0.3, 0.6, 0.4), contrast=-0.04, noise=0.03, nod_degrees=0.7),
}
_MARGIN_MM = 22.0


def rms(values: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(values)))))


@dataclass(frozen=True, eq=False)
class Case:
    """All lie in one space. `mask` is the manual label, on the voxels of `second`."""

    person: str
    name: str
    label: int
    first: Image
    second: Image
    mask: Image

    def spoilt(self, spoil: Callable[[Image, np.random.Generator], Image], where: str, seed: int) -> "Case":
        """`where` is first, second or both."""
        random = np.random.default_rng(seed)
        names = ("first", "second") if where == "both" else (where,)
        return replace(self, **{name: spoil(getattr(self, name), random) for name in names})

    def swapped(self) -> "Case":
        return replace(self, first=self.second, second=self.first)

    def shrunk(self, change_pct: float, **how) -> "Case":
        return replace(self, second=apply_change(self.second, self.mask.data, {1: change_pct}, **how).image)

    def measured(self, what: str, measure: Callable[["Case"], dict]) -> dict:
        """Measure once, and keep the row."""
        row = cached(f"region-{self.person}-{self.label}-{what}", lambda: measure(self))
        return row | {"person": self.person, "region": self.name, "label": self.label}


def differing(differences: Differences) -> Callable[[Image, np.random.Generator], Image]:
    return lambda scan, random: with_differences(scan, differences, random)


@cache
def prepared(person: str) -> tuple[list[Image], Image, Array]:
    """Both scans and the second's manual labels in subject space, and ``subject_from_template``."""
    if person == TWO_SCANNERS:
        paths = [DATA / person / scanner / "brain.mgz" for scanner in ("philips", "siemens")]
        labels = paths[1].with_name("aparc+aseg.mgz")
    else:
        paths = [DATA / f"miccai2012/test/images/{name}.nii.gz" for name in (person, RESCAN_OF[person])]
        labels = DATA / "miccai2012/test/labels" / paths[1].name
    folder = CACHE / "prepared" / person
    if not (folder / "space.json").exists():
        scans = [prepare_scan(load_scan(path).image, str(path)) for path in paths]
        space = mean_space([scan.image for scan in scans], [scan.scan_from_template for scan in scans])
        for number, scan in enumerate(scans):
            write_image(folder / f"{number}.nii", scan.image)
        write_json(folder / "space.json", [*space.scan_from_subject, space.subject_from_template])
    *poses, subject_from_template = np.array(read_json(folder / "space.json"))
    moves = np.linalg.inv(poses)
    images = [read_image(folder / f"{number}.nii").moved(move) for number, move in enumerate(moves)]
    return images, load_labels(labels).moved(moves[1]), subject_from_template


@cache
def geometry_error_pct(person: str) -> float:
    """What the change of the whole brain's shape adds to a pair's error."""
    images, _, subject_from_template = prepared(person)
    return float(np.linalg.norm(find_geometry(images, subject_from_template, [np.zeros(3)]).errors_pct))


def case_of(person: str, name: str, images: list[Image], labels: Image, label: int) -> Case:
    """Cut both scans around one label."""
    grid = spanning(transform_points(labels.affine, np.argwhere(labels.data == label)), _MARGIN_MM, 1)
    first, second = (image.cropped_to(grid) for image in images)
    mask = resample(labels, second.grid, order=0).data == label
    return Case(person, name, label, first, second, second.with_data(mask.astype(np.uint8)))


@cache
def cases() -> list[Case]:
    found = []
    for person in (*RESCAN_OF, TWO_SCANNERS):
        images, labels, _ = prepared(person)
        sides = FREESURFER_REGIONS if person == TWO_SCANNERS else REGIONS.values()
        for name, values in zip(REGIONS, sides, strict=True):
            found += [case_of(person, name, images, labels, value) for value in values]
    return found


def hippocampi() -> list[Case]:
    """Those of the rescans on one scanner."""
    return [case for case in cases() if case.name == "hippocampus" and case.person != TWO_SCANNERS]


def comparable(case: Case, settings: Settings | None = None) -> ComparablePair:
    # The mask is drawn on the second scan, which therefore goes first.
    return comparable_pair([case.second, case.first], case.mask, settings or Settings())


def ours(case: Case, pair: ComparablePair | None = None) -> dict:
    """The log change in %, the error that its misfit suggests, and each measure's largest size."""
    pair = pair or comparable(case)
    result = pair.measure({"": [1]})
    row = {"change": -100 * float(np.diff(np.log(result.volumes_mm3[""]))[0])}
    if result.errors_pct:
        row["misfit"] = misfit_pct(row["change"], float(np.linalg.norm(result.errors_pct[""])))
    for measure in pair.findings.measures:
        row[measure.metric] = max(row.get(measure.metric, 0.0), abs(measure.value))
    ghosting = [pair.findings.value("ghosting", visit) or 0 for visit in (1, 0)]
    return row | {
        "blamed": [scan for scan, value in zip(("first", "second"), ghosting, strict=True) if value]
    }


def misfit_pct(change_pct: float, error_pct: float) -> float:
    """Take the fitted constants out of an error, so that they can be chosen anew without a person."""
    rest_pct = trajectory.pair_errors_pct(np.array(change_pct / 100), np.array(0.0))
    return float(np.sqrt(max(error_pct**2 - rest_pct**2, 0)) / trajectory.MISFIT_FACTOR)


def greedy(case: Case) -> dict:
    """Rigid on the region as ours is, then Greedy with the settings of Das 2012, in the same mask."""
    points_mm = transform_points(case.mask.affine, np.argwhere(case.mask.data))
    moves = region_moves([case.second, case.first], points_mm)
    grid = spanning(points_mm, 10.0, 1.0)
    pair = [
        resample_cubic(i.moved(m), grid).data for i, m in zip((case.second, case.first), moves, strict=True)
    ]
    sizes = cell_sizes(peers.greedy_pair(*pair, load_settings("das2012").dbm.registration, threads=1))
    inside = resample(case.mask.moved(moves[0]), cell_grid(grid, 3)).data
    change = -100 * float(np.log(np.average(sizes, weights=inside)))
    return {"change": change}
