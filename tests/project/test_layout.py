import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from longhippo.models.folder import BUNDLED_MODEL, read_manifest
from tests.helpers import ROOT, person_tables

PACKAGE = ROOT / "longhippo"
# From the top down. A name stands for a folder's own modules, without the folders in it that are listed.
ORDER = [
    *("cli", "workflows.running", "workflows", "interfaces"),
    "tools",
    *("group.report", "group.analyses", "group", "group.stats"),
    *("results.review", "results.report", "results.qc", "results.derivatives", "results"),
    "segmentation.brain",
    *("segmentation.neighbours", "segmentation.mesh", "segmentation.gdiseg", "segmentation.multiatlas"),
    *("segmentation.unet", "segmentation", "segmentation.acm"),
    "dbm",
    "simulate",
    *("preprocess", "preprocess.faults", "preprocess.temporal", "preprocess.harmonise"),
    "models",
    *("registration.joint", "registration"),
    "configs",
    *("io.study", "io.images", "io.tables", "io"),
    "study",
    "core",
]
ENGINES = ("nipype", "pydra")


def imports(path):
    """Name all that a file imports, inside its functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names)


def source_modules():
    folders = [PACKAGE, *(path for path in PACKAGE.iterdir() if path.is_symlink())]
    files = {path for folder in folders for path in folder.rglob("*.py")} - {PACKAGE / "__init__.py"}
    return {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in sorted(files)}


def rank(module):
    return ORDER.index(max((name for name in ORDER if f"{module}.".startswith(f"{name}.")), key=len))


def test_imports_point_one_way():
    edges = [
        (module, name.removeprefix("longhippo."))
        for module, path in source_modules().items()
        for name in imports(path)
        if name.startswith("longhippo.") and name != "longhippo.__version__"
    ]
    assert len(edges) > 500
    assert [edge for edge in edges if rank(edge[1]) < rank(edge[0])] == []


def test_the_science_imports_no_engine():
    science = [path for module, path in source_modules().items() if rank(module) > rank("interfaces")]
    assert science
    assert [(path, name) for path in science for name in imports(path) if name.startswith(ENGINES)] == []


def test_a_reader_meets_few_folders():
    entries = [path for path in PACKAGE.iterdir() if not path.is_symlink() and path.name != "__pycache__"]
    assert len(entries) <= 14


def test_the_manual_draws_todays_graph():
    from tests.project import graph

    assert "--> report" in graph.drawing()
    assert graph.PAGE.read_text() == graph.redrawn(), "run: python -m tests.project.graph"


def test_no_half_of_a_message_is_left_behind_as_a_statement():
    """Neither ruff nor mypy sees this."""
    nodes = [
        (path.name, node)
        for path in source_modules().values()
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Expr)
    ]
    assert [(name, node.lineno) for name, node in nodes if isinstance(node.value, ast.JoinedStr)] == []


def test_the_bundled_model_keeps_its_rules():
    assert sum(path.stat().st_size for path in BUNDLED_MODEL.iterdir()) < 25e6
    parts = read_manifest(BUNDLED_MODEL)["parts"]
    assert parts["outline"]["people_per_atlas"] >= 5
    assert {part["licence"] for part in parts.values()} == {"CC BY-SA 4.0"}


def test_a_wheel_and_a_git_url_install_one_package_that_runs_the_main_job(quick_job, quick_output, tmp_path):
    def run(*command):
        subprocess.run(list(map(str, command)), check=True, cwd=tmp_path, capture_output=True)

    source = tmp_path / "source"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target"]
    unwanted = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "demo", "benchmarks", "tests"
    )
    shutil.copytree(ROOT, source, symlinks=True, ignore=unwanted)
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        run("git", "-C", source, *words)
    run(sys.executable, "-m", "build", source, "--outdir", tmp_path)
    wheel = next(tmp_path.glob("*.whl"))
    run(*pip, "from-wheel", wheel)
    run(*pip, "from-git", f"git+{source.as_uri()}")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {"longhippo"}
    from_wheel, from_git = (
        {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        for folder in (tmp_path / "from-wheel" / "longhippo", tmp_path / "from-git" / "longhippo")
    )
    assert from_wheel == from_git
    walk = os.walk(source / "longhippo", followlinks=True)
    in_source = {
        Path(parent, name).relative_to(source / "longhippo") for parent, _, names in walk for name in names
    }
    assert in_source <= set(from_wheel)
    site = tmp_path / "from-wheel"
    run("env", f"PYTHONPATH={site}", site / "bin" / "longhippo", *quick_job(tmp_path / "out"))
    assert list(site.rglob("*.nbi")), "the kernels should have been compiled from the installed copy"
    assert person_tables(tmp_path / "out", "sub-1018")[0].count("\n") == person_tables(
        quick_output, "sub-1018"
    )[0].count("\n")
