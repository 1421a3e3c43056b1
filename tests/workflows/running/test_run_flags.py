"""The flags that say how to run, and the job array's script."""

import shlex
import subprocess
import time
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
from longhippo.io.files import write_text
from longhippo.workflows.running.execution import Method
from tests.helpers import make_bids
from tests.studies import scan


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
        assert name in ("launcher", "withdraw") or value in (person[name], group[name]), name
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


def test_a_container_is_found_and_sees_every_path_from_the_tasks_folder(
    blank, stand_in, tmp_path, monkeypatch
):
    stand_in("sbatch", "SLURM_ARRAY_TASK_ID=0 sh; echo 7")
    stand_in("apptainer", f'test -e "$2" && echo "$APPTAINER_BIND" > {tmp_path}/bound')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("APPTAINER_BIND", "/site")
    for name in ("image.sif", "settings.toml"):
        Path(name).write_text("#")
    words = ["--job-array", "s.sh", "--launcher", "apptainer run image.sif", "--config", "settings.toml"]
    assert main(["bids", "out", "participant", *words]) == 0
    subprocess.run(["sh", "s.sh"], check=True)
    wanted = ["/site", *(str(tmp_path / name) for name in ("bids", "out", "settings.toml"))]
    assert Path("bound").read_text().strip().split(",") == wanted


def test_a_job_array_fits_under_a_limit_on_jobs_and_skips_the_finished(stand_in, tmp_path):
    """The queue holds 3 jobs. A task's people get their table, except sub-4, who fails."""
    labels = [f"sub-{n}" for n in range(23)]
    bids = make_bids(tmp_path / "bids", {f"{label}/ses-1": scan((8, 8, 8)) for label in labels})
    queue = tmp_path / "queue"
    stand_in("sleep", "")
    stand_in("scancel", f": > {queue}")
    stand_in(
        "sbatch",
        f"""last=$(echo "$*" | sed -n 's/.*--array=0-\\([0-9]*\\).*/\\1/p')
        if [ $(($(wc -l < {queue}) + ${{last:-0}})) -ge 3 ]; then
            echo QOSMaxSubmitJobPerUserLimit >&2; exit 1
        fi
        script=$(mktemp -p {tmp_path}); cat > $script
        for n in $(seq 0 ${{last:-0}}); do echo "SLURM_ARRAY_TASK_ID=$n sh $script" >> {queue}; done
        echo 7""",
    )
    started = stand_in(
        "launch",
        "for p; do case $p in sub-4) ;; sub-*) mkdir -p $2/$p; touch $2/$p/${p}_volumes.tsv;; esac; done",
    )
    words = [bids, tmp_path / "out", "participant", "--job-array", tmp_path / "s.sh", "--launcher=launch"]
    assert main(list(map(str, words))) == 0

    def submit():
        queue.write_text("")
        started.write_text("")
        subprocess.run(["sh", tmp_path / "s.sh"], check=True)
        subprocess.run(["sh", queue], check=True)
        # Files' times are only as fine as the system's tick.
        time.sleep(0.02)
        *tasks, group = started.read_text().splitlines()
        assert group.endswith(" group")
        return [[word for word in task.split() if word.startswith("sub-")] for task in tasks]

    assert submit() == [labels[::2], labels[1::2]]
    assert submit() == [["sub-4"]]
    make_bids(bids, {"sub-9/ses-2": scan((8, 8, 8))})
    assert submit() == [["sub-4", "sub-9"]]
    write_text(tmp_path / "out/decisions/review.tsv", "")
    assert sum(map(len, submit())) == len(labels)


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
