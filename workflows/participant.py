"""The workflows that start from one person's raw scans: compositions of the stages' workflows.

Outputs that start with ``left_`` have a ``right_`` twin, and images lie in box space.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from nipype import Workflow

from longhippo import interfaces
from longhippo.configs.settings import settings_of_person
from longhippo.configs.temporal import FilterSettings
from longhippo.configs.trial import TrialSettings
from longhippo.core.backends import Backend
from longhippo.core.errors import UsageError
from longhippo.core.structures import StructureSet
from longhippo.interfaces.gather import ForEach
from longhippo.interfaces.trial import KeptParts, Pairs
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
    inline,
    loaded,
    mapped,
    stage_wf,
)

SIDES = {"left": "L", "right": "R"}
Outputs = dict[str, Output]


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
    visits = _add_visits(workflow, known)
    described = {"person": visits["person"], "bids_root": visits["bids_root"]}
    if settings.trial.enabled:
        due = _due_visits(person, output_dir, options)
        report = stage_wf(
            interfaces.TrialReport, "report_wf", options, {"output": output_dir, "measured_visits": due}
        )
        measured = None if due == [] else _add_parts(workflow, visits, options, person, due, cache_dir)
        return finish(workflow, add(workflow, report, **described, measured=measured))
    scans = _add_scans(workflow, visits, options, person, cache_dir)
    chain = _Chain(partial(add, workflow), options, scans, person)
    report = stages.init_report_wf(output_dir=output_dir, **vars(options))
    return finish(workflow, add(workflow, report, **described, **chain.for_report()))


def size_of(person: Person) -> Size:
    """Read how many visits a person has, and how large their largest scan is."""
    scans = [path for visit in person.visits for path in (*visit.t1w, visit.t2w) if path]
    return Size(len(person.visits), max(math.prod(stored_grid(path).shape) for path in scans) / 1e6)


def _options(settings: Config, model: Folder, backend: Backend, threads: int) -> Options:
    settings = loaded(settings)
    settings = replace(settings, filter=replace(settings.filter, enabled=bool(settings.filter.enabled)))
    return Options(settings, model, backend, threads)


def _add_visits(workflow: Workflow, known: dict[str, Any]) -> Outputs:
    """Add the inputnode, and the node that checks it. `known` are inputs of `Visits`."""
    inputs = add(workflow, identity("inputnode", ["t1w", "years", "t2w", "participant", "sessions"]))
    described = Visits(**{key: value for key, value in known.items() if value})
    return add(workflow, inline(described, "visits"), **inputs)


def _add_scans(
    workflow: Workflow, visits: Outputs, options: Options, person: Person | None, cache_dir: Folder = None
) -> Outputs:
    """Add the stages that see one visit at a time, and return the lists that the later ones start from."""
    settings = options.settings
    prepare = add(
        workflow, stages.init_prepare_wf(cache_dir=cache_dir, **vars(options)), scans=visits["scans"]
    )
    scans = {
        "images": prepare["image"],
        "poses": prepare["pose"],
        "ceilings": prepare["ceiling"],
        "findings": prepare["findings"],
        "edits": visits["edits"],
        "years": visits["years"],
    }
    has_t2 = person is None or any(visit.t2w for visit in person.visits)
    if has_t2 and (settings.mesh.use_t2 or settings.dbm.modality == "t2"):
        builder = stages.init_coregister_wf(**vars(options))
        t2 = add(workflow, builder, t2w=visits["t2w"], image=prepare["image"], pose=prepare["pose"])
        scans |= {"t2": t2["t2"], "t2_findings": t2["findings"]}
    return scans


def _due_visits(person: Person | None, output_dir: Folder, options: Options) -> list[int] | None:
    """List the visits that no earlier run has measured. None stands for all, however many there will be."""
    if not (person and output_dir):
        return None
    model = Path(options.model) if options.model else None
    return KeptParts(person, Path(output_dir), options.settings, model, options.backend).missing()


def _add_parts(
    workflow: Workflow,
    visits: Outputs,
    options: Options,
    person: Person | None,
    due: list[int] | None,
    cache_dir: Folder,
) -> ForEach:
    """Add the stages of [trial], each mapped over the baseline alone and its pairs with the `due` visits."""
    if person and due:
        person = replace(person, visits=tuple(person.visits[visit] for visit in sorted({0, *due})))
        visits = add(workflow, inline(Visits(), "due_visits"), bids_root=visits["bids_root"])
        workflow.get_node("due_visits").inputs.person = person
        options = replace(options, size=replace(options.size, visits=len(person.visits)))
    count = len(due) if due else options.size.visits
    scans = _add_scans(workflow, visits, options, person, cache_dir)
    del scans["years"]
    pairs = inline(Pairs(with_baseline=not due or 0 in due), "pairs")
    paired = add(workflow, pairs, person=visits["person"], **scans)

    def add_mapped(part: Workflow, **inputs: Output | None) -> Outputs:
        connected = [key for key, value in inputs.items() if value]
        return add(workflow, mapped(part, connected, count), **inputs)

    of_pair = replace(options, size=replace(options.size, visits=2))
    return ForEach(_Chain(add_mapped, of_pair, {key: paired[key] for key in scans}).for_report())


class _Chain:
    """The stages that see several visits together. `outputs` has each one's, by the name of its node.

    A stage that would have nothing to do for this `person`, or under these settings, is left out.
    """

    def __init__(
        self, add_part: Callable[..., Outputs], options: Options, scans: Outputs, person: Person | None = None
    ) -> None:
        self.outputs: dict[str, Outputs] = {}
        self._add_part = add_part
        self._options = options
        self._scans = scans
        self._many = person is None or len(person.visits) > 1
        self._ordered = person is None or person.ordered
        self._in_boxes: dict[str, Outputs] = {}
        prepared = {key: scans[key] for key in ("images", "poses", "ceilings")}
        align = self._add("align", stages.init_align_wf, **prepared)
        aligned = {key: align[key] for key in ("images", "alignment")}
        self._add("locate", stages.init_locate_wf, t2=scans.get("t2"), **aligned)
        self._sides = {side: self._add_side(side) for side in SIDES}

    def for_report(self) -> dict[str, Any]:
        """Add the further sets of structures, and return all that the report reads."""
        measured = [known for known in further_sets() if self._options.settings.measures(known.name)]
        return {
            "visit_findings": self._scans["findings"],
            "t2_findings": self._scans.get("t2_findings"),
            "person_findings": [self.outputs[name]["findings"] for name in ("align", "locate")],
            "location": self.outputs["locate"]["location"],
            **self._sides,
            "sets": {structure_set.name: self._add_set(structure_set) for structure_set in measured},
        }

    def _add(self, name: str, builder: Callable[..., Workflow], /, **inputs: Output | None) -> Outputs:
        self.outputs[name] = self._add_part(builder(name=f"{name}_wf", **vars(self._options)), **inputs)
        return self.outputs[name]

    def _add_side(self, side: str) -> dict[str, Any]:
        """Add the stages of one hippocampus, and return what the report reads of it."""
        settings = self._options.settings
        locate = self.outputs["locate"]
        crops = locate[side]
        t2 = locate[f"{side}_t2"]
        years = self._scans.get("years")
        heads = {"prepared": self._scans["images"], "poses": self._scans["poses"]}
        edits = {"edits": self._scans["edits"], "location": locate["location"]}
        files: dict[str, Any] = {"crops": crops, "findings": [], "weights": [], "jacobian": None}

        def stage(name: str, builder: Callable[..., Workflow], /, **inputs: Output | None) -> Outputs:
            outputs = self._add(f"{name}_{side}", builder, **inputs)
            files["findings"].append(outputs["findings"])
            return outputs

        unharmonised = harmonisation = None
        if settings.harmonise.enabled and self._many:
            harmonised = stage("harmonise", stages.init_harmonise_wf, images=crops)
            unharmonised = crops
            crops = harmonised["images"]
            harmonisation = harmonised["findings"]
        images = crops
        # A filter that is tuned but not enabled stays in the graph, to say that it was skipped.
        filters = settings.filter != FilterSettings(enabled=False)
        if filters and self._ordered and not settings.outlines_each_visit_alone:
            filtered = stage("filter", stages.init_filter_wf, images=crops, years=years)
            images = filtered["images"]
            files["weights"] = filtered["weights"]
        if settings.outlines_each_visit_alone:
            builder = partial(stages.init_outline_alone_wf, hemi=SIDES[side])
            outline = stage("outline", builder, t2=self._scans.get("t2"), **heads, **edits)
        else:
            builder = partial(stages.init_outline_wf, hemi=SIDES[side])
            outline = stage("outline", builder, images=images, unharmonised=unharmonised, **edits)
        files |= {key: outline[key] for key in ("outlines", "template_warp")}
        if settings.mesh.mode == "cross-sectional":
            start = {key: outline[key] for key in ("mean_outline", "boxes")}
            mesh = stage("subfields", stages.init_mesh_alone_wf, **start)
        else:
            keys = ("mean_outline", "outlines", "automatic_mean", "automatic_outlines")
            start = {key: outline[key] for key in keys}
            mesh = stage("subfields", stages.init_mesh_wf, images=images, t2=t2, **start)
        files |= {key: mesh[key] for key in ("labels", "table", "posteriors")}
        files["regions"] = mesh["first_regions" if settings.dbm.regions_on == "first" else "regions"]
        if self._ordered and self._many:
            regions = {"regions": files["regions"], "table": mesh["table"]}
            scans = {"images": crops, "t2": t2, "years": years, "harmonisation": harmonisation}
            atrophy = stage("atrophy", stages.init_dbm_wf, **scans, **regions)
            files["jacobian"] = atrophy["jacobian"]
        if self._ordered and settings.gdiseg.enabled:
            stage(
                "gdiseg", partial(stages.init_gdiseg_wf, hemi=SIDES[side]), images=crops, years=years, **heads
            )
        self._in_boxes[side] = {"images": crops, "outlines": outline["outlines"], "regions": mesh["regions"]}
        return files

    def _add_set(self, structure_set: StructureSet) -> dict[str, Any]:
        """Add the stage of a further set of structures, and return what the report reads of it.

        The stage gets what it names among its inputs. In the ROIs it gives partial volumes (`shares`), and on
        the whole head label maps (`labels`).
        """
        stage = getattr(interfaces, str(structure_set.stage))
        wanted = inspect.signature(stage.function).parameters

        def connected(name: str, offered: Outputs, maps: str) -> Outputs:
            inputs = {key: value for key, value in offered.items() if key in wanted}
            outputs = self._add_part(stage_wf(stage, f"{name}_wf", self._options), **inputs)
            return {"maps": outputs[maps], "findings": outputs["findings"]}

        if structure_set.in_boxes:
            return {
                hemi: connected(f"{structure_set.name}_{side}", self._in_boxes[side], "shares")
                for side, hemi in SIDES.items()
            }
        head = {key: value for key, value in self._scans.items() if key in ("poses", "years")}
        head |= {key: self.outputs["align"][key] for key in ("images", "alignment")}
        return connected(structure_set.name, head, "labels")


def _up_to(stage: str, fields: tuple[str, ...], name: str, options: Options) -> Workflow:
    if options.settings.trial.enabled:
        raise UsageError(
            f"{name} measures all visits together, so it cannot follow the settings' [trial].\n"
            "Use init_participant_wf, or give this workflow other settings and one pair of visits at a time."
        )
    workflow = Workflow(name)
    scans = _add_scans(workflow, _add_visits(workflow, {}), options, None)
    made = _Chain(partial(add, workflow), options, scans).outputs
    outputs = {f"{side}_{key}": made[f"{stage}_{side}"][key] for side in SIDES for key in fields}
    for side, hemi in SIDES.items() if "findings" in fields else ():
        outputs[f"{side}_change"] = add(
            workflow,
            stages.init_change_wf(name=f"change_{side}_wf", hemi=hemi, **vars(options)),
            findings=outputs[f"{side}_findings"],
            years=scans["years"],
            alignment_findings=made["align"]["findings"],
        )["change"]
    return finish(workflow, outputs | {"location": made["locate"]["location"]})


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
        trial=TrialSettings(),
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
    left_change, right_change : each structure's change and rate, with 95% intervals for `dbm` (TSV)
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
    left_change, right_change : each structure's change and rate, with 95% intervals for `dbm` (TSV)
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
    left_change, right_change : each structure's change and rate, with 95% intervals for `dbm` (TSV)
    location : `box_from_scan` of each side and visit (JSON)
    """
    return _up_to("atrophy", ("jacobian", "findings"), name, _options(settings, model, backend, num_threads))
