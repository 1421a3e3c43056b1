"""One workflow for each stage. Its inputnode and outputnode hold the inputs and outputs of its interface.

Each takes the options `settings` (a preset's name, a TOML file or a `Settings`), `model`, `backend`,
`num_threads` and `size`. Lists run over a person's visits, in order of time.
"""

from pathlib import Path
from typing import Any

from nipype import Workflow

from longhippo import interfaces
from longhippo.workflows.wiring import loaded, stage_wf


def init_prepare_wf(
    *, name: str = "prepare_wf", cache_dir: str | Path | None = None, **options: Any
) -> Workflow:
    """Build a workflow that runs `Prepare` on each visit.

    Parameters
    ----------
    name : the workflow's name
    cache_dir : a folder that keeps each scan's pose and bias field, by content, for later runs
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    scans : for each visit, the list of its T1w runs

    Outputs
    -------
    image : each visit's bias-corrected scan, with white matter scaled to 1
    pose : each visit's affine transform `scan_from_template` (JSON)
    findings : each visit's volumes, quality measures and notes (JSON)
    """
    fixed = {"cache_dir": cache_dir, "weigh_runs": loaded(options.get("settings")).harmonise.enabled}
    return stage_wf(interfaces.Prepare, name, fixed, per_visit=True, **options)


