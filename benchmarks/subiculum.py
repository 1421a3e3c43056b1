"""The subiculum against an independent labelling of the template, and a picture of the subfields."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.harness import DATA, ROOT, cached, publish
from benchmarks.subfields import ATLAS, DEFAULT, outline_of, segmented
from longhippo.image import Grid, Image, resample
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.mesh.atlas import WHOLE
from longhippo.preprocess.prepare import PreparedScan, prepare_scan
from longhippo.preprocess.single import Box, box_of_scan
from longhippo.preprocess.template import template
from longhippo.stats.overlap import dice

COBRA_SUBICULUM = 8
HIPPUNFOLD_SUBICULUM = 1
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
    box = box_of_scan(prepared(name), "L")
    outline = outline_of(box.crop)
    segmenter, [posteriors] = segmented([box.crop], outline, DEFAULT)
    return Result(box, outline, segmenter.subfield_map(posteriors.values), posteriors.volumes_mm3)


def cobra_dice(labels: Image, subiculum: int) -> str:
    """Compare a subiculum in the template's space with CoBrA's."""
    cobra = load_labels(DATA / "cobra" / "mni2009a_sym_dseg.nii.gz")
    return (
        f"{dice(resample(labels, cobra.grid, order=0).data == subiculum, cobra.data == COBRA_SUBICULUM):.3f}"
    )


def row(title: str, overlap: str, subiculum_mm3: float, whole_mm3: float) -> list[str]:
    """Format one row of the table."""
    return [title, overlap, f"{subiculum_mm3:.0f}", f"{100 * subiculum_mm3 / whole_mm3:.1f}"]


def rows() -> list[list[str]]:
    """Measure the subiculum in the source labels, on the template and in two people."""
    source = load_labels(next((DATA / "subfields").glob("*hemi-L*")))
    sizes_mm3 = np.bincount(source.data.ravel()) * source.grid.voxel_mm3
    overlap = cobra_dice(source, HIPPUNFOLD_SUBICULUM)
    found = [row("the source labels", overlap, sizes_mm3[HIPPUNFOLD_SUBICULUM], sizes_mm3[1:].sum())]
    for name, title in {"template": "the template", **PEOPLE}.items():
        result = result_of(name)
        labels = result.labels.moved(np.linalg.inv(result.box.box_from_scan))
        overlap = cobra_dice(labels, ATLAS.subfields.index("subiculum") + 1) if name == "template" else "n/a"
        found.append(
            row(f"`mesh`, {title}", overlap, result.volumes_mm3["subiculum"], result.volumes_mm3[WHOLE])
        )
    return found


def draw() -> None:
    """Draw the subfields and the whole segmentation over coronal slices of each person."""
    table = ATLAS.color_table()
    colors = ListedColormap([label["color"] for label in table])
    figure = Figure(figsize=(11, 4.1), layout="constrained")
    for name, panels in zip(PEOPLE, figure.subplots(len(PEOPLE), len(SLICES_MM)), strict=True):
        result = result_of(name)
        for axes, y_mm in zip(panels, SLICES_MM, strict=True):
            grid = Grid.spanning((-17, y_mm, -14), (21, y_mm, 14), 0.25)
            scan = resample(result.box.crop, grid, order=3).data[:, 0].T
            labels = np.ma.masked_equal(resample(result.labels, grid, order=0).data[:, 0].T, 0)
            axes.imshow(scan, cmap="gray", vmin=0.1, vmax=1.15, origin="lower")
            limits = {"vmin": 0.5, "vmax": len(table) + 0.5}
            axes.imshow(labels, cmap=colors, alpha=0.45, origin="lower", interpolation="nearest", **limits)
            axes.contour(resample(result.outline, grid).data[:, 0].T, [0.5], colors="white", linewidths=0.7)
            axes.set(xticks=[], yticks=[], title=f"y = {y_mm} mm")
        panels[0].set_ylabel(PEOPLE[name])
    patches = [Patch(color=label["color"], label=label["name"]) for label in table]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(table), frameon=False)
    figure.savefig(ROOT / "docs" / "subfields.jpg", dpi=100, pil_kwargs={"quality": 88})


def main() -> None:
    """Write the table and the picture."""
    header = ("left hippocampus", "Dice with CoBrA", "subiculum, mm³", "share of the hippocampus, %")
    publish("subiculum", header, cached("subiculum", rows))
    draw()


if __name__ == "__main__":
    main()
