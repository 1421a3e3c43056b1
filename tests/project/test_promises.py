"""Programs and stored files of a release keep working. The fixtures are made from simulated data."""

import shutil

import pytest

from longhippo.cli.main import main
from longhippo.configs.loader import load_settings
from longhippo.configs.mesh import MeshSettings
from longhippo.core.image import resample
from longhippo.core.overlap import dice
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import Segmenter
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from tests.helpers import ROOT, table
from tests.project.surface import public_surface

FIXTURES = ROOT / "tests" / "fixtures"
VERSION_1 = FIXTURES / "format-1"


def test_nothing_public_is_removed_or_added_unlisted():
    assert sorted(public_surface()) == (FIXTURES / "public.txt").read_text().splitlines()


def test_a_stored_config_opens_whole():
    settings = load_settings(VERSION_1 / "config.toml")
    assert (settings.outline.prior, settings.mesh.k1, settings.dbm.registration.iterations) == (
        "joint",
        0.07,
        (12, 5),
    )
    assert (settings.filter.noise_level, settings.group.sides, settings.slurm.sbatch_args) == (
        0.21,
        2,
        ("--qos=long",),
    )


def test_a_stored_model_still_finds_the_hippocampus(template_box):
    image, expected = template_box
    outline = outline_visits([image], load_atlases(VERSION_1 / "model"), load_settings().outline).mean
    assert dice(resample(outline, expected.grid).data >= 0.5, expected.data >= 0.5) > 0.88
    atlas = load_mesh(VERSION_1 / "model")
    fit = fit_person(atlas, [[image]], [outline], MeshSettings(rounds=1, iterations=3, fit_spacing_mm=1.0))
    volumes = Segmenter(atlas, outline).posteriors(fit.visits[0], [image]).volumes_mm3
    assert volumes["hippocampus"] == pytest.approx(outline.data.sum() * outline.grid.voxel_mm3, rel=0.2)


def test_stored_derivatives_open_whole(tmp_path):
    output = shutil.copytree(VERSION_1 / "derivatives", tmp_path / "out")
    assert main([str(VERSION_1), str(output), "group"]) == 0
    for name in ("volumes", "change", "qc"):
        gathered = table(output / "group" / f"{name}.tsv").query("participant_id == 'sub-sim2'")
        assert gathered.iloc[:, 1:].to_csv(index=False) == table(
            output / f"sub-sim2/sub-sim2_{name}.tsv"
        ).to_csv(index=False)
    assert list((output / "group").glob("*stat-t_statmap.nii.gz"))
