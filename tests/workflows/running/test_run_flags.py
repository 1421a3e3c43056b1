"""The flags that say how to run, and the job array's script."""

import shlex
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from longhippo.cli.execution import execution_of
from longhippo.cli.job_array import task_commands
from longhippo.cli.main import main
from longhippo.cli.parser import build_parser
from longhippo.cli.run_arguments import PLUGINS
from longhippo.configs.slurm import SlurmSettings
from longhippo.core.errors import UsageError
from longhippo.workflows.running.execution import Method
from tests.helpers import make_bids


def parsed(*words):
    return build_parser().parse_args(["/bids", "/out", "participant", *map(str, words)])


def execution(*words):
    return execution_of(parsed(*words), SlurmSettings())


@pytest.mark.parametrize("words", ["--mem-gb 2", "--mem_mb 2048", "--mem 2048", "--mem 2G", "--mem=2gb"])
def test_memory_in_every_spelling(words):
    assert execution(*words.split(), "--notrack").memory_gb == 2


def test_a_plugin_file_is_read_as_by_fmriprep_and_flags_overrule_it(tmp_path, stand_in):
    for command in ("sbatch", "squeue", "scancel"):
        stand_in(command, "exit 1")
    path = tmp_path / "plugin.yml"
    path.write_text("plugin: SLURM\nplugin_args: {n_procs: 6, memory_gb: 1, sbatch_args: --qos=long}")
    found = execution("--use-plugin", path, "--omp-nthreads", 3)
    assert (found.plugin, found.threads, found.memory_gb) == ("SLURM", 3, 1)
    assert found.slurm.sbatch_args == ("--qos=long",)
    found = execution("--use-plugin", path, "--plugin", "Linear", "--nprocs", 1)
    assert (found.plugin, found.threads) == ("Linear", 1)


@pytest.mark.parametrize(
    "text",
    ["", "[", "plugin: Slurm", "plugin: Linear\nargs: {}", "plugin: Linear\nplugin_args: {n_procs: many}"],
)
def test_a_bad_plugin_file_is_named(tmp_path, text):
    (tmp_path / "plugin.yml").write_text(text)
    with pytest.raises(UsageError, match=r"plugin\.yml"):
        execution("--use-plugin", tmp_path / "plugin.yml")


def test_every_plugin_of_nipype_can_be_named():
    from nipype.pipeline import plugins

    assert {f"{name}Plugin" for name in PLUGINS} == {name for name in dir(plugins) if name.endswith("Plugin")}


def test_the_tasks_of_a_job_array_get_every_flag():
    of_the_script = {"job_array", "launcher", "slurm_partition", "slurm_account", "sbatch_args", "dry_run"}
    words = []
    for action in build_parser().actions:
        if action.option_strings and action.dest not in {"help", "version", "backend", *of_the_script}:
            value = list(action.choices)[-1] if action.choices else "/3" if action.type is Path else "3"
            value = "/3" if action.dest == "config" else value
            words += [action.option_strings[-1]] + [value] * (action.nargs != 0)
    given = parsed(*words, "-v", "--launcher", "longhippo")
    person, group = (
        vars(build_parser().parse_args(command[1:])) for command in task_commands(given, Method())
    )
    for name, value in vars(given).items():
        assert name == "launcher" or value in (person[name], group[name]), name
    assert (person["exclude_scans"], person["verbose"]) == ([Path("/3")], 2)
    assert (person["group_column"], group["group_column"]) == (None, "3")


def test_a_job_array_asks_for_the_memory_given_and_starts_the_launcher(quick_job, stand_in, tmp_path):
    submitted = stand_in("sbatch", 'SLURM_ARRAY_TASK_ID=0 sh; echo "7;far"')
    started = stand_in("apptainer", "")
    words = ["--mem-gb", 8, "--launcher", "apptainer run image.sif", "--sbatch-args=-d afterok:5"]
    assert main(list(map(str, [*quick_job(tmp_path / "out"), "--job-array", tmp_path / "s.sh", *words]))) == 0
    subprocess.run(["sh", tmp_path / "s.sh"], check=True)
    people, group = map(shlex.split, submitted.read_text().splitlines())
    assert {"--mem=8192M", "--dependency=afterok:5"} < set(people)
    assert [word for word in group if word.startswith("--dep")] == ["--dependency=afterany:7"]
    assert [line.split()[:2] for line in started.read_text().splitlines()] == [["run", "image.sif"]] * 2
    assert "python" not in (tmp_path / "s.sh").read_text()


@pytest.fixture
def blank(tmp_path):
    """Three people who fail in their first stage."""
    write = nib.Nifti1Image(np.zeros((100, 100, 100), np.uint8), np.diag([1.5, 1.5, 1.5, 1])).to_filename
    return make_bids(tmp_path / "bids", {f"sub-{n}/ses-1": write for n in range(3)})


@pytest.mark.parametrize(
    "how", ["--plugin=MultiProc", "--plugin=Linear", "--plugin=LegacyMultiProc", "--engine=pydra"]
)
def test_a_failure_stops_the_others_only_if_asked(blank, tmp_path, capsys, how):
    assert main([str(blank), str(tmp_path / "all"), "participant", how]) == 1
    printed = capsys.readouterr()
    assert printed.out.count("failed in prepare") == 3
    assert printed.err.count("_T1w.nii.gz") == 3
    assert "INFO" not in printed.err
    assert main([str(blank), str(tmp_path / "one"), "participant", how, "--stop-on-first-crash", "-v"]) == 1
    printed = capsys.readouterr()
    assert "Stopped at the first failure" in printed.out
    # Two who run side by side may fail together.
    assert printed.out.count("failed in prepare") in (1, 2)
    assert "INFO" in printed.err
