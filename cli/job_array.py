"""A shell script that submits one SLURM task for each person, and the group level after them."""

from __future__ import annotations

import argparse
import os
import shlex
from dataclasses import replace
from pathlib import Path

from longhippo.cli.arguments import Parser
from longhippo.cli.execution import words_of
from longhippo.cli.group_arguments import add_group_arguments
from longhippo.cli.parser import build_parser
from longhippo.configs.loader import preset_names
from longhippo.core.backends.processes import child_environment, module_command
from longhippo.core.errors import DatasetError
from longhippo.io.files import write_text
from longhippo.study import Study
from longhippo.workflows.running.execution import Execution, Method
from longhippo.workflows.running.sbatch import Request, sbatch_args, take

# The script itself does what these ask. Every other flag is passed on.
_OF_THE_SCRIPT = {"job_array", "launcher", "slurm_partition", "slurm_account", "sbatch_args"}
_OF_BOTH_LEVELS = {"config", "participant_label"}
# Of the process that runs the graph, beside its workers.
_ENGINE_GB = 0.4


def write_job_array(args: argparse.Namespace, study: Study, method: Method, execution: Execution) -> str:
    """Write the script of --job-array, and return the advice on how to submit it."""
    if not study.people:
        raise DatasetError(f"Nobody in {study.root} can be processed.\nFix the errors above.")
    person, group = task_commands(args, method)
    logs = args.output / "logs"
    slurm = execution.slurm
    logs.mkdir(exist_ok=True)
    request = _largest_person(study, method, execution.cpus)
    if memory_gb := args.mem_gb or execution.plugin_args.get("memory_gb"):
        resources = sbatch_args(replace(request, memory_gb=memory_gb), replace(slurm, memory_factor=1))
    else:
        resources = sbatch_args(request, slurm)
    lines = ["#!/bin/sh", "set -eu", f"cd {shlex.quote(str(logs))}", "after=afterany"]
    for first in range(0, len(study.people), slurm.array_size):
        labels = [one.label for one in study.people[first : first + slurm.array_size]]
        options = ["--job-name=longhippo", f"--array=0-{len(labels) - 1}", "--output=person-%A_%a.out"]
        task = [
            f"set -- {shlex.join(labels)}",
            'shift "$SLURM_ARRAY_TASK_ID"',
            f'exec {shlex.join(person)} --participant-label "$1"',
        ]
        lines += _submission(shlex.join(options + resources), task)
        lines.append('after="$after:${job%%;*}"')
    request = Request(60 + 0.3 * len(study.people), 1.0 + len(study.people) / 2000)
    # The people have waited for the user's dependency, and the group waits for them.
    resources = take("--dependency", sbatch_args(request, slurm))[1]
    options = ["--job-name=longhippo-group", "--output=group-%j.out", *resources]
    lines += _submission(f'--dependency="$after" {shlex.join(options)}', [f"exec {shlex.join(group)}"])
    write_text(args.job_array, "\n".join(lines) + "\n").chmod(0o755)
    advice = (
        f"Submit {len(study.people)} people and the group level with: sh {shlex.quote(str(args.job_array))}"
    )
    if _in_container() and not args.launcher:
        advice += (
            "\nThe script calls this container's Python. If the nodes do not have it, write the script again "
            "with --launcher='apptainer run /path/to/longhippo.sif'."
        )
    return advice


def task_commands(args: argparse.Namespace, method: Method) -> tuple[list[str], list[str]]:
    """Build the command of a person's task, which still lacks their label, and that of the group's."""
    given = vars(args) | {"backend": method.backend}
    if args.config and args.config.casefold() not in preset_names():
        given["config"] = Path(args.config)
    if args.launcher:
        start = words_of(args.launcher, "--launcher")
    else:
        start = [
            "env",
            f"PYTHONPATH={child_environment()['PYTHONPATH']}",
            *module_command("longhippo.cli.main"),
        ]
    start += [str(args.bids), str(args.output)]
    group_parser = Parser()
    add_group_arguments(group_parser)
    of_group = set(vars(group_parser.parse_args([])))
    of_people = set(given) - of_group - _OF_THE_SCRIPT - {"participant_label"}
    person = [*start, "participant", *_flags(given, of_people)]
    return person, [*start, "group", *_flags(given, of_group | _OF_BOTH_LEVELS)]


def _flags(given: dict[str, object], names: set[str]) -> list[str]:
    """Spell out the words that the parser would read as these values.

    Of two flags for one, the first is used.
    """
    words = []
    remaining = set(names)
    for action in build_parser().actions:
        value = given.get(action.dest, action.default)
        if not action.option_strings or action.dest not in remaining or value == action.default:
            continue
        remaining.remove(action.dest)
        flag = next(option for option in action.option_strings if option.startswith("--"))
        if action.nargs == 0:
            words += [flag] * (value if isinstance(value, int) and value else 1)
        else:
            for item in value if isinstance(value, list) else [value]:
                words.append(f"{flag}={item.expanduser().absolute() if isinstance(item, Path) else item}")
    return words


def _submission(options: str, commands: list[str]) -> list[str]:
    script = shlex.quote("\n".join(["#!/bin/sh", *commands]))
    return [f"job=$(printf '%s\\n' {script} | sbatch --parsable {options})", 'echo "Submitted job $job"']


def _in_container() -> bool:
    named = any(f"{runtime}_CONTAINER" in os.environ for runtime in ("APPTAINER", "SINGULARITY"))
    return named or Path("/.dockerenv").exists() or Path("/run/.containerenv").exists()


def _largest_person(study: Study, method: Method, cpus: int) -> Request:
    """Estimate the time and memory that suffice for everyone.

    Only the workflows of people whom nobody exceeds are built.
    """
    from longhippo.workflows.participant import init_participant_wf, size_of
    from longhippo.workflows.wiring import all_nodes, is_stage, request_of

    kinds = {
        (size_of(person), person.ordered, any(visit.t2w for visit in person.visits)): person
        for person in study.people
    }
    seconds = 0.0
    largest_gb = 0.0
    for (size, *has), person in kinds.items():
        if not any(other.exceeds(size) and others_has == has for other, *others_has in kinds):
            nodes = all_nodes(init_participant_wf(person=person, **vars(method)))
            requests = [request_of(node) for node in nodes if is_stage(node)]
            seconds = max(seconds, sum(request.cpu_seconds for request in requests))
            largest_gb = max(largest_gb, *(request.memory_gb for request in requests))
    return Request(seconds, _ENGINE_GB + cpus * largest_gb, cpus, method.backend == "gpu")
