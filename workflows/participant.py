"""The one description of the participant level. Every engine and every builder starts from it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from longhippo.backends import Backend
from longhippo.configs.settings import Settings
from longhippo.interfaces import stages
from longhippo.study import Person
from longhippo.workflows.graph import Link, Step, unrolled

SIDES = {"left": "L", "right": "R"}


@dataclass(frozen=True)
class Method:
    """All that decides the numbers, besides the scans."""

    settings: Settings = field(default_factory=Settings)
    model: Path | None = None
    backend: Backend = "cpu"


@dataclass(frozen=True)
class Sources:
    """A person's inputs: known values, or links to the node that will supply them."""

    scans: list[list[Path]] | Link
    t2w: list[Path | None] | Link | None
    years: list[float] | Link | None
    edits: list[Path | None] | Link | None
    person: Person | Link
    bids_root: Path | Link
    ordered: bool = True


def participant_steps(sources: Sources, method: Method, output: Path | None) -> list[Step]:
    """In an order in which they can run."""
    scans = {"scans": sources.scans, "settings": method.settings.prepare}
    prepare = Step("prepare", stages.PREPARE, scans, per_visit=("scans",))
    t2w = {"t2w": sources.t2w, "image": prepare["image"], "pose": prepare["pose"]}
    coregister = Step("coregister", stages.COREGISTER, t2w, per_visit=("t2w", "image", "pose"))
    with_t2 = sources.t2w and (method.settings.mesh.use_t2 or method.settings.dbm.modality == "t2")
    t2, t2_findings = (coregister["t2"], coregister["findings"]) if with_t2 else (None, None)
    scaling = {"correct_scaling": method.settings.dbm.correct_scaling}
    align = Step("align", stages.ALIGN, {"images": prepare["image"], "poses": prepare["pose"], **scaling})
    locate = Step(
        "locate", stages.LOCATE, {"images": prepare["image"], "alignment": align["alignment"], "t2": t2}
    )
    left, left_files = _side("left", prepare, locate, sources, method)
    right, right_files = _side("right", prepare, locate, sources, method)
    defaults = Settings()
    report = {
        "person": sources.person,
        "bids_root": sources.bids_root,
        # Where the jobs run and how groups are compared change no number of a person.
        "settings": replace(method.settings, slurm=defaults.slurm, group=defaults.group),
        "model": method.model,
        "backend": method.backend,
        "visit_findings": prepare["findings"],
        "t2_findings": t2_findings,
        "person_findings": [align["findings"], locate["findings"]],
        "location": locate["location"],
        "left": left_files,
        "right": right_files,
        **({"output": output} if output else {}),
    }
    heads = [prepare, coregister, align, locate] if with_t2 else [prepare, align, locate]
    sides = [step for pair in zip(left, right, strict=True) for step in pair]
    return [*heads, *sides, Step("report", stages.REPORT, report)]


def _side(
    side: str, prepare: Step, locate: Step, sources: Sources, method: Method
) -> tuple[list[Step], dict[str, Any]]:
    """One hippocampus: its steps, and its files for the report. What needs an order is left out without."""
    settings, model, hemi = method.settings, method.model, SIDES[side]
    crops, t2, years = locate[side], locate[f"{side}_t2"], sources.years
    steps: list[Step] = []

    def add(name: str, stage: stages.Stage, **inputs: Any) -> Step:
        steps.append(Step(f"{name}_{side}", stage, {**inputs, "backend": method.backend}))
        return steps[-1]

    images, files = crops, {"crops": crops, "weights": [], "jacobian": None}
    if sources.ordered:
        filtered = add("filter", stages.FILTER, images=crops, years=years, settings=settings.filter)
        images, files["weights"] = filtered["images"], filtered["weights"]
    edits = {"edits": sources.edits, "location": locate["location"], "hemi": hemi}
    outline = add("outline", stages.OUTLINE, images=images, model=model, settings=settings.outline, **edits)
    start = {
        "images": images,
        "t2": t2,
        "mean_outline": outline["mean_outline"],
        "outlines": outline["outlines"],
    }
    mesh = add("subfields", stages.SUBFIELDS, **start, model=model, settings=settings.mesh)
    if sources.ordered:
        regions = {"images": crops, "t2": t2, "regions": mesh["regions"], "table": mesh["table"]}
        atrophy = add("atrophy", stages.ATROPHY, **regions, years=years, settings=settings.dbm)
        files["jacobian"] = atrophy["jacobian"]
    if sources.ordered and settings.gdiseg.enabled:
        heads = {"images": crops, "prepared": prepare["image"], "poses": prepare["pose"], "hemi": hemi}
        add("gdiseg", stages.GDISEG, **heads, years=years, model=model, settings=settings.gdiseg)
    files |= {name: outline[name] for name in ("outlines", "template_warp")}
    files |= {name: mesh[name] for name in ("labels", "table", "posteriors")}
    return steps, {**files, "findings": [step["findings"] for step in steps]}


def person_steps(person: Person, bids_root: Path, method: Method, output: Path) -> list[Step]:
    """The graph of a person whose visits are known: one step for each call of a stage."""
    visits = person.visits
    years = [visit.years for visit in visits if visit.years is not None]
    sources = Sources(
        scans=[list(visit.t1w) for visit in visits],
        t2w=[visit.t2w for visit in visits] if any(visit.t2w for visit in visits) else None,
        years=years if len(years) == len(visits) else None,
        edits=[visit.edit for visit in visits] if any(visit.edit for visit in visits) else None,
        person=person,
        bids_root=bids_root,
        ordered=person.ordered,
    )
    fewest_visits = {stages.ALIGN: 2, stages.ATROPHY: 2, stages.FILTER: 3}
    steps = unrolled(participant_steps(sources, method, output))
    return [replace(step, tiny=len(visits) < fewest_visits.get(step.stage, 1)) for step in steps]
