"""The workflows that start from one person's raw scans: compositions of the stages' workflows.

Their inputnode takes `t1w`, in order of time, and optionally `years`, `t2w`, `participant` and `sessions`.
Labels that are not given come from BIDS file names. `settings` is a preset's name, a TOML file or a
`Settings`. Outputs that start with ``left_`` have a ``right_`` twin, and images lie in box space.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from longhippo.configs.settings import settings_of_person
from longhippo.core.backends import Backend
from longhippo.interfaces.visits import Visits
from longhippo.io.images.nifti import stored_grid
from longhippo.study import Person
from longhippo.workflows import stages
from longhippo.workflows.wiring import Config, Output, Size, add, finish, identity, loaded

SIDES = {"left": "L", "right": "R"}
Parts = dict[str, dict[str, Any]]


def init_participant_wf(
    *,
    name: str = "participant_wf",
    output_dir: str | Path | None = None,
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    person: Person | None = None,
    bids_root: str | Path | None = None,
    cache_dir: str | Path | None = None,
) -> Workflow:
    """Build the workflow of all stages for one person, as the command line runs it.

    Parameters
    ----------
    name : the workflow's name
    output_dir : the derivatives folder; None is one in the report node's folder
    settings : a preset's name, a TOML file or a `Settings`; None is the defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads of one node
    person : a person as read from a BIDS data set, who takes the place of the inputs
    bids_root : that data set, which the sources are named relative to
    cache_dir : a folder that keeps each scan's pose and bias field, by content, for later runs

    Inputs
    ------
    t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
    years : optional: the visits' times
    t2w : optional: for each visit, a T2w or None
    participant : optional: the person's label; by default, that in the BIDS file names
    sessions : optional: the visits' labels; by default, those in the BIDS file names

    Outputs
    -------
    files : all derivatives that were written
    """
    settings = settings_of_person(loaded(settings))
    size = size_of(person) if person else Size()
    options = _options(settings, model, backend, num_threads)
    options["size"] = size
    known = {"person": person, "bids_root": bids_root, "output": output_dir}
    workflow = Workflow(name)
    parts = _add_stages(workflow, options, known, cache_dir)
    report = add(
        workflow,
        stages.init_report_wf(output_dir=output_dir, **options),
        person=parts["visits"]["person"],
        bids_root=parts["visits"]["bids_root"],
        visit_findings=parts["prepare"]["findings"],
        t2_findings=parts.get("coregister", {}).get("findings"),
        person_findings=[parts["align"]["findings"], parts["locate"]["findings"]],
        location=parts["locate"]["location"],
        left=parts["left"],
        right=parts["right"],
    )
    return finish(workflow, report)


def size_of(person: Person) -> Size:
    """Read how many visits a person has, and how large their largest scan is."""
    scans = [path for visit in person.visits for path in (*visit.t1w, visit.t2w) if path]
    return Size(len(person.visits), max(math.prod(stored_grid(path).shape) for path in scans) / 1e6)


def _options(settings: Config, model: str | Path | None, backend: Backend, threads: int) -> dict[str, Any]:
    settings = loaded(settings)
    settings = replace(settings, filter=replace(settings.filter, enabled=bool(settings.filter.enabled)))
    return {"settings": settings, "model": model, "backend": backend, "num_threads": threads}


def _add_stages(
    workflow: Workflow, options: dict[str, Any], known: dict[str, Any], cache_dir: str | Path | None = None
) -> Parts:
    """Add every stage but the report, and return the outputs of each. `known` are inputs of `Visits`."""
    settings = options["settings"]
    person = known.get("person")
    inputs = add(workflow, identity("inputnode", ["t1w", "years", "t2w", "participant", "sessions"]))
    described = Visits(**{key: value for key, value in known.items() if value})
    visits = add(workflow, Node(described, name="visits", run_without_submitting=True, n_procs=1), **inputs)
    prepare = add(workflow, stages.init_prepare_wf(cache_dir=cache_dir, **options), scans=visits["scans"])
    image = prepare["image"]
    pose = prepare["pose"]
    parts = {"visits": visits, "prepare": prepare}
    has_t2 = person is None or any(visit.t2w for visit in person.visits)
    if has_t2 and (settings.mesh.use_t2 or settings.dbm.modality == "t2"):
        coregister = stages.init_coregister_wf(**options)
        parts["coregister"] = add(workflow, coregister, t2w=visits["t2w"], image=image, pose=pose)
    parts["align"] = add(workflow, stages.init_align_wf(**options), images=image, poses=pose)
    parts["locate"] = add(
        workflow,
        stages.init_locate_wf(**options),
        images=image,
        alignment=parts["align"]["alignment"],
        t2=parts.get("coregister", {}).get("t2"),
    )
    for side in SIDES:
        parts[side] = _add_side(workflow, parts, side, options, ordered=person is None or person.ordered)
    return parts


def _add_side(
    workflow: Workflow, parts: Parts, side: str, options: dict[str, Any], ordered: bool
) -> dict[str, Any]:
    """Add the stages of one hippocampus, and return what the report reads of it.

    The stages that need the visits' order are left out without one.
    """
    files: dict[str, Any] = {"findings": [], "weights": [], "jacobian": None}

    def stage(name: str, builder: Any, /, **inputs: Any) -> dict[str, Output]:
        part = builder(name=f"{name}_{side}_wf", **options)
        outputs = parts[f"{name}_{side}"] = add(workflow, part, **inputs)
        files["findings"].append(outputs["findings"])
        return outputs

    crops = parts["locate"][side]
    t2 = parts["locate"][f"{side}_t2"]
    years = parts["visits"]["years"]
    files["crops"] = crops
    if options["settings"].harmonise.enabled:
        crops = stage("harmonise", stages.init_harmonise_wf, images=crops)["images"]
    images = crops
    settings = options["settings"]
    heads = {"prepared": parts["prepare"]["image"], "poses": parts["prepare"]["pose"]}
    if ordered and not settings.outlines_each_visit_alone:
        filtered = stage("filter", stages.init_filter_wf, images=crops, years=years)
        images = filtered["images"]
        files["weights"] = filtered["weights"]
    edits = {"edits": parts["visits"]["edits"], "location": parts["locate"]["location"]}
    if settings.outlines_each_visit_alone:
        builder = partial(stages.init_outline_alone_wf, hemi=SIDES[side])
        outline = stage("outline", builder, t2=parts.get("coregister", {}).get("t2"), **heads, **edits)
    else:
        outline = stage("outline", partial(stages.init_outline_wf, hemi=SIDES[side]), images=images, **edits)
    files |= {key: outline[key] for key in ("outlines", "template_warp")}
    if settings.mesh.mode == "cross-sectional":
        start = {key: outline[key] for key in ("mean_outline", "boxes")}
        mesh = stage("subfields", stages.init_mesh_alone_wf, **start)
    else:
        start = {key: outline[key] for key in ("mean_outline", "outlines")}
        mesh = stage("subfields", stages.init_mesh_wf, images=images, t2=t2, **start)
    files |= {key: mesh[key] for key in ("labels", "table", "posteriors")}
    if ordered:
        drawn = "first_regions" if settings.dbm.regions_on == "first" else "regions"
        regions = {"regions": mesh[drawn], "table": mesh["table"]}
        atrophy = stage("atrophy", stages.init_dbm_wf, images=crops, t2=t2, years=years, **regions)
        files["jacobian"] = atrophy["jacobian"]
    if settings.neighbours.enabled:
        # Their findings go to tables of their own, so they are kept apart from the hippocampus's.
        part = stages.init_neighbours_wf(name=f"neighbours_{side}_wf", **options)
        neighbours = add(workflow, part, images=crops, outlines=outline["outlines"], regions=mesh["regions"])
        files["neighbours"] = neighbours["shares"]
        files["neighbour_findings"] = neighbours["findings"]
    if ordered and options["settings"].gdiseg.enabled:
        stage("gdiseg", partial(stages.init_gdiseg_wf, hemi=SIDES[side]), images=crops, years=years, **heads)
    return files


def _up_to(stage: str, fields: tuple[str, ...], name: str, options: dict[str, Any]) -> Workflow:
    workflow = Workflow(name)
    parts = _add_stages(workflow, options, known={})
    outputs = {f"{side}_{key}": parts[f"{stage}_{side}"][key] for side in SIDES for key in fields}
    return finish(workflow, outputs | {"location": parts["locate"]["location"]})


def init_temporal_filter_wf(
    *,
    name: str = "temporal_filter_wf",
    settings: Config = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to ROIs that are filtered over time (Roy 2016).

    Parameters
    ----------
    name : the workflow's name
    settings : a preset's name, a TOML file or a `Settings`; None is the defaults
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads of one node

    Inputs
    ------
    t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
    years : optional: the visits' times
    t2w : optional: for each visit, a T2w or None
    participant : optional: the person's label; by default, that in the BIDS file names
    sessions : optional: the visits' labels; by default, those in the BIDS file names

    Outputs
    -------
    left_images, right_images : the filtered ROI at each visit
    left_weights, right_weights : for each visit, how far the filter trusted its fit, from 0 to 1
    location : `box_from_scan` of each side and visit (JSON)
    """
    settings = loaded(settings)
    # Nothing is segmented here, so the settings that keep visits apart do not apply.
    enabled = replace(
        settings,
        filter=replace(settings.filter, enabled=True),
        outline=replace(settings.outline, shared_prior=True),
        mesh=replace(settings.mesh, mode="longitudinal"),
    )
    return _up_to("filter", ("images", "weights"), name, _options(enabled, None, backend, num_threads))


