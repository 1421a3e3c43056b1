"""Many hippocampus-sized regions of each real rescan, and the differences that real visits have."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage

from benchmarks import peers
from benchmarks.harness import CACHE, DATA
from benchmarks.simulated import RESCAN_OF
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


@dataclass(frozen=True, eq=False)
class Case:
    """All lie in one space. `mask` is the manual label, on the voxels of `second`."""

    person: str
    name: str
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

    def shrunk(self, change_pct: float, spread_mm: float = 0.0) -> "Case":
        return replace(
            self, second=apply_change(self.second, self.mask.data, {1: change_pct}, spread_mm).image
        )

    def shrunk_in_front(self, change_pct: float) -> "Case":
        """The front half loses twice as much, and the back nothing."""
        inside = self.mask.data > 0
        forward_mm = self.mask.grid.points_mm()[..., 1]
        labels = inside * (1 + (forward_mm > np.median(forward_mm[inside])))
        return replace(self, second=apply_change(self.second, labels, {1: 0, 2: 2 * change_pct}).image)

    def contracted(self, change_pct: float) -> "Case":
        """Another model of loss: the region is scaled about its centre, fading out over 5 mm around it."""
        inside = self.mask.data > 0
        index = np.indices(inside.shape, float)
        fade = np.clip(1 - (ndimage.distance_transform_edt(~inside) - 2.5) / 5, 0, 1)
        offsets = index - np.reshape(ndimage.center_of_mass(inside), (3, 1, 1, 1))
        shifts = ((1 + change_pct / 100) ** (-1 / 3) - 1) * offsets * ndimage.gaussian_filter(fade, 1.0)
        data = ndimage.map_coordinates(self.second.data, index + shifts, order=5, mode="mirror")
        return replace(self, second=self.second.with_data(np.maximum(data, 0)))


def differing(differences: Differences) -> Callable[[Image, np.random.Generator], Image]:
    return lambda scan, random: with_differences(scan, differences, random)


@cache
def prepared(person: str) -> tuple[list[Image], Image, Array]:
    """Both scans and the second's manual labels in subject space, and ``subject_from_template``."""
    source = DATA / "miccai2012" / "test"
    folder = CACHE / "prepared" / person
    names = (person, RESCAN_OF[person])
    if not (folder / "space.json").exists():
        scans = [prepare_scan(load_scan(source / "images" / f"{n}.nii.gz").image, n) for n in names]
        space = mean_space([scan.image for scan in scans], [scan.scan_from_template for scan in scans])
        for name, scan in zip(names, scans, strict=True):
            write_image(folder / f"{name}.nii", scan.image)
        write_json(folder / "space.json", [*space.scan_from_subject, space.subject_from_template])
    *poses, subject_from_template = np.array(read_json(folder / "space.json"))
    moves = np.linalg.inv(poses)
    images = [read_image(folder / f"{n}.nii").moved(move) for n, move in zip(names, moves, strict=True)]
    labels = load_labels(source / "labels" / f"{names[1]}.nii.gz").moved(moves[1])
    return images, labels, subject_from_template


@cache
def geometry_error_pct(person: str) -> float:
    """What the change of the whole brain's shape adds to a pair's error."""
    images, _, subject_from_template = prepared(person)
    return float(np.linalg.norm(find_geometry(images, subject_from_template, [np.zeros(3)]).errors_pct))


@cache
def cases() -> list[Case]:
    found = []
    for person in RESCAN_OF:
        images, labels, _ = prepared(person)
        for name, values in REGIONS.items():
            for value in values:
                grid = spanning(
                    transform_points(labels.affine, np.argwhere(labels.data == value)), _MARGIN_MM, 1
                )
                first, second = (image.cropped_to(grid) for image in images)
                mask = resample(labels, second.grid, order=0).data == value
                found.append(Case(person, name, first, second, second.with_data(mask.astype(np.uint8))))
    return found


def comparable(case: Case, settings: Settings | None = None) -> ComparablePair:
    # The mask is drawn on the second scan, which therefore goes first.
    return comparable_pair([case.second, case.first], case.mask, settings or Settings())


def ours(case: Case, pair: ComparablePair | None = None) -> dict:
    """The log change in %, the error that its misfit suggests, and each measure's largest size."""
    pair = pair or comparable(case)
    result = pair.measure({"": [1]})
    row = {"person": case.person, "region": case.name}
    row["change"] = -100 * float(np.diff(np.log(result.volumes_mm3[""]))[0])
    if result.errors_pct:
        row["misfit"] = misfit_pct(row["change"], float(np.linalg.norm(result.errors_pct[""])))
    for measure in pair.findings.measures:
        row[measure.metric] = max(row.get(measure.metric, 0.0), abs(measure.value))
    return row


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
    sizes = cell_sizes(peers.greedy_pair(*pair, load_settings("das2012").dbm.registration))
    share = resample(case.mask.moved(moves[0]), cell_grid(grid, 3)).data
    change = -100 * float(np.log(np.average(sizes, weights=share)))
    return {"person": case.person, "region": case.name, "change": change}
