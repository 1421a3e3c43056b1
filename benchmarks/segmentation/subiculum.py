"""The subfields' proportions and the subiculum against other labels of the template, and a picture."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.harness import CACHE, DATA, ROOT, cached, publish
from benchmarks.segmentation.subfields import ATLAS, DEFAULT, outline_of, segmented
from longhippo.core.image import Grid, Image, resample
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.models.template import template
from longhippo.preprocess.locate import padded_box
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.preprocess.single import Box, box_of_scan
from longhippo.segmentation.augment import atrophied
from longhippo.segmentation.cases import Case

# In the order of our subfields.
COBRA = ((8,), (7,), (10,), (9,), (11,))
HIPPUNFOLD = ((1,), (2,), (3, 4), (5, 6), (7, 8))
PEOPLE = {"1101": "aged 18", "1125": "aged 83"}
SLICES_MM = (13, 7, 0, -7, -14)


@dataclass(frozen=True)
class Result:
    """One left hippocampus, as the bundled model segments it."""

    box: Box
    outline: Image
    labels: Image
    volumes_mm3: dict[str, float]


def prepared(name: str) -> PreparedScan:
    """Prepare the template, or one of the MICCAI 2012 test scans."""
    if name == "template":
        return prepare_scan(template(), name)
    return prepare_scan(load_scan(DATA / "miccai2012" / "test" / "images" / f"{name}.nii.gz").image, name)


@cache
def result_of(name: str) -> Result:
    """Segment a scan's left hippocampus."""
    return result_in(box_of_scan(prepared(name), "L"))


def aged_template() -> Result:
    """Segment the template's left hippocampus after a simulated atrophy, with a wide temporal horn."""
    young = result_of("template")
    image = resample(young.box.crop, padded_box(6.0), order=3)
    case = Case(image.data, resample(young.outline, image.grid).data[None], frozenset())
    aged = atrophied(case, 0.8, np.random.default_rng(0), alveus_voxels=0.3)
    return result_in(replace(young.box, crop=image.with_data(aged.image)))


def result_in(box: Box) -> Result:
    """Segment the whole hippocampus in a box, and then its subfields."""
    outline = outline_of(box.crop)
    segmenter, [posteriors] = segmented([box.crop], outline, DEFAULT)
    return Result(box, outline, segmenter.subfield_map(posteriors.values), posteriors.volumes_mm3)


def overlap(labels: Image, subiculum: int, other: Image, others_subiculum: int) -> str:
    """Give the Dice of two subicula in the template's space, on the second's grid."""
    found = resample(labels, other.grid, order=0).data == subiculum
    return f"{dice(found, other.data == others_subiculum):.3f}"


def references() -> dict[str, tuple[Image, tuple]]:
    """Read the two other labellings of the template, with the values of each subfield."""
    return {
        "the source labels": (load_labels(next((DATA / "subfields").glob("*hemi-L*"))), HIPPUNFOLD),
        "CoBrALab's labels": (load_labels(DATA / "cobra" / "mni2009a_sym_dseg.nii.gz"), COBRA),
    }


def proportions() -> list[list[str]]:
    """Give each subfield's percentage of their sum."""
    sizes = {
        title: [np.isin(labels.data, values).sum() for values in subfields]
        for title, (labels, subfields) in references().items()
    }
    for name, title in {"template": "the template", **PEOPLE}.items():
        sizes[f"`mesh`, {title}"] = [result_of(name).volumes_mm3[subfield] for subfield in ATLAS.subfields]
    return [[title, *(f"{100 * size / sum(found):.0f}" for size in found)] for title, found in sizes.items()]


def overlaps() -> list[list[str]]:
    """Compare the subiculum of each labelling of the template."""
    source, cobra = ((labels, subfields[0][0]) for labels, subfields in references().values())
    result = result_of("template")
    ours = (
        result.labels.moved(np.linalg.inv(result.box.box_from_scan)),
        ATLAS.subfields.index("subiculum") + 1,
    )
    return [
        ["the source labels", overlap(*source, *cobra), "n/a"],
        ["`mesh`", overlap(*ours, *cobra), overlap(*ours, *source)],
    ]


def draw(results: dict[str, Result], path: Path) -> None:
    """Draw the subfields and the whole segmentation over coronal slices, one row for each result."""
    table = ATLAS.color_table()
    colors = ListedColormap([label["color"] for label in table])
    figure = Figure(figsize=(11, 4.1), layout="constrained")
    for name, panels in zip(results, figure.subplots(len(results), len(SLICES_MM)), strict=True):
        result = results[name]
        for axes, y_mm in zip(panels, SLICES_MM, strict=True):
            grid = Grid.spanning((-17, y_mm, -14), (21, y_mm, 14), 0.25)
            scan = resample(result.box.crop, grid, order=3).data[:, 0].T
            labels = np.ma.masked_equal(resample(result.labels, grid, order=0).data[:, 0].T, 0)
            axes.imshow(scan, cmap="gray", vmin=0.1, vmax=1.15, origin="lower")
            limits = {"vmin": 0.5, "vmax": len(table) + 0.5}
            axes.imshow(labels, cmap=colors, alpha=0.45, origin="lower", interpolation="nearest", **limits)
            axes.contour(resample(result.outline, grid).data[:, 0].T, [0.5], colors="white", linewidths=0.7)
            axes.set(xticks=[], yticks=[], title=f"y = {y_mm} mm")
        panels[0].set_ylabel(name)
    patches = [Patch(color=label["color"], label=label["name"]) for label in table]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(table), frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    """Write the table and the pictures."""
    publish("proportions", ("% of a left hippocampus", *ATLAS.subfields), cached("proportions", proportions))
    header = ("the template's subiculum by", "Dice with CoBrALab's", "with the source labels")
    publish("subiculum", header, cached("subiculum", overlaps))
    # The licence of the real scans keeps them out of the manual.
    draw({title: result_of(name) for name, title in PEOPLE.items()}, CACHE / "subfields.png")
    pictured = {"the template": result_of("template"), "simulated atrophy": aged_template()}
    draw(pictured, ROOT / "benchmarks" / "segmentation" / "subfields.png")


if __name__ == "__main__":
    main()
