"""The mesh model on real scan-rescan pairs: its modes and stiffness, and its overlap with manual labels."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.boxes import LOSS_PCT, Boxes, rescan_boxes
from benchmarks.harness import CACHE, DATA, ROOT, bids_of, cached, main_job, people_tables, publish
from benchmarks.simulated import RESCAN_OF, simulated_rescan
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import parallel_map
from longhippo.core.image import Image, resample
from longhippo.core.overlap import dice
from longhippo.dbm.change import measure_series
from longhippo.io.files import read_image
from longhippo.io.images.nifti import load_labels
from longhippo.preprocess.single import find_boxes
from longhippo.results.derivatives.labels import hippocampus_labels
from longhippo.segmentation.mesh.atlas import WHOLE, load_mesh
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import Posteriors, Segmenter
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.change import apply_change

ATLAS = load_mesh(None)
ATLASES = load_atlases(None)
DEFAULT = MeshSettings()
STIFFNESSES = [(0.1, 0.02), (1.0, 0.02), (1.0, 0.3), (1.0, 3.0)]
VARIANTS = {
    "default": DEFAULT,
    "`iglesias2016`": load_settings("iglesias2016").mesh,
}


@cache
def outline_of(*images: Image) -> Image:
    """Segment the whole hippocampus in the mean of some ROIs."""
    return outline_visits(images, ATLASES, OutlineSettings()).mean


def segmented(
    images: list[Image], outline: Image, settings: MeshSettings
) -> tuple[Segmenter, list[Posteriors]]:
    """Fit the mesh to a person's ROIs, and return each visit's posteriors."""
    visits = [[image] for image in images]
    fits = fit_person(ATLAS, visits, [outline], settings).visits
    segmenter = Segmenter(ATLAS, outline)
    return segmenter, [segmenter.posteriors(*pair) for pair in zip(fits, visits, strict=True)]


def log_changes(first: dict[str, float], second: dict[str, float]) -> dict[str, float]:
    """Return each structure's change of log volume, in %."""
    return {name: 100 * np.log(second[name] / first[name]) for name in first}


def summary(
    null: dict[str, float], shrunk: dict[str, float], maps: list[Array], true_pct: float
) -> list[float]:
    """Return the differences of the whole and of the subfields, their Dice, and the fraction detected."""
    overlaps = [dice(maps[0] == n + 1, maps[1] == n + 1) for n in range(len(ATLAS.subfields))]
    return [
        abs(null[WHOLE]),
        np.mean([abs(null[name]) for name in ATLAS.subfields]),
        np.mean(overlaps),
        (shrunk[WHOLE] - null[WHOLE]) / (100 * np.log1p(true_pct / 100)),
    ]


def figures(settings: MeshSettings, boxes: Boxes) -> list[float]:
    """Measure one hippocampus's pair of ROIs, without and with simulated atrophy."""
    pair = [boxes.first, boxes.second]
    segmenter, null = segmented(pair, outline_of(*pair), settings)
    pair = [boxes.first, boxes.shrunk.image]
    _, shrunk = segmented(pair, outline_of(*pair), settings)
    region = resample(segmenter.whole(null[1].values), boxes.second.grid).data
    return summary(
        log_changes(*(one.volumes_mm3 for one in null)),
        log_changes(*(one.volumes_mm3 for one in shrunk)),
        [segmenter.subfield_map(one.values).data for one in null],
        boxes.shrunk.change_pct(region),
    )


def all_figures(settings: MeshSettings) -> list[list[float]]:
    """Measure `figures` of each hippocampus."""
    name = f"mesh-each-{settings.mode}-{settings.reference}-{settings.guided}-{settings.k0}-{settings.k1}"
    return cached(name, lambda: parallel_map(partial(figures, settings), rescan_boxes()))


def cross_sectional() -> list[list[float]]:
    """Measure the same through the command line. Visits are independent, so the shrunk scan is a third."""
    cases = {f"sub-{person}": simulated_rescan(person, LOSS_PCT) for person in RESCAN_OF}
    images = DATA / "miccai2012" / "test" / "images"
    people = {
        f"sub-{person}": [
            images / f"{person}.nii.gz",
            images / f"{rescan}.nii.gz",
            cases[f"sub-{person}"].second,
        ]
        for person, rescan in RESCAN_OF.items()
    }
    bids = bids_of(CACHE / "cross-sectional-bids", people)
    config = CACHE / "cross-sectional.toml"
    config.write_text('format_version = 1\n[mesh]\nmode = "cross-sectional"\n')
    output = CACHE / "cross-sectional"
    main_job(bids, output, "--config", config)
    rows = []
    for (person, hemi), one in (
        people_tables(output, "volumes").query("method == 'mesh'").groupby(["person", "hemi"])
    ):
        first, second, third = one.pivot_table("volume_mm3", "session_id", "structure").to_dict("records")
        paths = sorted((output / person).glob(f"ses-*/anat/*_hemi-{hemi}_seg-subfields_dseg.nii.gz"))
        maps = [read_image(path) for path in paths[:2]]
        true_pct = cases[person].true_change_pct(maps[1].with_data(maps[1].data > 0))
        labels = [image.data for image in maps]
        rows.append(summary(log_changes(first, second), log_changes(first, third), labels, true_pct))
    return rows


