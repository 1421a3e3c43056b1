"""The arguments of sbatch: what a job needs, merged with what the user adds.

Of two like flags sbatch takes the last, so those that both we and the user set are joined or refused.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from longhippo.configs.slurm import SlurmSettings
from longhippo.core.errors import UsageError
from longhippo.workflows.resources import Request

# Loading libraries over a network file system, and compiling kernels at first use.
START_UP_MINUTES = 10
# For each flag: the shortest abbreviation that sbatch takes, and its letter.
_SPELLINGS = {
    "--array": ("--ar", "-a"),
    "--clusters": ("--cluster", "-M"),
    "--dependency": ("--dep", "-d"),
    "--gres": ("--gres", None),
    "--test-only": ("--te", None),
    "--wait": ("--wait", "-W"),
    "--wrap": ("--wr", None),
}


def take(flag: str, words: Iterable[str]) -> tuple[list[str], list[str]]:
    """Split the words into the values of `flag`, in any of its spellings, and all the others."""
    shortest, letter = _SPELLINGS[flag]
    values = []
    others = []
    remaining = iter(words)
    for word in remaining:
        name, equals, value = word.partition("=")
        if name.startswith(shortest) and flag.startswith(name):
            values.append(value if equals else next(remaining, ""))
        elif letter and word.startswith(letter):
            values.append(word.removeprefix(letter) or next(remaining, ""))
        else:
            others.append(word)
    return values, others


def check_user_args(words: tuple[str, ...]) -> None:
    """Refuse what cannot be joined with our own flags."""
    for flag in ("--array", "--test-only", "--wait", "--wrap"):
        if take(flag, words)[0]:
            cure = "; for an array of people, pass --job-array." if flag == "--array" else "."
            raise UsageError(
                f"The arguments for sbatch hold {flag}, which would break the jobs.\nLeave it out{cure}"
            )
    if any("?" in value for value in take("--dependency", words)[0]):
        raise UsageError(
            "The arguments for sbatch hold a --dependency with `?`, which SLURM cannot join with the order "
            "of the stages.\nSeparate its conditions by commas."
        )
    if any("," in value or value == "all" for value in take("--clusters", words)[0]):
        raise UsageError(
            "The arguments for sbatch name several --clusters, but a job cannot wait for one on another "
            "cluster.\nName one."
        )


def sbatch_args(request: Request, settings: SlurmSettings, after: str = "") -> list[str]:
    """Turn a job's request and the user's settings into the arguments of sbatch.

    The user's other arguments come last, where they overrule ours. `after` is a dependency of ours.
    """
    minutes = START_UP_MINUTES + math.ceil(request.cpu_seconds * settings.time_factor / 60)
    conditions, user_args = take("--dependency", settings.sbatch_args)
    user_gres, user_args = take("--gres", user_args)
    gres, gpu_args = take("--gres", settings.gpu_args if request.gpu else ())
    if any(item.startswith("gpu") for value in user_gres for item in value.split(",")):
        gres = []
    # sbatch refuses --mem beside --mem-per-cpu, on which some clusters insist.
    sets_memory = any(word.startswith("--mem-per-") for word in user_args)
    flags = {
        "nodes": 1,
        "ntasks": 1,
        "cpus-per-task": request.threads,
        "time": minutes,
        "mem": "" if sets_memory else f"{math.ceil(request.memory_gb * settings.memory_factor * 1024)}M",
        "gres": ",".join(gres + user_gres),
        "partition": settings.partition,
        "account": settings.account,
        "dependency": ",".join(filter(None, [*conditions, after])),
    }
    return [*(f"--{name}={value}" for name, value in flags.items() if value), *gpu_args, *user_args]
