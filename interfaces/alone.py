"""Stages 3 to 7 on files, for each visit as if it were the person's only one.

Each visit is located and measured in a box of its own. Only the finished maps are moved into the shared one.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.arrays import Array
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings
from longhippo.core.image import Image, resample, transform_points
from longhippo.interfaces.align import align
from longhippo.interfaces.locate import locate
from longhippo.interfaces.outline import Outline, outline
from longhippo.interfaces.stage import Needs, Stage
from longhippo.interfaces.subfields import Subfields, SubfieldsOutputs, rounded, subfields
from longhippo.io.files import read_findings, read_image, read_json, write_findings, write_image, write_json
from longhippo.preprocess.locate import padded_box
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.segment import T2_USED, majority_labels, posterior_grid

_UNFILTERED = "The temporal filter was skipped: each visit is segmented alone."
_MIXED_CHANNELS = "Only some visits' subfields used a T2w, which can look like change in the mesh volumes."


class OutlineAloneOutputs(TypedDict):
    """What `OutlineAlone` hands on; its docstring describes each output."""

    outlines: list[Path]
    mean_outline: Path
    template_warp: Path
    boxes: list[dict[str, Any]]
    findings: Path


def outline_alone(
    *,
    prepared: list[Path],
    poses: list[Path],
    location: Path,
    t2: list[Path | None] | None = None,
    edits: list[Path | None] | None = None,
    hemi: Literal["L", "R"] = "L",
    model: Path | None = None,
    settings: OutlineSettings,
    backend: Backend = "cpu",
    out_dir: Path,
) -> OutlineAloneOutputs:
    """Segment one hippocampus at each visit alone. An edit corrects its own visit only."""
    shared_from_scan = np.array(read_json(location)["box_from_scan"][hemi])
    boxes = []
    shares = []
    warps = []
    findings = []
    for visit, image in enumerate(prepared):
        folder = out_dir / f"visit-{visit}"
        box = _own_box(image, poses[visit], t2[visit] if t2 else None, hemi, folder)
        found = outline(
            images=[box["image"]],
            model=model,
            settings=settings,
            backend=backend,
            edits=[edits[visit]] if edits else None,
            location=box["location"],
            hemi=hemi,
            out_dir=folder,
        )
        own_from_scan = np.array(read_json(box["location"])["box_from_scan"][hemi][0])
        shared_from_own = shared_from_scan[visit] @ np.linalg.inv(own_from_scan)
        move = write_json(folder / "move.json", {"shared_from_own": shared_from_own})
        boxes.append(box | {"outline": found["mean_outline"], "move": move})
        shares.append(read_image(found["outlines"][0]).moved(shared_from_own))
        warp = read_image(found["template_warp"])
        warps.append(transform_points(shared_from_own, warp.data))
        findings.append(read_findings(found["findings"]))
    grid = padded_box(4.0)
    mean = Image(np.mean([resample(share, grid).data for share in shares], axis=0), grid.affine)
    mean_warp = warp.with_data(np.mean(warps, axis=0).astype(np.float32))
    return OutlineAloneOutputs(
        outlines=[write_image(out_dir / f"outline-{n}.nii", share) for n, share in enumerate(shares)],
        mean_outline=write_image(out_dir / "mean-outline.nii", mean),
        template_warp=write_image(out_dir / "template-warp.nii", mean_warp),
        boxes=boxes,
        findings=write_findings(out_dir / "findings.json", _joined(findings) + Findings(notes=[_UNFILTERED])),
    )


def _own_box(image: Path, pose: Path, t2: Path | None, hemi: str, folder: Path) -> dict[str, Any]:
    alignment = align(images=[image], poses=[pose], out_dir=folder)["alignment"]
    located = locate(images=[image], alignment=alignment, t2=[t2], out_dir=folder)
    return {
        "image": located["left" if hemi == "L" else "right"][0],
        "t2": located["left_t2" if hemi == "L" else "right_t2"][0],
        "location": located["location"],
    }


def _joined(visits: Sequence[Findings]) -> Findings:
    """Join the findings of stages that each saw one visit, and number them."""
    joined = Findings()
    for visit, found in enumerate(visits):
        joined += Findings(
            [replace(volume, visit=visit) for volume in found.volumes],
            [replace(measure, visit=visit) for measure in found.measures],
            found.notes,
        )
    return joined


def subfields_alone(
    *,
    boxes: list[dict[str, Any]],
    mean_outline: Path,
    model: Path | None = None,
    settings: MeshSettings,
    backend: Backend = "cpu",
    out_dir: Path,
) -> SubfieldsOutputs:
    """Segment the subfields at each visit alone. Volumes are taken before the maps get one voxel layout."""
    grid = posterior_grid(load_mesh(model), read_image(mean_outline))

    def shared(path: Path, shared_from_own: Array, order: int = 0) -> Image:
        return resample(read_image(path).moved(shared_from_own), grid, order)

    labels = []
    posteriors = []
    regions = []
    findings = []
    for visit, box in enumerate(boxes):
        found = subfields(
            images=[box["image"]],
            mean_outline=box["outline"],
            t2=[box["t2"]],
            model=model,
            settings=settings,
            backend=backend,
            out_dir=out_dir / f"visit-{visit}",
        )
        move = np.array(read_json(box["move"])["shared_from_own"])
        labels.append(write_image(out_dir / f"labels-{visit}.nii.gz", shared(found["labels"][0], move)))
        for path in found["posteriors"]:
            image = rounded(shared(path, move, 1))
            posteriors.append(write_image(out_dir / f"posteriors-{visit}.nii.gz", image))
        regions.append(shared(found["regions"], move))
        findings.append(read_findings(found["findings"]))
    mixed = len({T2_USED in own.notes for own in findings}) > 1
    joined = _joined(findings) + Findings(notes=[_MIXED_CHANNELS] if mixed else [])
    return SubfieldsOutputs(
        labels=labels,
        regions=write_image(out_dir / "regions.nii.gz", majority_labels(regions)),
        first_regions=write_image(out_dir / "first-regions.nii.gz", regions[0]),
        table=found["table"],
        posteriors=posteriors,
        findings=write_findings(out_dir / "findings.json", joined),
    )


class OutlineAlone(Stage, function=outline_alone):
    """Segment one hippocampus at every visit, from that visit's scan alone.

    Parameters
    ----------
    settings : the [outline] table of the settings
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    hemi : the side, "L" or "R"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    prepared : each visit's prepared scan, from `Prepare`
    poses : each visit's pose, from `Prepare`
    location : the ROIs' transforms, from `Locate`; they only say where the results are put
    t2 : optional: each visit's T2w, from `Coregister`
    edits : optional: for each visit, a label map corrected by hand on the raw scan's grid, or None

    Outputs
    -------
    outlines : for each visit, the partial volume of hippocampus in each voxel
    mean_outline : the same in the mean of the visits
    template_warp : where each voxel of the template's ROI lies in this person's, in mm
    boxes : each visit's own ROI and segmentation, for `SubfieldsAlone`
    findings : volumes, quality measures and notes (JSON)
    """

    needs = replace(Outline.needs, seconds_per_visit=8, gb_per_megavoxel=0.01)


class SubfieldsAlone(Stage, function=subfields_alone):
    """Segment one side's subfields at each visit alone (the cross-sectional mode of Iglesias 2016).

    Parameters
    ----------
    settings : the [mesh] table of the settings
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    boxes : each visit's own ROI and segmentation, from `OutlineAlone`
    mean_outline : their mean, from `OutlineAlone`

    Outputs
    -------
    labels : each visit's label map of the subfields
    regions : the label map of the person's own atlas, for `Atrophy`
    first_regions : the same regions, as found at the first visit
    table : the names and colours of the labels, and the labels of each region (JSON)
    posteriors : each visit's 4D probabilities; empty unless `mesh.posteriors` is set
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Subfields.needs

    @classmethod
    def needs_with(cls, settings: MeshSettings, visits: int) -> Needs:
        """Allow for placing the atlas at every visit."""
        needs = Subfields.needs_with(settings, visits)
        return replace(needs, seconds_per_visit=1.5 * needs.seconds_per_visit)
