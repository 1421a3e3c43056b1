"""Every way of running gives the tables of the default one, on a real person, whatever befalls it."""

import os
import shutil
import signal
import subprocess
import sys
import time

import nibabel as nib
import numpy as np
import psutil
import pytest

from longhippo.io.study.bids import read_study
from longhippo.workflows import init_participant_wf
from longhippo.workflows.running import allocation
from longhippo.workflows.wiring import request_of
from tests.helpers import ROOT, longhippo


@pytest.fixture
def output(quick_output, tmp_path):
    """It starts with the scans' corrections, to save their time."""
    folder = tmp_path / "o'ut put"
    shutil.copytree(quick_output / ".longhippo/sub-1018/prepared", folder / ".longhippo/sub-1018/prepared")
    return folder


def start(words):
    command = list(map(str, [sys.executable, ROOT / "run.py", *words]))
    return psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    )


def read_until(process, text):
    assert any(text in line for line in process.stdout)


@pytest.mark.parametrize("words", [("--plugin", "Linear"), ("--engine", "pydra")], ids=" ".join)
def test_local_engines_in_a_locale_of_plain_ascii(quick_job, output, same_tables, words):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    longhippo(*quick_job(output), *words, env=os.environ | ascii_only)
    assert same_tables(output)


@pytest.mark.xdist_group("slurm")
@pytest.mark.parametrize("plugin", ["SLURM", "SLURMGraph"])
def test_slurm_plugins(slurm, quick_job, output, same_tables, plugin):
    environment = {name: value for name, value in os.environ.items() if name != "LOGNAME"}
    longhippo(
        *quick_job(output), "--plugin", plugin, "--nprocs", 1, "--slurm-partition", "main", env=environment
    )
    assert same_tables(output)
    jobs = [
        line for line in next((output / "logs").iterdir()).read_text().splitlines() if ": sbatch " in line
    ]
    assert all(
        flag in job for job in jobs for flag in ("--mem=", "--time=", "--cpus-per-task=1", "--partition=main")
    )
    assert not any("filter" in job for job in jobs), "the two filters have nothing to do, and are no jobs"
    assert len({job.split("--job-name=")[1].split()[0] for job in jobs}) == len(jobs) >= 10


@pytest.mark.skipif(not os.environ.get("LONGHIPPO_TEST_SGE"), reason="no Grid Engine: see .ci/gridengine")
@pytest.mark.parametrize("plugin", ["SGE", "SGEGraph"])
def test_grid_engine_finishes_one_person_while_another_fails(
    data_dir, quick, output, same_tables, tmp_path, plugin
):
    bids = shutil.copytree(data_dir / "bids-rescan", tmp_path / "bids", copy_function=shutil.copyfile)
    blank = nib.Nifti1Image(np.zeros((100, 100, 100), np.uint8), np.diag([1.5, 1.5, 1.5, 1]))
    blank.to_filename(next((bids / "sub-1003/ses-2").rglob("*T1w.nii.gz")))
    (tmp_path / "plugin.yml").write_text(f"plugin: {plugin}\nplugin_args: {{qsub_args: -q main}}")
    words = ["--participant-label", 1018, 1003, "--config", quick, "--use-plugin", tmp_path / "plugin.yml"]
    printed = longhippo(bids, output, "participant", *words, "-w", tmp_path.parent / plugin, code=1)
    assert "sub-1003_ses-2_T1w.nii.gz" in printed.partition("sub-1003 failed:")[2]
    assert same_tables(output)


@pytest.mark.xdist_group("slurm")
def test_the_job_array_runs_people_and_then_the_group(slurm, quick_job, output, same_tables, tmp_path):
    longhippo(*quick_job(output), "--job-array", tmp_path / "study.sh")
    assert not (output / "sub-1018").exists()
    last = subprocess.run(
        ["sh", tmp_path / "study.sh"], check=True, capture_output=True, text=True
    ).stdout.split()[-1]
    subprocess.run(
        ["sbatch", "--wait", f"--dependency=afterany:{last}", "--wrap=true"],
        check=True,
        cwd=tmp_path,
        timeout=600,
    )
    assert same_tables(output)
    assert (output / "group.html").exists()


