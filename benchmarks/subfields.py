"""The mesh model on real rescans: its modes and stiffness, and its overlap with manual labels."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.boxes import Boxes, rescan_boxes
from benchmarks.harness import DATA, ROOT, cached, publish
from longhippo.backends.cpu import parallel_map
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.dbm.series import measure_series
from longhippo.derivatives.labels import hippocampus_labels
from longhippo.image import Array, Image, resample
from longhippo.io.images.nifti import load_labels
from longhippo.mesh.atlas import WHOLE, load_mesh
from longhippo.mesh.fit import fit_person
from longhippo.mesh.segment import Posteriors, Segmenter
from longhippo.multiatlas.atlas import load_atlases
from longhippo.multiatlas.outline import outline_visits
from longhippo.preprocess.single import find_boxes
from longhippo.simulate.change import apply_change
from longhippo.stats.overlap import dice

ATLAS, ATLASES, DEFAULT = load_mesh(None), load_atlases(None), MeshSettings()
# The paper's model, on the default's voxels and with fewer rounds.
PAPER = replace(load_settings("iglesias2016").mesh, fit_spacing_mm=DEFAULT.fit_spacing_mm, rounds=3)
STIFFNESSES = [(0.1, 0.02), (1.0, 0.02), (1.0, 0.3), (1.0, 3.0)]


@cache
def outline_of(*images: Image) -> Image:
    return outline_visits(images, ATLASES, OutlineSettings()).mean


def figures(settings: MeshSettings, boxes: Boxes) -> list[float]:
    """Difference of the whole and of the subfields in %, their Dice, and the share of the loss recovered."""
    results = []
    for second in (boxes.second, boxes.shrunk.image):
        visits, mean = [[boxes.first], [second]], outline_of(boxes.first, second)
        starts = (
            [outline_of(boxes.first), outline_of(second)] if settings.mode == "cross-sectional" else [mean]
        )
        fit, segmenter = fit_person(ATLAS, visits, starts, settings), Segmenter(ATLAS, mean)
        a, b = (segmenter.posteriors(*pair) for pair in zip(fit.visits, visits, strict=True))
        maps = [segmenter.subfield_map(own.values).data for own in (a, b)]
        logs = {name: 100 * np.log(b.volumes_mm3[name] / a.volumes_mm3[name]) for name in a.volumes_mm3}
        overlap = np.mean([dice(maps[0] == n + 1, maps[1] == n + 1) for n in range(len(ATLAS.subfields))])
        results.append((logs, overlap, resample(segmenter.whole(b.values), second.grid).data))
    (null, overlap, region), (shrunk, _, _) = results
    recovered = (shrunk[WHOLE] - null[WHOLE]) / (100 * np.log1p(boxes.shrunk.change_pct(region) / 100))
    return [abs(null[WHOLE]), np.mean([abs(null[name]) for name in ATLAS.subfields]), overlap, recovered]


def mean_figures(settings: MeshSettings) -> list[float]:
    name = f"mesh-{settings.mode}-{settings.reference}-{settings.guided}-{settings.k0}-{settings.k1}"
    return cached(name, lambda: np.mean(parallel_map(partial(figures, settings), rescan_boxes()), axis=0))


def one_subfield(boxes: Boxes) -> list[float]:
    """Of a loss in CA1 alone, the shares that the mesh and DBM find there."""
    outline = outline_of(boxes.first, boxes.second)
    segmenter = Segmenter(ATLAS, outline)

    def posteriors(second: Image) -> list[Posteriors]:
        visits = [[boxes.first], [second]]
        fit = fit_person(ATLAS, visits, [outline], DEFAULT)
        return [segmenter.posteriors(*pair) for pair in zip(fit.visits, visits, strict=True)]

    def logs(pair: list[Posteriors], second: Image) -> Array:
        dbm = measure_series([boxes.first, second], None, regions, structures, DbmSettings()).volumes_mm3
        return np.diff(np.log([[own.volumes_mm3["CA1"] for own in pair], dbm["CA1"]]))[:, 0]

    still = posteriors(boxes.second)
    regions, structures = segmenter.regions((still[0].values + still[1].values) / 2)
    ca1 = regions.with_data(np.isin(regions.data, structures["CA1"]).astype(np.float32))
    share = resample(ca1, boxes.second.grid).data
    changed = apply_change(boxes.second, (share >= 0.5).astype(np.uint8), {1: -5})
    found = logs(posteriors(changed.image), changed.image) - logs(still, boxes.second)
    return list(found / np.log1p(changed.change_pct(share) / 100))


def whole_dice(path: Path) -> float:
    box, truth = find_boxes(path, cropped=True)["L"], load_labels(path.parents[1] / "labels" / path.name)
    outline = outline_of.__wrapped__(box.crop)
    fit, segmenter = fit_person(ATLAS, [[box.crop]], [outline], DEFAULT), Segmenter(ATLAS, outline)
    whole = segmenter.whole(segmenter.posteriors(fit.visits[0], [box.crop]).values).moved(
        np.linalg.inv(box.box_from_scan)
    )
    return dice(hippocampus_labels({"L": whole}, truth.grid).data > 0, truth.data > 0)


def plot_stiffness() -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for guided, name in ((False, "not guided, as in the paper"), (True, "guided by registration")):
        points = np.array([mean_figures(replace(DEFAULT, guided=guided, k0=a, k1=b)) for a, b in STIFFNESSES])
        axes.scatter(points[:, 1], points[:, 3], label=name)
        for pair, point in zip(STIFFNESSES, points, strict=True):
            chosen = guided and pair == (DEFAULT.k0, DEFAULT.k1)
            axes.annotate(
                "{:g}, {:g}".format(*pair) + " (default)" * chosen,
                point[[1, 3]],
                (4, 4),
                textcoords="offset points",
                size=8,
            )
    axes.axhline(1, color="grey", lw=0.8)
    axes.set(
        xlabel="rescan difference of subfield volumes, %",
        ylabel="share of a simulated 3% loss recovered",
        title="K0, K1",
    )
    axes.margins(0.1)
    axes.legend(loc="lower right")
    figure.savefig(ROOT / "benchmarks" / "stiffness.png", dpi=100)


def main() -> None:
    variants = {
        "the paper's model, cross-sectional": replace(PAPER, mode="cross-sectional"),
        "the paper's model, longitudinal start": replace(PAPER, mode="longitudinal-start"),
        "the paper's model, fully longitudinal": PAPER,
        "default": DEFAULT,
    }
    rows = [
        [name, *map(format, mean_figures(own), (".2f", ".2f", ".3f", ".2f"))]
        for name, own in variants.items()
    ]
    publish(
        "mesh-modes",
        ("mode", "whole: difference, %", "subfields: difference, %", "subfields: Dice", "recovered of -3%"),
        rows,
    )
    shares = np.mean(cached("mesh-ca1", lambda: parallel_map(one_subfield, rescan_boxes())), axis=0)
    publish(
        "one-subfield",
        ("", "`mesh`", "`dbm`"),
        [["recovered of -5% in CA1 alone", *(f"{s:.2f}" for s in shares)]],
    )
    overlaps = cached(
        "mesh-msd",
        lambda: parallel_map(whole_dice, sorted((DATA / "msd" / "test" / "images").glob("*.nii.gz"))),
    )
    publish(
        "mesh-msd",
        ("the mesh's whole hippocampus", "Dice", "lowest"),
        [["`msd/test`", f"{np.mean(overlaps):.3f}", f"{min(overlaps):.3f}"]],
    )
    plot_stiffness()


if __name__ == "__main__":
    main()
