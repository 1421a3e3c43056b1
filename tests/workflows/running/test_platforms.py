"""What differs on a Mac, on Windows, and where antspyx has no wheel."""

import configparser
import importlib.util
import os
import subprocess
import sys

import pytest

from longhippo.cli.main import main
from longhippo.cli.tools import main as tools
from longhippo.core.backends.processes import child_environment
from longhippo.workflows.running import allocation, forking
from tests.helpers import ROOT


def test_without_fork_affinity_and_cgroups_the_tables_are_the_same(
    quick_job, same_tables, tmp_path, monkeypatch
):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(forking, "_OPEN_FILES", tmp_path / "absent")
    monkeypatch.setattr(allocation, "CGROUP_MEMBERSHIP", tmp_path / "absent")
    monkeypatch.setattr(forking.Fork, "__init__", None)
    assert main([*map(str, quick_job(tmp_path / "out")), "--nprocs=1"]) == 0
    assert same_tables(tmp_path / "out")
    assert child_environment()["VECLIB_MAXIMUM_THREADS"] == "1"


@pytest.mark.parametrize("command", ["main", "tools"])
def test_windows_is_told_to_use_wsl(command):
    code = f"import os, sys; sys.platform = 'win32'; del os.register_at_fork; import longhippo.cli.{command}"
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "WSL" in result.stderr


def test_a_preset_that_needs_antspyx_says_so_before_any_work(tmp_path, monkeypatch, capsys):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "ants" else find_spec(name, *rest)
    )
    assert main([str(tmp_path / "bids"), str(tmp_path / "out"), "participant", "--config=das2012"]) == 2
    assert tools(["atrophy", "a.nii", "b.nii", "--labels=c.nii", "--out=d", "--config=das2012"]) == 2
    assert capsys.readouterr().err.count("antspyx is not installed") == 2


@pytest.mark.parametrize(
    ("platform", "python", "has_ants"),
    [
        ("aarch64-apple-darwin", "3.12", True),
        ("aarch64-manylinux_2_28", "3.12", False),
        ("x86_64-manylinux_2_28", "3.14", False),
    ],
)
def test_the_requirements_resolve_to_wheels(platform, python, has_ants, tmp_path):
    declared = configparser.ConfigParser()
    declared.read(ROOT / "setup.cfg")
    extras = declared["options.extras_require"]
    (tmp_path / "in.txt").write_text(
        "\n".join([declared["options"]["install_requires"], extras["dicom"], extras["minc"]])
    )
    command = [sys.executable, "-m", "uv", "pip", "compile", "--only-binary=:all:", tmp_path / "in.txt"]
    command += [f"--python-platform={platform}", f"--python-version={python}"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert ("antspyx==" in result.stdout) == has_ants
