"""The T2w configurations of Das 2012 on simulated slabs, from coregistration to the change of each subfield.

Each visit's slab is painted from that visit's real T1w scan, with the first visit's subfields as its layers.
"""

from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import CACHE, DATA, bids_of, cached, publish
from benchmarks.papers.paper_atlases import kept
from benchmarks.simulated import RESCAN_OF
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.core.arrays import Array
from longhippo.core.box import HEMIS
from longhippo.core.image import Image, resample, transform_points
from longhippo.dbm.change import measure_series
from longhippo.dbm.halfway import region_moves
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.coregister import coregister_t2
from longhippo.preprocess.locate import Side, crop, locate_side
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.simulate.change import Changed, apply_change
from longhippo.simulate.slab import Prescription, T2Anatomy, acquire_slab, layer_levels, t2_anatomy
from longhippo.tools.layers import Layers, find_layers
from longhippo.tools.simulation import write_simulated

WHOLE = "hippocampus"
PRESET = replace(load_settings("das2012-t2").dbm, engine="longhippo")
AS_PRESET = "rigid on the ROI, 2D (as `das2012-t2`)"
OURS = 'our defaults with `modality = "t2"`'
CONFIGURATIONS = {
    "rigid on the brain, 3D": replace(PRESET, rigid="brain", dimensions=3),
    "rigid on the ROI, 3D": replace(PRESET, dimensions=3),
    "rigid on the brain, 2D": replace(PRESET, rigid="brain"),
    AS_PRESET: PRESET,
    OURS: DbmSettings(modality="t2", regions_on="first"),
}
# What shrinks on the left and on the right, and by how much.
LOSSES = {
    "whole": ((WHOLE, WHOLE), -3.0),
    "subfields": (("CA1", "CA4/DG"), -5.0),
}
SUBFIELDS = ("subiculum", "CA1", "CA2/3", "CA4/DG", "SRLM")
PITCHES_DEGREES = (0, 15)


@dataclass(frozen=True)
class Visits:
    """One person's two prepared scans, and the layers of each hemisphere in the space of each."""

    scans: list[PreparedScan]
    sides: dict[str, Side]
    layers: list[dict[str, Layers]]


@dataclass(frozen=True)
class Slab:
    """A coregistered slab, and the true log change of each hemisphere's structures, in %."""

    image: Image
    truth: dict[str, dict[str, float]]


def t1_paths(person: str) -> list[Path]:
    """Name the scan and the rescan."""
    return [DATA / "miccai2012/test/images" / f"{case}.nii.gz" for case in (person, RESCAN_OF[person])]


def _in_second_scan(layers: Layers, side: Side) -> Layers:
    """Place the layers by a rigid fit around the hippocampus, so that they meet the real tissue there."""
    regions = layers.regions.moved(side.box_from_scan[0])
    moves = region_moves(side.crops, transform_points(regions.affine, np.argwhere(regions.data)))
    return replace(layers, regions=regions.moved(np.linalg.inv(moves[1] @ side.box_from_scan[1]) @ moves[0]))


def _visits(person: str) -> Visits:
    scans = [prepare_scan(load_scan(path).image, str(path)) for path in t1_paths(person)]
    images = [scan.image for scan in scans]
    space = mean_space(images, [scan.scan_from_template for scan in scans])
    sides = {h: locate_side(images, space.scan_from_subject, space.subject_from_template, h) for h in HEMIS}
    first = {hemi: find_layers(scans[0], hemi) for hemi in HEMIS}
    second = {hemi: _in_second_scan(first[hemi], sides[hemi]) for hemi in HEMIS}
    return Visits(scans, sides, [first, second])


@cache
def visits_of(person: str) -> Visits:
    """Prepare, align and segment one person's T1w scans."""
    return Visits(**kept(f"slab-visits-{person}", lambda: vars(_visits(person))))


@cache
def anatomy_of(person: str, visit: int) -> T2Anatomy:
    """Paint one visit in T2w contrast."""
    visits = visits_of(person)
    levels = [layer_levels(own.regions, own.codes_of) for own in visits.layers[visit].values()]
    return t2_anatomy(visits.scans[visit].image, visits.scans[visit].scan_from_template, levels)


def mask_of(layers: Layers, structure: str) -> Image:
    """Pick one structure out of the layers."""
    return layers.regions.with_data(np.isin(layers.regions.data, layers.codes_of[structure]).astype(float))


@cache
def shrunk(person: str, loss: str) -> tuple[Changed, T2Anatomy]:
    """Put a loss into the second visit."""
    visits = visits_of(person)
    scan = visits.scans[1].image
    structures, change_pct = LOSSES[loss]
    labels = np.zeros(scan.grid.shape, np.uint8)
    for value, (layers, structure) in enumerate(zip(visits.layers[1].values(), structures, strict=True), 1):
        labels[resample(mask_of(layers, structure), scan.grid, order=0).data > 0] = value
    changed = apply_change(scan, labels, {1: change_pct, 2: change_pct})
    return changed, anatomy_of(person, 1).after(changed)


def scanned(person: str, visit: int, anatomy: T2Anatomy, pitch_degrees: float = 0) -> Image:
    """Acquire a slab. A visit keeps its place and noise, so that a loss is the only difference."""
    return acquire_slab(anatomy, Prescription(), np.random.default_rng([int(person), visit]), pitch_degrees)


