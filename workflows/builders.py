"""Nipype workflows for a lab's own pipeline. Each is a part of the one participant graph.

Lists run over a person's visits, in order of time. `settings` is a preset's name, a TOML file or a
`Settings`. Outputs that start with ``left_`` have a ``right_`` twin.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import Function, IdentityInterface
from nipype.pipeline.engine import Node, Workflow

from longhippo.backends import Backend
from longhippo.configs.loader import load_settings
from longhippo.configs.settings import Settings
from longhippo.errors import UsageError
from longhippo.study import Person, Visit
from longhippo.workflows.graph import Link, needed_for
from longhippo.workflows.nipype_graph import add_steps, feed
from longhippo.workflows.participant import SIDES, Method, Sources, participant_steps

Config = Settings | str | Path | None


def init_participant_wf(
    *,
    name: str = "participant_wf",
    output_dir: str | Path | None = None,
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """All stages for one person, written to `output_dir` or else to the report node's folder.

    inputnode: `t1w`; optionally `years`, `t2w`, `participant` (a label) and `sessions` (labels).
    outputnode: `files`, all that was written.
    """
    output = Path(output_dir).absolute() if output_dir else None
    return _workflow(
        name, {"files": Link("report", "files")}, _method(settings, model, backend), num_threads, output
    )


def init_temporal_filter_wf(
    *,
    name: str = "temporal_filter_wf",
    settings: Config = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """The AR(1) filter around each hippocampus.

    inputnode: `t1w`; optionally `years`.
    outputnode: `left_images` and `left_weights` in box space, and `location`, which holds `box_from_scan`.
    """
    method = _method(settings, None, backend)
    enabled = replace(method.settings, filter=replace(method.settings.filter, enabled=True))
    return _workflow(
        name, _of_both_sides("filter", "images", "weights"), Method(enabled, None, backend), num_threads
    )


def init_olm_acm_wf(
    *,
    name: str = "olm_acm_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """The whole hippocampus at each visit.

    inputnode: `t1w`; optionally `years`.
    outputnode: `left_outlines` in box space, `left_findings` with the volumes, and `location`.
    """
    outputs = _of_both_sides("outline", "outlines", "findings")
    return _workflow(name, outputs, _method(settings, model, backend), num_threads)


def init_subfields_wf(
    *,
    name: str = "subfields_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """The subfields at each visit.

    inputnode: `t1w`; optionally `years` and `t2w`.
    outputnode: `left_labels` in box space, `left_table`, `left_findings` with the volumes, and `location`.
    """
    outputs = _of_both_sides("subfields", "labels", "table", "findings")
    return _workflow(name, outputs, _method(settings, model, backend), num_threads)


def init_atrophy_wf(
    *,
    name: str = "atrophy_wf",
    settings: Config = None,
    model: str | Path | None = None,
    backend: Backend = "cpu",
    num_threads: int = 1,
) -> Workflow:
    """Change in each subfield by DBM.

    inputnode: `t1w`; optionally `years` and `t2w`.
    outputnode: `left_jacobian` in box space, `left_findings` with the volumes, and `location`.
    """
    outputs = _of_both_sides("atrophy", "jacobian", "findings")
    return _workflow(name, outputs, _method(settings, model, backend), num_threads)


def _method(settings: Config, model: str | Path | None, backend: Backend) -> Method:
    loaded = settings if isinstance(settings, Settings) else load_settings(settings)
    return Method(loaded, Path(model).absolute() if model else None, backend)


def _of_both_sides(step: str, *outputs: str) -> dict[str, Link]:
    links = {f"{side}_{output}": Link(f"{step}_{side}", output) for side in SIDES for output in outputs}
    return {**links, "location": Link("locate", "location")}


def _workflow(
    name: str, outputs: dict[str, Link], method: Method, threads: int, output: Path | None = None
) -> Workflow:
    workflow, fields = Workflow(name), ["t1w", "years", "t2w", "participant", "sessions"]
    inputnode = Node(IdentityInterface(fields, mandatory_inputs=False), name="inputnode")
    known = ["scans", "t2w", "years", "person", "bids_root"]
    visits = Node(Function(fields, known, _visits), name="visits", run_without_submitting=True)
    workflow.connect([(inputnode, visits, [(field, field) for field in fields])])
    scans, t2w, years, person, root = (Link("visits", field) for field in known)
    steps = needed_for(
        outputs.values(), participant_steps(Sources(scans, t2w, years, None, person, root), method, output)
    )
    nodes, outputnode = {"visits": visits}, Node(IdentityInterface(list(outputs)), name="outputnode")
    add_steps(workflow, steps, nodes)
    for step in steps:
        nodes[step.name].inputs.num_threads = threads
    for field, link in outputs.items():
        feed(workflow, nodes, outputnode, field, link)
    return workflow


def _visits(
    t1w: list, years: object = None, t2w: object = None, participant: object = None, sessions: object = None
) -> tuple:
    """Nipype runs this function's source alone."""
    from longhippo.workflows.builders import described_visits

    return described_visits(t1w, years, t2w, participant, sessions)


def described_visits(t1w: Any, years: Any, t2w: Any, participant: Any, sessions: Any) -> tuple[Any, ...]:
    files = t1w if isinstance(t1w, list | tuple) else [t1w]
    runs = [[Path(run) for run in (visit if isinstance(visit, list | tuple) else [visit])] for visit in files]
    count = len(runs)
    for field, values in (("years", years), ("t2w", t2w), ("sessions", sessions)):
        if values is not None and len(values) != count:
            raise UsageError(
                f"inputnode has {count} t1w but {len(values)} {field}.\nGive one for each visit."
            )
    if years is not None and list(years) != sorted(years):
        raise UsageError(f"inputnode.years is {years}, which is not in order.\nList the visits by time.")
    times = [float(year - years[0]) for year in years] if years else None
    names = [f"ses-{str(label).removeprefix('ses-')}" for label in sessions or range(1, count + 1)]
    t2w = [path and Path(path) for path in t2w or [None] * count]
    visits = tuple(Visit(names[n], times[n] if times else None, tuple(runs[n]), t2w[n]) for n in range(count))
    label = f"sub-{str(participant or '01').removeprefix('sub-')}"
    return runs, t2w, times, Person(label, visits, time_source="the workflow's inputs"), runs[0][0].parent