def init_coregister_wf(*, name: str = "coregister_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Coregister` on each visit, to register its T2w to its T1w.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    t2w : each visit's T2w, or None
    image : each visit's prepared scan, from `Prepare`
    pose : each visit's pose, from `Prepare`

    Outputs
    -------
    t2 : each visit's T2w in the T1w's scanner space; None if it is absent or does not fit
    findings : each visit's volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Coregister, name, per_visit=True, **options)


def init_align_wf(*, name: str = "align_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Align`, to register a person's visits to their mean space.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : each visit's prepared scan, from `Prepare`
    poses : each visit's pose, from `Prepare`

    Outputs
    -------
    alignment : each visit's `scan_from_subject`, `subject_from_template`, and each side's stretches (JSON)
    findings : volumes, quality measures and notes (JSON)
    """
    settings = loaded(options.get("settings"))
    fixed = {"correct_scaling": settings.dbm.correct_scaling, "undistort": settings.harmonise.undistorts}
    return stage_wf(interfaces.Align, name, fixed, **options)


def init_locate_wf(*, name: str = "locate_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Locate`, to crop an ROI around each hippocampus.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : each visit's prepared scan, from `Prepare`
    alignment : the transforms, from `Align`
    t2 : optional: each visit's T2w, from `Coregister`

    Outputs
    -------
    left : the left ROI at each visit, in box space
    right : the right ROI at each visit, mirrored to look like a left one
    left_t2 : the left ROI of each T2w, or None
    right_t2 : the right ROI of each T2w, or None
    location : `box_from_scan` of each side and visit (JSON)
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Locate, name, **options)


def init_harmonise_wf(*, name: str = "harmonise_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Harmonise`, to make one side's visits comparable.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's ROI at each visit, in any order

    Outputs
    -------
    images : the harmonised ROIs; the same files if there is one visit, or the settings turn this off
    findings : what was harmonised, and each visit's noise and motion (JSON)
    """
    return stage_wf(interfaces.Harmonise, name, **options)


def init_filter_wf(*, name: str = "filter_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `FilterVisits`, to filter one side's visits over time.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's ROI at each visit, in order of time
    years : the visits' times; None if they are unknown

    Outputs
    -------
    images : the filtered ROIs; the same files if the filter was skipped, as with under three visits
    weights : for each visit, how far the filter trusted its fit, from 0 to 1
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.FilterVisits, name, {"ordered": True}, **options)


def init_outline_wf(*, name: str = "outline_wf", hemi: str = "L", **options: Any) -> Workflow:
    """Build a workflow that runs `Outline`, to segment one hippocampus at every visit.

    Parameters
    ----------
    name : the workflow's name
    hemi : the side, "L" or "R"
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's ROI at each visit, from `Locate` or a later stage
    edits : optional: for each visit, a label map corrected by hand on the raw scan's grid, or None
    location : the ROIs' transforms, from `Locate`; needed for `edits`

    Outputs
    -------
    outlines : for each visit, the partial volume of hippocampus in each voxel
    mean_outline : the same in the mean of the visits
    template_warp : where each voxel of the template's ROI lies in this person's, in mm
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Outline, name, {"hemi": hemi}, **options)


def init_outline_alone_wf(*, name: str = "outline_alone_wf", hemi: str = "L", **options: Any) -> Workflow:
    """Build a workflow that runs `OutlineAlone`, to segment each visit from its own scan alone.

    Parameters
    ----------
    name : the workflow's name
    hemi : the side, "L" or "R"
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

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
    return stage_wf(interfaces.OutlineAlone, name, {"hemi": hemi}, **options)


def init_gdiseg_wf(*, name: str = "gdiseg_wf", hemi: str = "L", **options: Any) -> Workflow:
    """Build a workflow that runs `Gdiseg`, to measure one hippocampus as Chincarini 2016 did.

    Parameters
    ----------
    name : the workflow's name
    hemi : the side, "L" or "R"
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's ROI at each visit, in order of time
    prepared : each visit's prepared scan, from `Prepare`
    poses : each visit's pose, from `Prepare`
    years : the visits' times; None if they are unknown

    Outputs
    -------
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Gdiseg, name, {"hemi": hemi}, **options)


def init_mesh_wf(*, name: str = "mesh_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Subfields`, to segment one side's subfields at all visits at once.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's ROI at each visit, from `Locate` or a later stage
    mean_outline : the whole hippocampus in the mean of the visits, from `Outline`
    outlines : optional: the same at each visit, which the mesh is checked against
    t2 : optional: the same ROIs of the T2w, from `Locate`

    Outputs
    -------
    labels : each visit's label map of the subfields
    regions : the label map of the person's own atlas, for `Atrophy`
    first_regions : the same regions, as found at the first visit
    table : the names and colours of the labels, and the labels of each region (JSON)
    posteriors : each visit's 4D probabilities; empty unless `mesh.posteriors` is set
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Subfields, name, {"dbm": loaded(options.get("settings")).dbm}, **options)


def init_mesh_alone_wf(*, name: str = "mesh_alone_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `SubfieldsAlone`, to segment the subfields of each visit alone.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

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
    return stage_wf(interfaces.SubfieldsAlone, name, **options)


def init_dbm_wf(*, name: str = "dbm_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Atrophy`, to measure change by deformation-based morphometry.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's unfiltered ROI at each visit, in order of time
    years : the visits' times; None if they are unknown
    regions : the regions from `Subfields`, or any segmentation or label map in the ROIs' space
    table : optional: the regions' names, from `Subfields`
    t2 : optional: the same ROIs of the T2w, from `Locate`

    Outputs
    -------
    jacobian : the log volume ratio from the first visit to the last; None if there is one visit
    findings : volumes, quality measures and notes (JSON)
    """
    # The joint fit has no GPU kernels, so its job must not wait for a GPU.
    joint = loaded(options.get("settings")).dbm.chosen_engine == "joint"
    return stage_wf(interfaces.Atrophy, name, {"backend": "cpu"} if joint else {}, **options)


def init_neighbours_wf(*, name: str = "neighbours_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Neighbours`, for the amygdala, temporal horn and parahippocampal gyrus.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    images : one side's unfiltered ROI at each visit, in order of time
    outlines : the partial volume of the hippocampus at each visit, from `Outline`
    regions : optional: the regions from `Subfields`, which the neighbours then leave out too

    Outputs
    -------
    shares : for each visit, the partial volumes of the neighbours, one channel each
    findings : volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Neighbours, name, **options)


def init_report_wf(
    *, name: str = "report_wf", output_dir: str | Path | None = None, **options: Any
) -> Workflow:
    """Build a workflow that runs `Report`, to write one person's derivatives.

    Parameters
    ----------
    name : the workflow's name
    output_dir : the derivatives folder; None is one in the node's folder
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    person : who was scanned when: a `longhippo.study.Person`
    bids_root : the folder that the sources are named relative to
    visit_findings : each visit's findings, from `Prepare`
    t2_findings : optional: each visit's findings, from `Coregister`
    person_findings : the findings of `Align` and `Locate`
    location : the ROIs' transforms, from `Locate`
    left : the left side's files by name: crops, outlines, template_warp, labels, table, posteriors, weights,
        jacobian and findings
    right : the same of the right side

    Outputs
    -------
    files : all files that were written
    """
    return stage_wf(interfaces.Report, name, {"output": output_dir}, **options)


def init_adopt_wf(*, name: str = "adopt_wf", **options: Any) -> Workflow:
    """Build a workflow that runs `Adopt` on each visit, for scans that were preprocessed elsewhere.

    Parameters
    ----------
    name : the workflow's name
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    scan : each visit's T1w, bias corrected and in its native space

    Outputs
    -------
    image : each visit's scan, with white matter scaled to 1
    pose : each visit's affine transform `scan_from_template` (JSON)
    findings : each visit's volumes, quality measures and notes (JSON)
    """
    return stage_wf(interfaces.Adopt, name, per_visit=True, **options)


def init_place_labels_wf(*, name: str = "place_labels_wf", hemi: str = "L", **options: Any) -> Workflow:
    """Build a workflow that runs `PlaceLabels`, for a segmentation that was made elsewhere.

    Parameters
    ----------
    name : the workflow's name
    hemi : the side, "L" or "R"
    **options : `settings`, `model`, `backend` and `num_threads`, as for `init_participant_wf`

    Inputs
    ------
    labels : for each visit, a label map that lies over its scan, or None
    values : the labels that together are this side's hippocampus
    location : the ROIs' transforms, from `Locate`

    Outputs
    -------
    mean_outline : the partial volume of hippocampus, for `Subfields` or as the regions of `Atrophy`
    """
    return stage_wf(interfaces.PlaceLabels, name, {"hemi": hemi}, **options)
