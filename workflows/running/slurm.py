"""Submitting jobs to SLURM and following them, with patience for a busy controller and for its limits."""

from __future__ import annotations

import logging
import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from longhippo.configs.slurm import SlurmSettings
from longhippo.core.backends.processes import child_environment
from longhippo.core.errors import Failure, UsageError
from longhippo.io.files import read_json, write_text
from longhippo.workflows.running.sbatch import Request, sbatch_args, take

# How long the controller may be out of reach, as during its restart, before we give up.
PATIENCE_SECONDS = 600
# A file that a compute node wrote can take this long to show on another host.
FILE_SYSTEM_LAG_SECONDS = 60
# SLURM forgets a job some minutes after its end.
_FORGOTTEN = "FORGOTTEN"
_ENDED = frozenset(
    {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY"}
    | {"PREEMPTED", "TIMEOUT", _FORGOTTEN}
)
_NO_ANSWER = re.compile(
    "Socket timed out|Unable to contact slurm controller|Zero Bytes were transmitted|in standby mode"
    "|Communication connection failure|Message (send|receive) failure|Connection (refused|reset)"
)
AT_LIMIT = re.compile("(Max|Grp)Submit|temporarily unavailable|temporarily unable|queue full")
_ORDINARY_WAITS = frozenset({"None", "Dependency", "DependencyNeverSatisfied", "Priority", "Resources"})
_TIME_CURE = (
    " Our time request is above the limit: stop, and lower time_factor in the [slurm] table of --config."
)
_CURES = {
    "TIMEOUT": "Raise time_factor in the [slurm] table of --config, and run again.",
    "OUT_OF_MEMORY": "Raise memory_factor in the [slurm] table of --config, and run again.",
    "CANCELLED": "Run the same command again to finish.",
}

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Job:
    """Its script and log lie at `path`, with other suffixes. `command` writes its outcome there as JSON."""

    name: str
    command: list[str]
    path: Path
    request: Request
    after: list[Job]
    number: int | None = None
    state: str = "PENDING"
    failure: Failure | None = None
    unanswered: bool = False

    @property
    def ended(self) -> bool:
        """Whether SLURM is done with the job, however it went."""
        return self.state in _ENDED

    @property
    def script(self) -> Path:
        """The shell script that sbatch is given."""
        return self.path.with_suffix(".sh")


class Queue:
    """The jobs that have not ended, submitted or not. Leaving its `with` block cancels them.

    `tell` gets what the user should know at once. `template` starts each script.
    """

    def __init__(
        self,
        settings: SlurmSettings,
        tell: Callable[[str], None],
        template: str = "#!/bin/sh",
        max_jobs: float = float("inf"),
    ) -> None:
        self._settings = settings
        self._tell = tell
        self._template = template
        self._max_jobs = max_jobs
        self._cluster = [f"--clusters={name}" for name in take("--clusters", settings.sbatch_args)[0][-1:]]
        self._told: set[str] = set()
        self._silent_since: dict[str, float] = {}
        self.jobs: list[Job] = []

    def __enter__(self) -> Queue:
        return self

    def __exit__(self, *_: object) -> None:
        self._find_unanswered()
        if numbers := [str(job.number) for job in self.jobs if job.number]:
            _call(["scancel", *self._cluster, *numbers])
        self.jobs = []

    def add(self, job: Job) -> Job:
        """Write a job's script, and line the job up to be submitted."""
        write_text(job.script, f"{self._template.rstrip()}\nexec {shlex.join(job.command)}\n")
        self.jobs.append(job)
        return job

    def advance(self) -> list[Job]:
        """Submit what SLURM will take, wait a little, and return the jobs that began or ended."""
        if not self.jobs:
            return []
        if self._find_unanswered():
            self._submit_waiting()
        time.sleep(self._settings.poll_seconds)
        changed = self._poll()
        for job in self.jobs:
            if not job.number and not job.unanswered and any(other.failure for other in job.after):
                job.state = "CANCELLED"
                job.failure = Failure("A job that this one needs has failed.")
                changed.append(job)
        self.jobs = [job for job in self.jobs if not job.ended]
        return changed

    def _submit_waiting(self) -> None:
        submitted = sum(bool(job.number) for job in self.jobs)
        for job in self.jobs:
            if not job.number:
                if submitted >= self._max_jobs or not self._submit(job):
                    return
                submitted += 1

    def _submit(self, job: Job) -> bool:
        """Hand a job to sbatch. Return False if it has to be tried again later."""
        # SLURM refuses a dependency on a job that it has forgotten.
        earlier = sorted(str(other.number) for other in job.after if not other.ended)
        arguments = [f"--job-name={job.name}", f"--output={job.path.stem}.out"]
        arguments += ["--kill-on-invalid-dep=yes"]
        arguments += sbatch_args(
            job.request, self._settings, ":".join(["afterok", *earlier]) if earlier else ""
        )
        # Until sbatch has answered, the job may exist or not.
        job.unanswered = True
        result = _call(["sbatch", "--parsable", "--export=ALL", *arguments, str(job.script)], job.path.parent)
        if result.returncode and _NO_ANSWER.search(result.stderr):
            self._be_patient("sbatch", result.stderr)
            return False
        job.unanswered = False
        self._silent_since.pop("sbatch", None)
        if result.returncode and AT_LIMIT.search(result.stderr):
            self._tell_once(
                f"SLURM takes no more jobs for now, so we wait: {result.stderr.strip().splitlines()[0]}"
            )
            return False
        number, _, cluster = result.stdout.strip().rpartition("\n")[2].partition(";")
        if result.returncode or not number.isdecimal():
            raise UsageError(
                f"sbatch refused a job: {result.stderr.strip() or result.stdout.strip()}\n"
                "Check --slurm-partition, --slurm-account, --sbatch-args and --nprocs against your cluster."
            )
        logger.info("job %s: sbatch %s", number, " ".join(arguments))
        job.number = int(number)
        self._cluster = [f"--clusters={cluster}"] if cluster else self._cluster
        return True

    def _find_unanswered(self) -> bool:
        """Look for jobs whose submission timed out but was accepted. Return False while we cannot."""
        for job in self.jobs:
            if job.unanswered:
                rows = self._squeue("%i|%o", f"--user={os.getuid()}")
                if rows is None:
                    return False
                found = [int(number) for number, script in rows if job.script.name in script]
                job.number = min(found, default=None)
                job.unanswered = False
        return True

    def _poll(self) -> list[Job]:
        submitted = [job for job in self.jobs if job.number]
        numbers = ",".join(str(job.number) for job in submitted)
        rows = self._squeue("%i|%T|%r", f"--jobs={numbers}") if submitted else None
        if rows is None:
            return []
        known = {int(number): (state, reason) for number, state, reason in rows}
        changed = []
        for job in submitted:
            state, reason = known.get(job.number or 0, (_FORGOTTEN, ""))
            if state == "PENDING" and reason not in _ORDINARY_WAITS:
                cure = _TIME_CURE if re.search("TimeLimit|MaxWall", reason) else ""
                self._tell_once(f"SLURM keeps jobs pending, for the reason {reason}.{cure}")
            if state != job.state and state in {"RUNNING", *_ENDED}:
                job.state = state
                job.failure = _failure(job) if job.ended else None
                changed.append(job)
            if state in {"RUNNING", "COMPLETED"}:
                # The user's dependency is met, and SLURM will soon forget the job that it names.
                others = take("--dependency", self._settings.sbatch_args)[1]
                self._settings = replace(self._settings, sbatch_args=tuple(others))
        return changed

    def _squeue(self, columns: str, selection: str) -> list[list[str]] | None:
        """One question for all jobs. None if there was no answer."""
        options = ["--all", "--noheader", "--states=all", f"--format={columns}"]
        result = _call(["squeue", *self._cluster, *options, selection])
        if result.returncode and "Invalid job id" not in result.stderr:
            self._be_patient("squeue", result.stderr)
            return None
        self._silent_since.pop("squeue", None)
        rows = [line.split("|", columns.count("|")) for line in result.stdout.splitlines()]
        return [row for row in rows if row[0].isdecimal()]

    def _be_patient(self, command: str, message: str) -> None:
        logger.warning("%s failed: %s", command, message)
        if time.monotonic() - self._silent_since.setdefault(command, time.monotonic()) > PATIENCE_SECONDS:
            raise UsageError(f"{command} keeps failing: {message.strip()}\nRun again once SLURM is back.")
        self._tell_once(f"{command} got no answer from SLURM, and is tried again.")

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._tell(text)


def _call(command: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    """No shell is involved, so paths may hold any character."""
    # Within a job, that job's own allocation would be handed down to the jobs that it submits.
    environment = {
        name: value
        for name, value in child_environment().items()
        if not name.startswith(("SLURM_MEM_PER_", "SLURM_CPUS_", "SQUEUE_", "SBATCH_ARRAY_", "SBATCH_WAIT"))
    }
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace"
    )


def _failure(job: Job) -> Failure | None:
    outcome = job.path.with_suffix(".json")
    output = job.path.with_suffix(".out")
    deadline = time.monotonic() + (FILE_SYSTEM_LAG_SECONDS if job.state == "COMPLETED" else 0)
    while outcome not in job.path.parent.iterdir() and time.monotonic() < deadline:
        time.sleep(1)
    if output.exists():
        logger.info(
            "job %d ended as %s, and wrote:\n%s", job.number, job.state, output.read_text(errors="replace")
        )
    if outcome.exists():
        failure = read_json(outcome)["failure"]
        return failure and Failure(**failure)
    cure = _CURES.get(
        job.state, "See the log. The nodes must reach the install, input, output and work folders."
    )
    return Failure(f"SLURM job {job.number} ended as {job.state} with no result.\n{cure}")
