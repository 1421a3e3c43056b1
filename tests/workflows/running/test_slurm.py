"""Small jobs on a real Slurm. What needs an accounting database is acted by a script around the command."""

import subprocess
import uuid
from dataclasses import replace

import pytest

from longhippo.configs.slurm import SlurmSettings
from longhippo.core.errors import UsageError
from longhippo.workflows.running.sbatch import Request, check_user_args, sbatch_args
from longhippo.workflows.running.slurm import Job, Queue

pytestmark = pytest.mark.xdist_group("slurm")
SETTINGS = SlurmSettings(poll_seconds=0.3)
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
AT_LIMIT = (
    "sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission failed: Job violates "
    "accounting/QOS policy (job submit limit, user's size and/or time limits)"
)


def chain(queue, folder, names="abc"):
    """Jobs that wait for one another, and each add their name to the file `ran`."""
    jobs = []
    for name in names:
        path = folder / uuid.uuid4().hex
        script = f"printf {name} >> ran; echo '{{\"failure\": null}}' > {path.name}.json"
        jobs.append(queue.add(Job(name, ["sh", "-c", script], path, Request(1, 0.1), jobs[-1:])))
    return jobs


def run_chain(folder, settings=SETTINGS):
    told = []
    with Queue(settings, told.append) as queue:
        jobs = chain(queue, folder)
        while queue.jobs:
            queue.advance()
    assert [job.failure for job in jobs] == [None] * 3
    assert (folder / "ran").read_text() == "abc"
    return " ".join(told)


@pytest.mark.parametrize("accepted", [True, False])
def test_a_timeout_is_retried_and_no_job_is_submitted_twice(slurm, stand_in, tmp_path, accepted):
    second_call = f'{"$real $@ >/dev/null;" * accepted} echo "{TIMED_OUT}" >&2; exit 1'
    calls = stand_in("sbatch", f'if [ $(wc -l < "$0.calls") = 2 ]; then {second_call}; fi; exec $real "$@"')
    assert "tried again" in run_chain(tmp_path)
    assert len(calls.read_text().splitlines()) == (3 if accepted else 4)


def test_at_a_limit_on_submitted_jobs_it_waits_and_goes_on(slurm, stand_in, tmp_path):
    one_at_a_time = f'if [ -n "$(squeue -h -n a,b,c)" ]; then echo "{AT_LIMIT}" >&2; exit 1; fi'
    stand_in("sbatch", f'{one_at_a_time}; exec $real "$@"')
    assert "QOSMaxSubmitJobPerUserLimit" in run_chain(tmp_path)


def test_a_real_refusal_is_not_retried(slurm, tmp_path):
    with pytest.raises(UsageError, match="Invalid partition"):
        run_chain(tmp_path, replace(SETTINGS, partition="none"))


def test_the_users_dependency_holds_all_jobs_back_and_they_keep_their_order(slurm, tmp_path):
    first = ["sbatch", "--parsable", "--wrap=sleep 2; test ! -e ran"]
    number = subprocess.check_output(first, cwd=tmp_path, text=True).strip()
    run_chain(tmp_path, replace(SETTINGS, sbatch_args=("-d", f"afterok:{number}")))


def test_another_cluster_is_asked_about_its_jobs_and_told_to_cancel_them(slurm, stand_in, tmp_path):
    only_far = (
        'case "$*" in *--clusters=far*) ;; *) exit 0;; esac; words=$(echo "$@" | sed s/--clusters=far//)'
    )
    stand_in("sbatch", f'{only_far}; echo "$($real $words);far"')
    stand_in("squeue", f'{only_far}; echo "CLUSTER: far"; exec $real $words')
    cancelled = stand_in("scancel", f"{only_far}; exec $real $words")
    settings = replace(SETTINGS, sbatch_args=("--clusters=far",))
    run_chain(tmp_path, settings)
    with Queue(replace(settings, partition="short"), print) as queue:
        (job,) = chain(queue, tmp_path, "d")
        queue.advance()
    assert cancelled.read_text().split() == ["--clusters=far", str(job.number)]


def test_the_reason_for_pending_is_shown_and_leaving_cancels(slurm, tmp_path):
    told = []
    with Queue(replace(SETTINGS, partition="short"), told.append) as queue:
        (job,) = chain(queue, tmp_path, "a")
        for _ in range(10):
            queue.advance()
    assert len(set(told)) == len(told)
    message = told[-1]
    assert "PartitionTimeLimit" in message
    assert "time_factor" in message
    state = ["squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job.number}"]
    assert subprocess.check_output(state, text=True).strip() == "CANCELLED"


@pytest.mark.parametrize(
    ("words", "flag", "expected"),
    [
        ("--dependency=afterany:7", "dependency", "afterany:7,afterok:1"),
        ("--depend afterany:7", "dependency", "afterany:7,afterok:1"),
        ("-dsingleton", "dependency", "singleton,afterok:1"),
        ("--gres=lscratch:10", "gres", "gpu:1,lscratch:10"),
        ("--gres lscratch:10,gpu:a100:1", "gres", "lscratch:10,gpu:a100:1"),
    ],
)
def test_flags_that_we_set_too_are_merged(words, flag, expected):
    settings = SlurmSettings(sbatch_args=(*words.split(), "--gres-flags=enforce-binding"))
    arguments = sbatch_args(Request(1, 1, gpu=True), settings, "afterok:1")
    assert [word for word in arguments if word.startswith(f"--{flag}=")] == [f"--{flag}={expected}"]
    assert len(arguments) == len(sbatch_args(Request(1, 1, gpu=True), SlurmSettings(), "afterok:1")) + 1


@pytest.mark.parametrize(
    "words", ["--array=1-3", "-a 1-3", "--wait", "--wrap=true", "--dependency=after:1?after:2", "-M a,b"]
)
def test_flags_that_cannot_be_merged_are_refused(words):
    check_user_args(("--wait-all-nodes=1", "--account=a", "--cluster-constraint=a,b"))
    with pytest.raises(UsageError, match="arguments for sbatch"):
        check_user_args(tuple(words.split()))
