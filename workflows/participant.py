"""The workflows that start from one person's raw scans: compositions of the stages' workflows.

Outputs that start with ``left_`` have a ``right_`` twin, and images lie in box space.
"""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from functools import partial
from typing import Any

from nipype import Node, Workflow

from longhippo import interfaces
from longhippo.configs.settings import settings_of_person
from longhippo.core.backends import Backend
from longhippo.core.structures import StructureSet
from longhippo.interfaces.visits import Visits
from longhippo.io.images.nifti import stored_grid
from longhippo.results.sets import further_sets
from longhippo.study import Person
from longhippo.workflows import stages
from longhippo.workflows.docstrings import from_raw_scans
from longhippo.workflows.resources import Size
from longhippo.workflows.wiring import (
    Config,
    Folder,
    Options,
    Output,
    add,
    finish,
    identity,
    loaded,
    stage_wf,
)

SIDES = {"left": "L", "right": "R"}
Parts = dict[str, dict[str, Any]]


@from_raw_scans
def init_participant_wf(
    *,
    name: str = "participant_wf",
    output_dir: Folder = None,
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
    person: Person | None = None,
    bids_root: Folder = None,
    cache_dir: Folder = None,
) -> Workflow:
    """Build the workflow of all stages for one person, as the command line runs it.

    Outputs
    -------
    files : all derivatives that were written
    """
    settings = settings_of_person(loaded(settings))
    size = size_of(person) if person else Size()
    options = replace(_options(settings, model, backend, num_threads), size=size)
    known = {"person": person, "bids_root": bids_root, "output": output_dir}
    workflow = Workflow(name)
    parts = _add_stages(workflow, options, known, cache_dir)
    report = add(
        workflow,
        stages.init_report_wf(output_dir=output_dir, **vars(options)),
        person=parts["visits"]["person"],
        bids_root=parts["visits"]["bids_root"],
        visit_findings=parts["prepare"]["findings"],
        t2_findings=parts.get("coregister", {}).get("findings"),
        person_findings=[parts["align"]["findings"], parts["locate"]["findings"]],
        location=parts["locate"]["location"],
        left=parts["left"],
        right=parts["right"],
        sets={
            structure_set.name: _add_set(workflow, parts, structure_set, options)
            for structure_set in further_sets()
            if settings.measures(structure_set.name)
        },
    )
    return finish(workflow, report)


def size_of(person: Person) -> Size:
    """Read how many visits a person has, and how large their largest scan is."""
    scans = [path for visit in person.visits for path in (*visit.t1w, visit.t2w) if path]
    return Size(len(person.visits), max(math.prod(stored_grid(path).shape) for path in scans) / 1e6)


def _options(settings: Config, model: Folder, backend: Backend, threads: int) -> Options:
    settings = loaded(settings)
    settings = replace(settings, filter=replace(settings.filter, enabled=bool(settings.filter.enabled)))
    return Options(settings, model, backend, threads)


def _add_stages(
    workflow: Workflow, options: Options, known: dict[str, Any], cache_dir: Folder = None
) -> Parts:
    """Add every stage but the report, and return the outputs of each. `known` are inputs of `Visits`."""
    settings = options.settings
    person = known.get("person")
    inputs = add(workflow, identity("inputnode", ["t1w", "years", "t2w", "participant", "sessions"]))
    described = Visits(**{key: value for key, value in known.items() if value})
    visits = add(workflow, Node(described, name="visits", run_without_submitting=True, n_procs=1), **inputs)
    prepare = add(
        workflow, stages.init_prepare_wf(cache_dir=cache_dir, **vars(options)), scans=visits["scans"]
    )
    image = prepare["image"]
    pose = prepare["pose"]
    parts = {"visits": visits, "prepare": prepare}
    has_t2 = person is None or any(visit.t2w for visit in person.visits)
    if has_t2 and (settings.mesh.use_t2 or settings.dbm.modality == "t2"):
        coregister = stages.init_coregister_wf(**vars(options))
        parts["coregister"] = add(workflow, coregister, t2w=visits["t2w"], image=image, pose=pose)
    parts["align"] = add(workflow, stages.init_align_wf(**vars(options)), images=image, poses=pose)
    parts["locate"] = add(
        workflow,
        stages.init_locate_wf(**vars(options)),
        images=image,
        alignment=parts["align"]["alignment"],
        t2=parts.get("coregister", {}).get("t2"),
    )
    for side in SIDES:
        parts[side] = _add_side(workflow, parts, side, options, ordered=person is None or person.ordered)
    return parts