def true_changes(changed: Changed, layers: Layers) -> dict[str, float]:
    """Average the true volume ratio over each structure."""
    ratio = resample(changed.ratio, layers.regions.grid).data
    masks = {name: mask_of(layers, name).data > 0 for name in (WHOLE, *SUBFIELDS)}
    return {name: float(100 * np.log(ratio[mask].mean(dtype=float))) for name, mask in masks.items()}


def slab_of(person: str, visit: int, loss: str | None = None, pitch_degrees: float = 0) -> Slab:
    """Simulate a slab, and coregister it with the T1w of its visit."""

    def compute() -> dict:
        scan = visits_of(person).scans[visit]
        t1 = scan.image
        anatomy = anatomy_of(person, visit)
        truth = {}
        if loss:
            changed, anatomy = shrunk(person, loss)
            t1 = changed.image
            truth = {hemi: true_changes(changed, own) for hemi, own in visits_of(person).layers[1].items()}
        raw = scanned(person, visit, anatomy, pitch_degrees)
        return {"image": coregister_t2(raw, t1, scan.scan_from_template)[0], "truth": truth}

    return Slab(**kept(f"slab-{person}-{visit}-{loss}-{pitch_degrees}", compute))


def measure(person: str, settings: DbmSettings, loss: str | None, pitch_degrees: float) -> list[dict]:
    """Measure the log change, in %, of each hemisphere's structures."""
    visits = visits_of(person)
    slabs = [slab_of(person, 0), slab_of(person, 1, loss, pitch_degrees)]
    rows = []
    for hemi, side in visits.sides.items():
        layers = visits.layers[0][hemi]
        crops = [crop(slab.image, box) for slab, box in zip(slabs, side.box_from_scan, strict=True)]
        normals = [own.affine[:3, 2] / own.grid.spacing_mm[2] for own in crops]
        structures = {name: layers.codes_of[name] for name in (WHOLE, *SUBFIELDS)}
        regions = layers.regions.moved(side.box_from_scan[0])
        result = measure_series(crops, None, regions, structures, settings, drawn_on_first=True)
        for name, mm3 in result.volumes_mm3.items():
            rows.append(
                {
                    "hemi": hemi,
                    "structure": name,
                    "change": float(100 * np.log(mm3[1] / mm3[0])),
                    "truth": slabs[1].truth[hemi][name] if loss else 0.0,
                    "angle": float(np.degrees(np.arccos(abs(normals[0] @ normals[1])))),
                }
            )
    return rows


def changes(configuration: str, loss: str | None = None, pitch_degrees: float = 0) -> pd.DataFrame:
    """Gather all people's changes, by structure, hemisphere and person."""
    tables = []
    for person in RESCAN_OF:
        name = f"slab-{list(CONFIGURATIONS).index(configuration)}-{person}-{loss}-{pitch_degrees}"
        rows = cached(name, partial(measure, person, CONFIGURATIONS[configuration], loss, pitch_degrees))
        tables.append(pd.DataFrame(rows).assign(person=person))
    return pd.concat(tables).set_index(["structure", "hemi", "person"]).sort_index()


def detected(configuration: str, loss: str, pitch_degrees: float = 0) -> pd.Series:
    """Divide the difference that a loss makes by its true size."""
    after = changes(configuration, loss, pitch_degrees)
    return (after["change"] - changes(configuration, None, pitch_degrees)["change"]) / after["truth"]


def rms(values: Array) -> float:
    """Take the root mean square. A missing value makes it missing."""
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def summary(configuration: str, pitch_degrees: float) -> list[str]:
    """Give the whole hippocampus's error with no change, and the fraction of a loss that is detected."""
    still = changes(configuration, None, pitch_degrees).loc[WHOLE]
    fractions = detected(configuration, "whole", pitch_degrees)[WHOLE]
    return [
        f"{still['angle'].min():.0f} to {still['angle'].max():.0f}",
        f"{rms(still['change']):.2f}",
        f"{still['change'].mean(skipna=False):+.2f}",
        f"{fractions.mean(skipna=False):.2f}",
    ]


def slab_study(person: str) -> Path:
    """Write one person's real T1w scans and unchanged slabs as a BIDS data set."""
    label = f"sub-{person}"
    root = bids_of(CACHE / "slab-bids", {label: t1_paths(person)})
    for visit in range(2):
        session = f"ses-{visit + 1}"
        slab = scanned(person, visit, anatomy_of(person, visit))
        write_simulated(root / label / session / "anat" / f"{label}_{session}_T2w", slab)
    return root


def main() -> None:
    """Publish the tables of the configurations and of the subfields."""
    rows = [[name, *summary(name, 0)] for name in CONFIGURATIONS]
    rows += [[AS_PRESET, *summary(AS_PRESET, pitch)] for pitch in PITCHES_DEGREES[1:]]
    header = ("configuration", "angle between the slabs, °", "no change: RMS, %", "mean, %")
    publish("slab", (*header, "fraction detected of -3%"), rows)
    alone = {}
    for loss, (structures, _) in LOSSES.items():
        for hemi, name in zip(HEMIS, structures, strict=True):
            alone[name] = f"{detected(AS_PRESET, loss)[name, hemi].mean(skipna=False):.2f}"
    rows = [
        [
            name,
            f"{rms(changes(AS_PRESET).loc[name, 'change']):.2f}",
            f"{detected(AS_PRESET, 'whole')[name].mean(skipna=False):.2f}",
            alone.get(name, "n/a"),
        ]
        for name in SUBFIELDS
    ]
    header = ("subfield", "no change: RMS, %", "fraction detected of -3% in all", "of -5% in it alone")
    publish("slab-subfields", header, rows)


if __name__ == "__main__":
    main()
