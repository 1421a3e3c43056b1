"""A shell script that submits one SLURM task for each person, and the group level after them."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from longhippo.configs.loader import preset_names
from longhippo.errors import DatasetError
from longhippo.io.files import write_text
from longhippo.study import Study
from longhippo.workflows.costs import Cost, step_costs
from longhippo.workflows.engine import Execution
from longhippo.workflows.participant import Method, person_steps
from longhippo.workflows.processes import child_environment, module_command
from longhippo.workflows.slurm import resource_args

_SHARED = ("config", "model")
_OF_PEOPLE = (
    "session_label",
    "bids_filter_file",
    "exclude_scans",
    "visit_table",
    "edits",
    "engine",
    "work_dir",
    "keep_work",
)
_OF_GROUP = (
    "participant_label",
    "group_column",
    "reference",
    "covariates",
    "exclude",
    "keep_failed",
    "allow_mixed",
)
# Of the process that runs the graph, beside its workers.
_ENGINE_GB = 0.4


def write_job_array(args: argparse.Namespace, study: Study, method: Method, execution: Execution) -> str:
    """Returns what to tell the user."""
    if not study.people:
        raise DatasetError(f"Nobody in {study.root} can be processed.\nMend the errors above.")
    if args.config and args.config.casefold() not in preset_names():
        args.config = Path(args.config).resolve()
    logs, size = args.output / "logs", execution.slurm.array_size
    logs.mkdir(exist_ok=True)
    start = ["env", f"PYTHONPATH={child_environment()['PYTHONPATH']}", *module_command("longhippo.cli.main")]
    start += [str(args.bids), str(args.output)]
    person = [*start, "participant", *_flags(args, _SHARED + _OF_PEOPLE), f"--backend={method.backend}"]
    resources = resource_args(_largest_person(args, study, method, execution.cpus), execution.slurm)
    lines = ["#!/bin/sh", "set -eu", f"cd {shlex.quote(str(logs))}", "after=afterany"]
    for first in range(0, len(study.people), size):
        labels = [one.label for one in study.people[first : first + size]]
        options = [
            "--job-name=longhippo",
            f"--array=0-{len(labels) - 1}",
            "--output=person-%A_%a.out",
            *resources,
        ]
        task = [f"set -- {shlex.join(labels)}", 'shift "$SLURM_ARRAY_TASK_ID"']
        lines += _submission(
            shlex.join(options), [*task, f'exec {shlex.join(person)} --participant-label "$1"']
        )
        lines.append('after="$after:${job%%;*}"')
    group_cost = Cost(60 + 0.3 * len(study.people), 1.0 + len(study.people) / 2000)
    options = [
        "--job-name=longhippo-group",
        "--output=group-%j.out",
        *resource_args(group_cost, execution.slurm),
    ]
    group = [*start, "group", *_flags(args, _SHARED + _OF_GROUP)]
    lines += _submission(f'--dependency="$after" {shlex.join(options)}', [f"exec {shlex.join(group)}"])
    write_text(args.job_array, "\n".join(lines) + "\n").chmod(0o755)
    return (
        f"Submit {len(study.people)} people and the group level with: sh {shlex.quote(str(args.job_array))}"
    )


def _submission(options: str, commands: list[str]) -> list[str]:
    script = shlex.quote("\n".join(["#!/bin/sh", *commands]))
    return [f"job=$(printf '%s\\n' {script} | sbatch --parsable {options})", 'echo "Submitted job $job"']


def _flags(args: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    words = []
    for name in names:
        flag, value = f"--{name.replace('_', '-')}", getattr(args, name)
        if value is True:
            words.append(flag)
        elif value:
            words += [f"{flag}={item}" for item in (value if isinstance(value, list) else [value])]
    return words


def _largest_person(args: argparse.Namespace, study: Study, method: Method, cpus: int) -> Cost:
    seconds, largest_gb = 0.0, 0.0
    for person in study.people:
        costs = step_costs(person, person_steps(person, args.bids, method, args.output)).values()
        seconds = max(seconds, sum(cost.cpu_seconds for cost in costs))
        largest_gb = max(largest_gb, *(cost.memory_gb for cost in costs))
    return Cost(seconds, args.mem_gb or _ENGINE_GB + cpus * largest_gb, cpus, method.backend == "gpu")