def _add_side(workflow: Workflow, parts: Parts, side: str, options: Options, ordered: bool) -> dict[str, Any]:
    """Add the stages of one hippocampus, and return what the report reads of it.

    The stages that need the visits' order are left out without one.
    """
    files: dict[str, Any] = {"findings": [], "weights": [], "jacobian": None}

    def stage(name: str, builder: Any, /, **inputs: Any) -> dict[str, Output]:
        part = builder(name=f"{name}_{side}_wf", **vars(options))
        outputs = parts[f"{name}_{side}"] = add(workflow, part, **inputs)
        files["findings"].append(outputs["findings"])
        return outputs

    crops = parts["locate"][side]
    t2 = parts["locate"][f"{side}_t2"]
    years = parts["visits"]["years"]
    files["crops"] = crops
    if options.settings.harmonise.enabled:
        crops = stage("harmonise", stages.init_harmonise_wf, images=crops)["images"]
    images = crops
    settings = options.settings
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
    parts[f"box_{side}"] = {"images": crops, "outlines": outline["outlines"], "regions": mesh["regions"]}
    if ordered and options.settings.gdiseg.enabled:
        stage("gdiseg", partial(stages.init_gdiseg_wf, hemi=SIDES[side]), images=crops, years=years, **heads)
    return files


def _add_set(
    workflow: Workflow, parts: Parts, structure_set: StructureSet, options: Options
) -> dict[str, Any]:
    """Add the stage of a further set of structures, and return what the report reads of it.

    The stage gets what it names among its inputs. In the ROIs it gives partial volumes (`shares`), and on the
    whole head label maps (`labels`).
    """
    stage = getattr(interfaces, str(structure_set.stage))
    wanted = inspect.signature(stage.function).parameters

    def connected(name: str, offered: dict[str, Any], maps: str) -> dict[str, Output]:
        inputs = {key: value for key, value in offered.items() if key in wanted}
        outputs = add(workflow, stage_wf(stage, f"{name}_wf", options), **inputs)
        return {"maps": outputs[maps], "findings": outputs["findings"]}

    if structure_set.in_boxes:
        return {
            hemi: connected(f"{structure_set.name}_{side}", parts[f"box_{side}"], "shares")
            for side, hemi in SIDES.items()
        }
    head = {
        "images": parts["prepare"]["image"],
        "poses": parts["prepare"]["pose"],
        "alignment": parts["align"]["alignment"],
        "years": parts["visits"]["years"],
    }
    return connected(structure_set.name, head, "labels")


def _up_to(stage: str, fields: tuple[str, ...], name: str, options: Options) -> Workflow:
    workflow = Workflow(name)
    parts = _add_stages(workflow, options, known={})
    outputs = {f"{side}_{key}": parts[f"{stage}_{side}"][key] for side in SIDES for key in fields}
    return finish(workflow, outputs | {"location": parts["locate"]["location"]})


@from_raw_scans
def init_temporal_filter_wf(
    *,
    name: str = "temporal_filter_wf",
    settings: Config = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to ROIs that are filtered over time (Roy 2016).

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


@from_raw_scans
def init_olm_acm_wf(
    *,
    name: str = "olm_acm_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to a segmentation of the whole hippocampus at each visit.

    Outputs
    -------
    left_outlines, right_outlines : for each visit, the partial volume of hippocampus in each voxel
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    return _up_to("outline", ("outlines", "findings"), name, _options(settings, model, backend, num_threads))


@from_raw_scans
def init_subfields_wf(
    *,
    name: str = "subfields_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to a segmentation of the subfields at each visit.

    Outputs
    -------
    left_labels, right_labels : each visit's label map of the subfields
    left_table, right_table : the names and colours of the labels (JSON)
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    options = _options(settings, model, backend, num_threads)
    return _up_to("subfields", ("labels", "table", "findings"), name, options)


@from_raw_scans
def init_atrophy_wf(
    *,
    name: str = "atrophy_wf",
    settings: Config = None,
    model: Folder = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Build a workflow from raw scans to each subfield's change, by deformation-based morphometry.

    Outputs
    -------
    left_jacobian, right_jacobian : the log volume ratio from the first visit to the last
    left_findings, right_findings : volumes, quality measures and notes (JSON)
    location : `box_from_scan` of each side and visit (JSON)
    """
    return _up_to("atrophy", ("jacobian", "findings"), name, _options(settings, model, backend, num_threads))
