"""We run inside a lab's process, on nodes with odd homes and unlike CPUs. Each case starts cold."""

import os
import subprocess
import sys

import pytest

from longhippo.configs.dbm import DbmSettings
from longhippo.core.backends.cpu import use_threads
from longhippo.interfaces import Atrophy, pydra_task
from longhippo.io.files import read_findings, write_image
from tests.helpers import ROOT, ball, shrunk_texture

ITK_THREADS = "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"
ON_GPU = """
from pathlib import Path
from nipype import Node, Workflow
from longhippo.configs.dbm import DbmSettings
from longhippo.interfaces import Atrophy

def node(name):
    inputs = dict(images=sorted(Path().glob("visit*.nii")), regions="regions.nii", backend="gpu")
    return Node(Atrophy(settings=DbmSettings(engine="longhippo"), **inputs), name, base_dir="work", n_procs=2)

def multiproc(**arguments):
    lab = Workflow("lab", base_dir="work")
    lab.config["execution"]["poll_sleep_duration"] = 0.2
    lab.add_nodes([node("second")])
    lab.run("MultiProc", {"n_procs": 2, **arguments})
"""


@pytest.fixture
def visits(tmp_path):
    """Three visits that lose 2% each, and a region."""
    write_image(tmp_path / "regions.nii", ball(8))
    return [write_image(tmp_path / f"visit{n}.nii", shrunk_texture(0.98**n, seed=n)) for n in range(3)]


@pytest.fixture
def homeless(tmp_path):
    """Not even root can make a folder below a file."""
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return kept | {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}


def python(code, folder, environment=os.environ):
    environment = {**environment, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


def change_pct(findings):
    volumes = [volume.volume_mm3 for volume in read_findings(findings).volumes]
    return 100 * (volumes[-1] / volumes[0] - 1)


@pytest.mark.parametrize("before", [None, "7"])
def test_the_environment_is_left_as_it_was_found(visits, tmp_path, monkeypatch, before):
    monkeypatch.setenv(ITK_THREADS, before) if before else monkeypatch.delenv(ITK_THREADS, raising=False)
    found = dict(os.environ)
    with use_threads(None):
        assert os.environ[ITK_THREADS] == "1"
    Atrophy(images=visits[:1], regions=tmp_path / "regions.nii", num_threads=2).run(cwd=tmp_path)
    assert dict(os.environ) == found


def test_pydra_redoes_a_task_whose_scan_was_replaced(visits, tmp_path):
    def findings():
        task = pydra_task("atrophy", images=visits[:2], regions=tmp_path / "regions.nii")
        task.cache_dir = tmp_path / "cache"
        return task().output.findings

    first = findings()
    written = first.stat().st_mtime_ns
    assert findings().stat().st_mtime_ns == written
    visits[2].replace(visits[1])
    assert change_pct(findings()) < change_pct(first) - 1


def test_pydra_works_without_a_home(visits, tmp_path, homeless):
    code = """
from pathlib import Path
from longhippo.interfaces import pydra_task
print(pydra_task("atrophy", images=[Path("visit0.nii")], regions=Path("regions.nii"))().output.findings)
"""
    result = python(code, tmp_path, homeless)
    assert result.stdout.strip().endswith("findings.json"), result.stderr


def test_three_visits_on_two_threads_share_the_gpu_even_without_a_home(gpu, visits, tmp_path, homeless):
    result = python(ON_GPU + "node('first').run()", tmp_path, homeless)
    assert result.returncode == 0, result.stderr
    on_cpu = (
        Atrophy(images=visits, regions=tmp_path / "regions.nii", settings=DbmSettings(engine="longhippo"))
        .run(cwd=tmp_path)
        .outputs.findings
    )
    assert change_pct(tmp_path / "work/first/findings.json") == pytest.approx(-4, abs=1)
    assert change_pct(tmp_path / "work/first/findings.json") == pytest.approx(
        change_pct(tmp_path / on_cpu), abs=0.05
    )


def test_multiproc_after_a_gpu_node_names_a_cure_that_works(gpu, visits, tmp_path):
    code = """
node("first").run()
try:
    multiproc()
except RuntimeError as error:
    print("refused:", error)
multiproc(mp_context="spawn")
"""
    result = python(ON_GPU + code, tmp_path)
    assert result.returncode == 0, result.stderr
    assert "'mp_context': 'spawn'" in result.stdout.partition("refused:")[2]
    assert change_pct(tmp_path / "work/lab/second/findings.json") < -3


def test_each_kind_of_cpu_has_cache_files_of_its_own(tmp_path):
    (tmp_path / "twice.py").write_text(
        "from longhippo.core.backends.cpu import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    for cpu in ({}, {"NUMBA_CPU_NAME": "generic"}, {}):
        environment = os.environ | cpu | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        assert python("import twice; print(twice.twice(2))", tmp_path, environment).stdout == "4\n"
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 2
