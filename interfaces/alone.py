"""Stages 6 and 7 on files, for each visit as if it were the person's only one.

Each visit is measured in a box of its own. Only the finished maps are moved into the shared one.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.backends import Backend
from longhippo.interfaces.outline import Outline, OutlineOutputs, read_edit, write_outlines
from longhippo.interfaces.prepare import read_prepared
from longhippo.interfaces.stage import Needs, Stage
from longhippo.interfaces.subfields import Subfields, SubfieldsOutputs, write_subfields
from longhippo.io.files import read_image, read_json, write_image, write_json
from longhippo.preprocess.locate import crop
from longhippo.preprocess.single import box_of_scan
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.segment import posterior_grid
from longhippo.segmentation.mesh.subfields import on_shared_grid, segment_subfields
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.measure import in_shared_box, measure_hippocampus


class OutlineAloneOutputs(OutlineOutputs):
    """What `OutlineAlone` hands on; its docstring describes each output."""

    boxes: list[dict[str, Any]]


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
    atlases = load_atlases(model, settings.prior)
    visits = []
    moves = []
    boxes = []
    for visit, (image, pose) in enumerate(zip(prepared, poses, strict=True)):
        box = box_of_scan(read_prepared(image, pose), hemi)
        edit = edits[visit] if edits else None
        masks = {0: read_edit(edit, hemi, box.box_from_scan)} if edit else {}
        visits.append(measure_hippocampus([box.crop], masks, atlases, settings, backend))
        moves.append(shared_from_scan[visit] @ np.linalg.inv(box.box_from_scan))
        t2w = t2[visit] if t2 else None
        folder = out_dir / f"visit-{visit}"
        files = {
            "image": write_image(folder / "t1.nii", box.crop),
            "t2": t2w and write_image(folder / "t2.nii", crop(read_image(t2w), box.box_from_scan)),
            "outline": write_image(folder / "outline.nii", visits[-1].mean),
            "move": write_json(folder / "move.json", {"shared_from_own": moves[-1]}),
        }
        boxes.append(files)
    return OutlineAloneOutputs(**write_outlines(in_shared_box(visits, moves), out_dir), boxes=boxes)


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
    atlas = load_mesh(model)
    visits = []
    for box in boxes:
        t2 = [read_image(box["t2"])] if box["t2"] else []
        outline = read_image(box["outline"])
        visits.append(
            segment_subfields(atlas, [read_image(box["image"])], t2, outline, [], settings, backend)
        )
    moves = [np.array(read_json(box["move"])["shared_from_own"]) for box in boxes]
    grid = posterior_grid(atlas, read_image(mean_outline))
    return write_subfields(on_shared_grid(visits, moves, grid), atlas, out_dir)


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
    automatic_outlines, automatic_mean : as from `Outline`, but no edit is kept apart here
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
