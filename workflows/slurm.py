"""Talking to SLURM. No shell is involved, so paths may hold any character."""

from __future__ import annotations

import logging
import math
import shutil
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path

from longhippo.configs.slurm import SlurmSettings
from longhippo.errors import UsageError
from longhippo.workflows.costs import Cost
from longhippo.workflows.processes import child_environment

# Loading libraries over a network file system, and compiling kernels at first use.
START_UP_MINUTES = 10
# How long the controller may be out of reach, as during its restart, before we give up.
PATIENCE_SECONDS = 600
ENDED = frozenset(
    {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
    | {"PREEMPTED", "TIMEOUT"}
)

logger = logging.getLogger(__name__)


def require_slurm() -> None:
    for command in ("sbatch", "squeue", "scancel"):
        if shutil.which(command) is None:
            raise UsageError(
                f"The SLURM plugins need `{command}`, which is not on the PATH.\n"
                "Run on a cluster's login node, or pass --plugin MultiProc."
            )


def resource_args(cost: Cost, settings: SlurmSettings) -> list[str]:
    """The user's own arguments come last, where they overrule ours."""
    minutes = START_UP_MINUTES + math.ceil(cost.cpu_seconds * settings.time_factor / 60)
    memory = f"--mem={math.ceil(cost.memory_gb * settings.memory_factor * 1024)}M"
    # sbatch refuses --mem beside --mem-per-cpu, on which some clusters insist.
    own_memory = any(word.startswith("--mem-per-") for word in settings.sbatch_args)
    return [
        "--nodes=1",
        "--ntasks=1",
        f"--cpus-per-task={cost.threads}",
        f"--time={minutes}",
        *([] if own_memory else [memory]),
        *(settings.gpu_args if cost.gpu else ()),
        *([f"--partition={settings.partition}"] if settings.partition else []),
        *([f"--account={settings.account}"] if settings.account else []),
        *settings.sbatch_args,
    ]


def _call(
    command: list[str], folder: Path | None = None, script: str = ""
) -> subprocess.CompletedProcess[str]:
    # Within a job, that job's own allocation would be handed down to the jobs that it submits.
    environment = {
        name: value
        for name, value in child_environment().items()
        if not name.startswith(("SLURM_MEM_PER_", "SLURM_CPUS_", "SQUEUE_"))
    }
    return subprocess.run(
        command, input=script, cwd=folder, env=environment, capture_output=True, text=True, check=False
    )


def submit(script: str, arguments: list[str], folder: Path) -> int:
    """Queue a script that starts in `folder`, and return the job's id."""
    result = _call(["sbatch", "--parsable", "--export=ALL", *arguments], folder, script)
    answer = result.stdout.strip().rpartition("\n")[2].partition(";")[0]
    if result.returncode or not answer.isdecimal():
        raise UsageError(
            f"sbatch refused a job: {result.stderr.strip() or result.stdout.strip()}\n"
            "Check --slurm-partition, --slurm-account, --sbatch-args and --nprocs against your cluster."
        )
    logger.info("job %s: sbatch %s", answer, " ".join(arguments))
    return int(answer)


def job_states(jobs: Iterable[int]) -> dict[int, str]:
    """One question for all jobs. SLURM forgets a job some minutes after its end: that job is left out."""
    command = ["squeue", "--noheader", "--states=all", "--format=%i %T", f"--jobs={','.join(map(str, jobs))}"]
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (result := _call(command)).returncode and "Invalid job id" not in result.stderr:
        logger.warning("squeue failed: %s", result.stderr)
        if time.monotonic() > deadline:
            raise UsageError(f"squeue keeps failing: {result.stderr.strip()}\nRun again once SLURM is back.")
        time.sleep(10)
    rows = [line.split() for line in result.stdout.splitlines()]
    return {int(row[0]): row[1] for row in rows if len(row) == 2 and row[0].isdecimal()}


def cancel(jobs: Iterable[int]) -> None:
    if ids := [str(job) for job in jobs]:
        _call(["scancel", *ids])
