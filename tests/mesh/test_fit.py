import numpy as np
import pytest

from longhippo.configs.mesh import MeshSettings
from longhippo.image import resample
from longhippo.interfaces.subfields import subfields
from longhippo.io.files import read_findings, read_image, write_image
from longhippo.mesh.atlas import load_mesh
from longhippo.mesh.fit import fit_person
from longhippo.mesh.segment import Segmenter
from longhippo.simulate.change import apply_change

QUICK = {"rounds": 1, "iterations": 8, "fit_spacing_mm": 0.8}


@pytest.fixture(scope="module")
def series(template_box):
    """Three visits, with 0, 4 and 8% lost."""
    image, outline = template_box
    mask, random = (resample(outline, image.grid).data >= 0.5).astype(np.uint8), np.random.default_rng(0)
    images = [apply_change(image, mask, {1: change}).image for change in (0, -4, -8)]
    return [
        own.with_data(own.data + random.normal(0, 0.02, own.data.shape).astype(np.float32)) for own in images
    ]


def volumes(images, outline, **settings):
    atlas, visits = load_mesh(None), [[image] for image in images]
    outlines = [outline] * (len(images) if settings.get("mode") == "cross-sectional" else 1)
    fit, segmenter = (
        fit_person(atlas, visits, outlines, MeshSettings(**QUICK, **settings)),
        Segmenter(atlas, outline),
    )
    return [segmenter.posteriors(*pair).volumes_mm3 for pair in zip(fit.visits, visits, strict=True)]


def test_a_known_loss_is_recovered_and_the_order_changes_nothing(series, template_box):
    forward, shuffled = (
        volumes(series, template_box[1]),
        volumes([series[n] for n in (2, 0, 1)], template_box[1]),
    )
    assert shuffled == [forward[n] for n in (2, 0, 1)]
    assert 100 * (forward[2]["hippocampus"] / forward[0]["hippocampus"] - 1) == pytest.approx(-8, abs=1.6)
    for parts in (("head", "body", "tail"), load_mesh(None).subfields):
        assert sum(forward[0][name] for name in parts) == pytest.approx(forward[0]["hippocampus"])


@pytest.mark.parametrize("mode", ["longitudinal-start", "cross-sectional"])
def test_in_the_other_modes_a_visit_does_not_see_the_rest(series, template_box, mode):
    assert (
        volumes(series[::2], template_box[1], mode=mode)[1]
        == volumes(series[2:], template_box[1], mode=mode)[0]
    )


def test_a_t2_is_a_second_channel_only_if_every_visit_has_one(series, template_box, tmp_path):
    images = [write_image(tmp_path / f"{n}.nii", image) for n, image in enumerate(series[:2])]
    t2 = [
        write_image(tmp_path / f"t2-{n}.nii", image.with_data(1.5 - image.data))
        for n, image in enumerate(series[:2])
    ]
    shared = {"images": images, "mean_outline": write_image(tmp_path / "outline.nii", template_box[1])}
    settings = MeshSettings(**QUICK, use_t2=True, posteriors=True)
    both, one = (
        subfields(**shared, t2=own, settings=settings, out_dir=tmp_path / str(own[1] is None))
        for own in (t2, [t2[0], None])
    )
    first, second = read_findings(both["findings"]), read_findings(one["findings"])
    assert "second channel" in first.notes[0]
    assert "T1w alone" in second.notes[0]
    assert 0 < abs(first.volumes[0].volume_mm3 / second.volumes[0].volume_mm3 - 1) < 0.1
    posteriors = read_image(both["posteriors"][0])
    assert posteriors.data.sum(dtype=float) * posteriors.grid.voxel_mm3 == pytest.approx(
        first.volumes[0].volume_mm3, rel=1e-3
    )
