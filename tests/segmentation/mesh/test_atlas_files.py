import gzip
import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from longhippo.cli.tools import main
from longhippo.core.box import template_from_box
from longhippo.core.errors import UsageError
from longhippo.core.image import transform_points
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.freesurfer import GemsMesh, LookupEntry, label_of, read_gems, write_gems
from longhippo.segmentation.mesh.start import rasterised_whole
from tests.helpers import ROOT

SAMSEG = Path(os.environ.get("LONGHIPPO_SAMSEG", ROOT / "benchmarks" / ".cache" / "samseg"))


def run(*words):
    return main(list(map(str, words)))


def centre(atlas, name):
    return np.average(atlas.points, axis=0, weights=atlas.alphas[:, atlas.structures()[name]].sum(axis=1))


@pytest.fixture
def exported(tmp_path):
    """The bundled atlas in FreeSurfer's format, in the voxels of a mirrored template."""
    atlas = load_mesh(None)
    ras_from_voxel = np.diag([-0.25, 0.25, 0.25, 1])
    voxels = transform_points(np.linalg.inv(ras_from_voxel) @ template_from_box("L"), atlas.points)
    can_move = np.repeat(np.trace(atlas.free, axis1=1, axis2=2)[:, None] > 2.5, 3, axis=1)
    write_gems(tmp_path / "AtlasMesh.gz", GemsMesh(voxels, atlas.tetrahedra, atlas.alphas, can_move))
    nib.save(nib.MGHImage(np.zeros((2, 2, 2), np.float32), ras_from_voxel), tmp_path / "AtlasDump.mgz")
    labels = list(enumerate(atlas.labels))
    (tmp_path / "compressionLookupTable.txt").write_text(
        "".join(f"{n + 1} {n} label{n} 1 2 3 255\n" for n, _ in labels)
    )
    rows = [
        (
            n + 1,
            x.name,
            x.tissue,
            x.subfield,
            x.part,
            x.color,
            "only" if x.outline_only else "yes" if x.in_outline else "no",
        )
        for n, x in labels
    ]
    rows.insert(0, ("index", "name", "tissue", "subfield", "part", "color", "in_outline"))
    (tmp_path / "labels.tsv").write_text(
        "".join("\t".join(str(cell or "n/a") for cell in row) + "\n" for row in rows)
    )
    return tmp_path


def test_the_bundled_atlas_survives_a_round_trip(exported):
    assert (
        run(
            "import-freesurfer",
            exported / "AtlasMesh.gz",
            "--table",
            exported / "labels.tsv",
            "--out",
            exported / "m",
        )
        == 0
    )
    before = load_mesh(None)
    after = load_mesh(exported / "m")
    assert after.labels == before.labels
    assert np.allclose(after.points, before.points, atol=1e-4)
    assert np.array_equal(after.tetrahedra, before.tetrahedra)
    assert np.array_equal(after.alphas, before.alphas)


def test_a_real_mesh_with_scattered_ids_is_read(data_dir, tmp_path, capsys):
    path = data_dir / "gems-mesh" / "atlas.txt.gz"
    assert run("import-freesurfer", path, "--out", tmp_path / "model") == 2
    assert "--table" in capsys.readouterr().err
    (tmp_path / "cube.tsv").write_text("index\tname\ttissue\tsubfield\n1\tcube\tgrey\tcube\n")
    assert run("import-freesurfer", path, "--table", tmp_path / "cube.tsv", "--out", tmp_path / "model") == 0
    atlas = load_mesh(tmp_path / "model")
    assert len(atlas.points) == 111
    assert 2000 < rasterised_whole(atlas).data.sum() < 39**3 / 2


def test_a_large_atlas_of_samseg_is_read(tmp_path):
    if not (path := next(SAMSEG.rglob("atlas_level2.txt.gz"), None)):
        pytest.skip("samseg is not installed: run python -m benchmarks.gems")
    assert run("import-freesurfer", path, "--out", tmp_path) == 0
    assert 2500 < rasterised_whole(load_mesh(tmp_path)).data.sum() < 7000


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 0.99), st.sampled_from([b"", b"\n", b" nan ", b" 1e999 x\n"]))
def test_a_cut_mesh_is_refused_by_name(data_dir, tmp_path, fraction, ending):
    text = gzip.decompress((data_dir / "gems-mesh" / "atlas.txt.gz").read_bytes())
    (tmp_path / "mesh.gz").write_bytes(gzip.compress(text[: int(fraction * len(text))] + ending))
    with pytest.raises(UsageError, match=r"mesh\.gz"):
        read_gems(tmp_path / "mesh.gz")


@pytest.mark.parametrize(
    "content",
    [
        b"Number of points: 99999999999\nNumber of cells: 1\nNumber of labels: 1\nNumber of meshes: 1\n",
        b"0" * 10**7,
    ],
    ids=["huge claim", "endless line"],
)
def test_an_oversized_mesh_is_refused(tmp_path, content):
    (tmp_path / "mesh.gz").write_bytes(gzip.compress(content))
    with pytest.raises(UsageError, match=r"limit|wrong length"):
        read_gems(tmp_path / "mesh.gz")


@pytest.mark.parametrize(
    ("value", "name", "expected"),
    [
        (237, "CA1-head", ("grey", "CA1", "head", True)),
        (244, "GC-ML-DG-body", ("grey", "GC-ML-DG", "body", True)),
        (226, "Hippocampal_tail", ("grey", "tail", "tail", True)),
        (245, "molecular_layer_HP-head", ("molecular", "molecular_layer_HP", "head", True)),
        (212, "fimbria", ("white", "fimbria", "body", True)),
        (215, "hippocampal-fissure", ("fluid", "hippocampal-fissure", None, False)),
        (12, "Left-Putamen", ("putamen", None, None, True)),
    ],
)
def test_freesurfers_labels_get_the_papers_classes(value, name, expected):
    label = label_of(LookupEntry(value, 0, name, "#000000"))
    assert (label.tissue, label.subfield, label.part, label.in_whole) == expected


def test_an_atlas_built_from_both_sides_of_the_template_lies_like_the_bundled_one(data_dir, tmp_path):
    (tmp_path / "maps").mkdir()
    for path in (data_dir / "subfields").glob("tpl-*"):
        (tmp_path / "maps" / path.name).symlink_to(path)
    rows = [
        "0,outside,white,",
        "1,sub,grey,subiculum",
        "2,CA1,grey,CA1",
        *(f"{n},rest,grey,rest" for n in range(3, 9)),
    ]
    (tmp_path / "table.csv").write_text("\n".join(["index,name,tissue,subfield", *rows]))
    words = [
        "--labels",
        tmp_path / "maps",
        "--table",
        tmp_path / "table.csv",
        "--nodes",
        1000,
        "--out",
        tmp_path / "m",
    ]
    assert run("build-atlas", *words) == 0
    built = load_mesh(tmp_path / "m")
    for atlas in (built, load_mesh(None)):
        assert centre(atlas, "subiculum")[0] > centre(atlas, "CA1")[0] + 4
    assert rasterised_whole(built).data.sum() == pytest.approx(3820, rel=0.1)
    assert np.mean(built.whole_alphas()[:, 1] > 0.05) > 0.15, "nodes should crowd where labels change"
