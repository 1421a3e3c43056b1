import shutil
import subprocess
import sys

import numpy as np
import pytest

from longhippo.cli.main import main
from longhippo.models.folder import BUNDLED_MODEL
from tests.helpers import ROOT


@pytest.mark.parametrize("module", ["main", "tools"])
def test_help_loads_no_heavy_library(module):
    script = f"""
import sys
from longhippo.cli.{module} import main
try:
    main(["--help"])
finally:
    print("loaded", {{"numba", "nipype", "scipy", "pandas", "ants"}} & set(sys.modules))"""
    assert (
        "loaded set()"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT).stdout
    )


@pytest.mark.parametrize(
    ("words", "code", "named"),
    [
        ("{tmp}/nowhere {tmp}/out participant", 16, "nowhere"),
        ("{tmp} /proc/out participant", 16, "no sub-X"),
        ("{bids} {tmp}/out participant --participant_label 9", 18, "sub-9"),
        ("{bids} {tmp}/out participant --session-label 9", 18, "session 9"),
        ("{bids} {tmp}/out participant --config das2021", 2, "das2012"),
        ("{bids} {tmp}/out participant --model {tmp}", 2, "model.json"),
        ("{bids} {tmp}/out participant --engine pydra --plugin Linear", 2, "--plugin"),
        ("{bids} {tmp}/out participant --n_cpus 0", 2, "whole number"),
        ("{bids} {bids}/out participant", 2, "raw data"),
        ("{bids} {tmp}/file/out participant", 73, "cannot be written"),
        ("{bids} {tmp}/out group", 18, "participant level"),
        ("{bids} {tmp}/out participant --dry-run", 0, "3 people with 6 visits"),
    ],
)
def test_a_fault_gets_its_exit_code_and_nothing_is_written(data_dir, tmp_path, capsys, words, code, named):
    (tmp_path / "file").touch()
    try:
        result = main(words.format(bids=data_dir / "bids-rescan", tmp=tmp_path).split())
    except SystemExit as stop:
        result = stop.code
    assert result == code
    assert named in "".join(capsys.readouterr())
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_data_is_not_overwritten(data_dir, tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "mine"}')
    assert main([str(data_dir / "bids-rescan"), str(tmp_path), "participant"]) == 73
    assert (tmp_path / "dataset_description.json").read_text() == '{"Name": "mine"}'


def rewritten(**changes):
    def damage(model):
        arrays = dict(np.load(model / "mesh.npz"))
        np.savez(
            model / "mesh.npz", **arrays | {name: change(arrays[name]) for name, change in changes.items()}
        )

    return damage


def linked(model):
    (model / "mesh.npz").unlink()
    (model / "mesh.npz").symlink_to(BUNDLED_MODEL / "mesh.npz")


@pytest.mark.parametrize(
    "damage",
    [
        rewritten(points=lambda _: np.array([{}], object)),
        rewritten(tetrahedra=lambda indices: indices + 5),
        rewritten(points=lambda points: points * [-1, 1, 1]),
        rewritten(alphas=lambda alphas: alphas[:, :3]),
        linked,
        lambda model: shutil.copyfile(model / "mesh.npz", model / "outline.npz"),
        lambda model: (model / "outline.npz").write_bytes(b"PK"),
        lambda model: (model / "model.json").write_text('{"format_version": 2, "parts": {}}'),
    ],
    ids=["pickle", "index", "folded", "shape", "link", "wrong part", "cut", "newer"],
)
def test_a_bad_model_is_refused_before_any_work(data_dir, tmp_path, capsys, damage):
    model = shutil.copytree(BUNDLED_MODEL, tmp_path / "model")
    damage(model)
    assert (
        main([str(data_dir / "bids-rescan"), str(tmp_path / "out"), "participant", "--model", str(model)])
        == 2
    )
    assert str(model) in capsys.readouterr().err