@pytest.mark.xdist_group("slurm")
def test_a_cancelled_job_ends_in_a_message(slurm, quick_job, output):
    process = start([*quick_job(output), "--plugin", "SLURMGraph"])
    read_until(process, "align done")
    subprocess.run(["scancel", "--name", "longhippo-sub-1018-outline_left"], check=True)
    assert "CANCELLED" in process.communicate(timeout=600)[0]
    assert process.returncode == 1


def test_after_kills_and_ctrl_c_only_unfinished_work_is_redone(quick_job, output, same_tables):
    for stage, number in (("locate", signal.SIGINT), ("outline", signal.SIGKILL)):
        process = start(quick_job(output))
        read_until(process, stage)
        children = process.children(recursive=True)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[0]
        assert all(child.status() == "zombie" for child in psutil.wait_procs(children, timeout=5)[1])
        assert not (output / "sub-1018").exists()
    work = output / "work/sub-1018"
    # Nipype's cache would not notice a damaged file.
    next(work.rglob("alignment.json")).write_text("")
    # What the first release's engine kept there.
    (work / "locate-0123456789abcdef0123").mkdir()
    (work / "locate-0123456789abcdef0123/outputs.json").write_text(
        '{"format_version": 1, "outputs": {"left": [0]}}'
    )
    printed = longhippo(*quick_job(output))
    assert not work.exists()
    assert "align done" in printed
    assert "locate" not in printed
    assert printed.count("outline") <= 1
    assert same_tables(output)


def test_a_killed_worker_is_replaced_while_a_second_run_waits(quick_job, output, same_tables):
    first = start(quick_job(output))
    read_until(first, "locate")
    second = start(quick_job(output))
    time.sleep(1)
    for worker in first.children():
        worker.kill()
    printed = [process.communicate(timeout=600)[0] for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), printed
    assert "up to date" in printed[1]
    assert same_tables(output)


def test_a_full_disk_leaves_nothing_that_looks_finished(quick_job, output):
    import resource

    assert "cannot be written" in longhippo(
        *quick_job(output),
        code=73,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2),
    )
    assert not (output / "sub-1018").exists()
    assert not list(output.rglob(".partial*"))


def test_the_corrections_outlive_the_work_folder_and_no_scan_does(quick_output):
    assert not (quick_output / "work").exists()
    assert len(list(quick_output.glob(".longhippo/sub-1018/prepared/*/run-0.npz"))) == 2
    assert sum(path.stat().st_size for path in (quick_output / ".longhippo").rglob("*")) < 1e6


def test_a_rerun_does_nothing_unless_a_result_was_lost(quick_job, quick_output, tmp_path):
    output = shutil.copytree(quick_output, tmp_path / "moved")
    assert "up to date" in longhippo(*quick_job(output))
    (output / "sub-1018" / "sub-1018_change.tsv").write_text("")
    process = start(quick_job(output))
    read_until(process, "align done")
    process.terminate()
    assert process.wait(60) == 128 + signal.SIGTERM


@pytest.mark.parametrize(
    ("preset", "step"), [("das2012", "atrophy_left"), ("iglesias2016", "subfields_left")]
)
def test_a_slower_method_asks_for_more(data_dir, preset, step):
    person = read_study(data_dir / "bids-rescan").people[0]
    usual, slow = (
        request_of(init_participant_wf(person=person, settings=name).get_node(f"{step}_wf.{step}"))
        for name in (None, preset)
    )
    assert slow.cpu_seconds > 5 * usual.cpu_seconds
    assert slow.memory_gb > usual.memory_gb


def test_the_allocation_is_the_jobs_and_not_the_machines(tmp_path, monkeypatch):
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "memory.max").write_text(str(2**29))
    (tmp_path / "cgroup").write_text("0::/job/step")
    monkeypatch.setattr(allocation, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(allocation, "CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (allocation.allowed_cpus(8), allocation.allowed_memory_gb(4)) == (1, 0.5)