def init_olm_acm_wf(
    *,
    name: str = "olm_acm_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to a segmentation of the whole hippocampus at each visit.

    Parameters
    ----------
    name : the workflow's name
    settings : a preset's name, a TOML file or a `Settings`; None is the defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads of one node

    Inputs
    ------
    t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
    years : optional: the visits' times
    t2w : optional: for each visit, a T2w or None
    participant : optional: the person's label; by default, that in the BIDS file names
    sessions : optional: the visits' labels; by default, those in the BIDS file names

    Outputs
    -------
    left_outlines, right_outlines : for each visit, the partial volume of hippocampus in each voxel
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    return _up_to("outline", ("outlines", "findings"), name, _options(settings, model, backend, num_threads))


def init_subfields_wf(
    *,
    name: str = "subfields_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to a segmentation of the subfields at each visit.

    Parameters
    ----------
    name : the workflow's name
    settings : a preset's name, a TOML file or a `Settings`; None is the defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads of one node

    Inputs
    ------
    t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
    years : optional: the visits' times
    t2w : optional: for each visit, a T2w or None
    participant : optional: the person's label; by default, that in the BIDS file names
    sessions : optional: the visits' labels; by default, those in the BIDS file names

    Outputs
    -------
    left_labels, right_labels : each visit's label map of the subfields
    left_table, right_table : the names and colours of the labels (JSON)
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    options = _options(settings, model, backend, num_threads)
    return _up_to("subfields", ("labels", "table", "findings"), name, options)


def init_atrophy_wf(
    *,
    name: str = "atrophy_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to each subfield's change, by deformation-based morphometry.

    Parameters
    ----------
    name : the workflow's name
    settings : a preset's name, a TOML file or a `Settings`; None is the defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads of one node

    Inputs
    ------
    t1w : one person's raw T1w scans in order of time: for each visit a file, or a list of runs
    years : optional: the visits' times
    t2w : optional: for each visit, a T2w or None
    participant : optional: the person's label; by default, that in the BIDS file names
    sessions : optional: the visits' labels; by default, those in the BIDS file names

    Outputs
    -------
    left_jacobian, right_jacobian : the log volume ratio from the first visit to the last
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    return _up_to("atrophy", ("jacobian", "findings"), name, _options(settings, model, backend, num_threads))
