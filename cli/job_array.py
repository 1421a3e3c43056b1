"""A shell script that submits the unfinished people as a SLURM job array, and the group level after them."""

from __future__ import annotations

import argparse
import math
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from longhippo.cli.arguments import Parser
from longhippo.cli.execution import words_of
from longhippo.cli.group_arguments import add_group_arguments
from longhippo.cli.parser import build_parser
from longhippo.configs.loader import preset_names
from longhippo.core.backends.processes import child_environment, module_command
from longhippo.core.errors import DatasetError, UsageError
from longhippo.io.files import write_text
from longhippo.io.study.decisions import DECISIONS
from longhippo.study import Study
from longhippo.workflows.running.execution import Execution, Method
from longhippo.workflows.running.ledger import STATE
from longhippo.workflows.running.person_run import is_up_to_date
from longhippo.workflows.running.sbatch import START_UP_MINUTES, Request, sbatch_args, take
from longhippo.workflows.running.slurm import AT_LIMIT

# The script itself does what these ask. Every other flag is passed on.
_OF_THE_SCRIPT = {"job_array", "launcher", "slurm_partition", "slurm_account", "sbatch_args", "withdraw"}
_OF_BOTH_LEVELS = {"config", "participant_label"}
# Of the process that runs the graph, beside its workers.
_ENGINE_GB = 0.4

_SCRIPT = Path(__file__).with_suffix(".sh")
# Each task takes every n-th person.
_TASK = """\
set --
index=0
for person in $people; do
    if [ $((index % tasks)) = "$SLURM_ARRAY_TASK_ID" ]; then set -- "$@" "$person"; fi
    index=$((index + 1))
done
"""


def write_job_array(args: argparse.Namespace, study: Study, method: Method, execution: Execution) -> str:
    """Write the script of --job-array, and return the advice on how to submit it."""
    if not study.people:
        raise DatasetError(f"Nobody in {study.root} can be processed.\nFix the errors above.")
    person_command, group_command = task_commands(args, method)
    binds = _binds(_paths(args)) if args.launcher else ""
    slurm = execution.slurm
    request = _largest_person(study, method, execution.cpus)
    if memory_gb := args.mem_gb or execution.plugin_args.get("memory_gb"):
        of_people = sbatch_args(replace(request, memory_gb=memory_gb), replace(slurm, memory_factor=1))
    else:
        of_people = sbatch_args(request, slurm)
    # The script works out the time from the number of people in a task.
    of_people.remove(next(word for word in of_people if word.startswith("--time=")))
    of_group = sbatch_args(Request(60 + 0.3 * len(study.people), 1.0 + len(study.people) / 2000), slurm)
    # The people have waited for the user's dependency, and the group waits for them.
    of_group = ["--job-name=longhippo-group", "--output=group-%j.out", *take("--dependency", of_group)[1]]
    group_script = shlex.quote(f"#!/bin/sh\n{binds}exec {shlex.join(group_command)}")
    values = {
        "bids": args.bids,
        "output": args.output,
        "state": args.output / STATE,
        "decisions": args.output / DECISIONS,
        "written": write_text(args.output / "logs" / f"job-array-{args.job_array.name}.written", ""),
        "everyone": " ".join(person.label for person in study.people),
        "total": len(study.people),
        "up_to_date": " ".join(one.label for one in study.people if is_up_to_date(one, method, args.output)),
        "people_per_task": slurm.people_per_task,
        "most_tasks": slurm.array_size,
        "start_up_minutes": START_UP_MINUTES,
        "minutes_per_person": math.ceil(request.cpu_seconds * slurm.time_factor / 60),
        "at_limit": f"{AT_LIMIT.pattern}|Invalid job array specification",
        "task": f'{_TASK}{binds}exec {shlex.join(person_command)} --participant-label "$@"',
    }
    lines = [
        "#!/bin/sh",
        "set -eu",
        *(f"{name}={shlex.quote(str(value))}" for name, value in values.items()),
        f'find_in() {{ find -L {shlex.join(_paths(args, "bids", "output", "work_dir"))} "$@"; }}',
        'submit_people() { submit "$1" --job-name=longhippo --output=people-%A_%a.out '
        f'"--array=0-$((tasks - 1))" "--time=$minutes" {shlex.join(of_people)}; }}',
        f'submit_group() {{ submit {group_script} "$@" {shlex.join(of_group)}; }}',
    ]
    write_text(args.job_array, "\n".join([*lines, "", _SCRIPT.read_text(encoding="utf-8")])).chmod(0o755)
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
    """Build the command of a task, which still lacks its people, and that of the group's."""
    given = _given(args) | {"backend": method.backend}
    if args.launcher:
        # The tasks start in another folder.
        words = words_of(args.launcher, "--launcher")
        start = [str(Path(w).absolute()) if set(w) & set("./") and Path(w).is_file() else w for w in words]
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


def _paths(args: argparse.Namespace, *unwanted: str) -> list[str]:
    """List the files and folders that the arguments name."""
    given = [value for name, value in _given(args).items() if name not in ("job_array", *unwanted)]
    values = [item for value in given for item in (value if isinstance(value, list) else [value])]
    return sorted({str(value.expanduser().absolute()) for value in values if isinstance(value, Path)})


def _binds(paths: list[str]) -> str:
    """Write the lines that let Apptainer see these paths. By itself it binds little more than home."""
    if odd := [path for path in paths if set(path) & set(",:")]:
        raise UsageError(f"A container cannot bind {odd[0]}.\nUse a path with no comma or colon.")
    joined = shlex.quote(",".join(paths))
    names = ("APPTAINER_BIND", "SINGULARITY_BIND")
    return "".join(f'export {name}="${{{name}:+${name},}}"{joined}\n' for name in names)


def _given(args: argparse.Namespace) -> dict[str, Any]:
    """Give the arguments by name, with a settings file as a path."""
    is_file = args.config and args.config.casefold() not in preset_names()
    return vars(args) | ({"config": Path(args.config)} if is_file else {})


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