def one_subfield(boxes: Boxes) -> list[float]:
    """Return the fractions of a loss in CA1 alone that the mesh and DBM find there."""
    outline = outline_of(boxes.first, boxes.second)
    segmenter, still = segmented([boxes.first, boxes.second], outline, DEFAULT)
    regions, structures = segmenter.regions((still[0].values + still[1].values) / 2)

    def logs(pair: list[Posteriors], second: Image) -> Array:
        dbm = measure_series([boxes.first, second], None, regions, structures, DbmSettings()).volumes_mm3
        return np.diff(np.log([[one.volumes_mm3["CA1"] for one in pair], dbm["CA1"]]))[:, 0]

    ca1 = regions.with_data(np.isin(regions.data, structures["CA1"]).astype(np.float32))
    in_ca1 = resample(ca1, boxes.second.grid).data
    changed = apply_change(boxes.second, (in_ca1 >= 0.5).astype(np.uint8), {1: -5})
    _, shrunk = segmented([boxes.first, changed.image], outline, DEFAULT)
    found = logs(shrunk, changed.image) - logs(still, boxes.second)
    return list(found / np.log1p(changed.change_pct(in_ca1) / 100))


def whole_dice(path: Path) -> float:
    """Compare the mesh, less the medial subiculum, with a manual segmentation by the Decathlon's protocol."""
    box = find_boxes(path, cropped=True)["L"]
    truth = load_labels(path.parents[1] / "labels" / path.name)
    segmenter, [posteriors] = segmented([box.crop], outline_of.__wrapped__(box.crop), DEFAULT)
    whole = segmenter.outlined(posteriors.values).moved(np.linalg.inv(box.box_from_scan))
    return dice(hippocampus_labels({"L": whole}, truth.grid).data > 0, truth.data > 0)


def plot_stiffness() -> None:
    """Plot repeatability against the fraction detected, over K0 and K1."""
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for guided, name in ((False, "not guided, as in the paper"), (True, "guided by registration")):
        trials = [replace(DEFAULT, guided=guided, k0=k0, k1=k1) for k0, k1 in STIFFNESSES]
        points = np.mean([all_figures(trial) for trial in trials], axis=1)
        axes.scatter(points[:, 1], points[:, 3], label=name)
        # Labels stand above and below their points in turn, since neighbouring points can be close.
        heights = np.where(points[:, 1].argsort().argsort() % 2, 5, -12)
        for pair, point, height in zip(STIFFNESSES, points, heights, strict=True):
            chosen = guided and pair == (DEFAULT.k0, DEFAULT.k1)
            axes.annotate(
                "{:g}, {:g}".format(*pair) + " (default)" * chosen,
                point[[1, 3]],
                (4, height),
                textcoords="offset points",
                size=8,
            )
    axes.axhline(1, color="grey", lw=0.8)
    axes.set(
        xlabel="rescan difference of subfield volumes, %",
        ylabel="fraction detected of a simulated 3% loss",
        title="K0, K1",
    )
    axes.margins(0.1)
    axes.legend(loc="lower right")
    figure.savefig(ROOT / "benchmarks" / "segmentation" / "stiffness.png", dpi=100)


def publish_modes() -> None:
    """Write the table of repeatability and sensitivity."""
    found = {name: all_figures(settings) for name, settings in VARIANTS.items()}
    found['`mode = "cross-sectional"`'] = cached("mesh-cross-sectional", cross_sectional)
    rows = [
        [name, len(one), *map(format, np.mean(one, axis=0), (".2f", ".2f", ".3f", ".2f"))]
        for name, one in found.items()
    ]
    differences = ("whole: difference, %", "subfields: difference, %")
    publish(
        "mesh-modes", ("settings", "hippocampi", *differences, "subfields: Dice", "fraction detected"), rows
    )


def publish_one_subfield() -> None:
    """Write the table of a loss in one subfield."""
    fractions = np.mean(cached("mesh-ca1", lambda: parallel_map(one_subfield, rescan_boxes())), axis=0)
    row = ["fraction detected of a 5% loss in CA1 alone", *(f"{fraction:.2f}" for fraction in fractions)]
    publish("one-subfield", ("", "`mesh`", "`dbm`"), [row])


def publish_overlap() -> None:
    """Write the table of overlap with the Decathlon's manual labels."""
    paths = sorted((DATA / "msd" / "test" / "images").glob("*.nii.gz"))
    overlaps = cached("mesh-msd", lambda: parallel_map(whole_dice, paths))
    row = ["`msd/test`", f"{np.mean(overlaps):.3f}", f"{min(overlaps):.3f}"]
    publish("mesh-msd", ("the mesh, less the medial subiculum", "Dice", "lowest"), [row])


if __name__ == "__main__":
    publish_modes()
    publish_one_subfield()
    publish_overlap()
    plot_stiffness()
