from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import load_settings
from longhippo.configs.mesh import GuideSettings, MeshSettings
from longhippo.core.image import resample
from longhippo.interfaces.subfields import subfields
from longhippo.io.files import read_findings, read_image, write_image
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import Segmenter
from longhippo.segmentation.mesh.start import around, near, within
from longhippo.simulate.change import apply_change
from longhippo.workflows.stages import init_mesh_wf
from tests.helpers import ROOT

QUICK = {"rounds": 1, "iterations": 8, "fit_spacing_mm": 0.8}


@pytest.fixture(scope="module")
def series(template_box):
    """Three visits, with 0, 4 and 8% lost."""
    image, outline = template_box
    mask = (resample(outline, image.grid).data >= 0.5).astype(np.uint8)
    random = np.random.default_rng(0)
    images = [apply_change(image, mask, {1: change}).image for change in (0, -4, -8)]
    return [
        one.with_data(one.data + random.normal(0, 0.02, one.data.shape).astype(np.float32)) for one in images
    ]


def volumes(images, outline, **settings):
    atlas = load_mesh(None)
    visits = [[image] for image in images]
    outlines = [outline] * (len(images) if settings.get("mode") == "cross-sectional" else 1)
    fit = fit_person(atlas, visits, outlines, MeshSettings(**QUICK, **settings))
    segmenter = Segmenter(atlas, outline)
    return [segmenter.posteriors(*pair).volumes_mm3 for pair in zip(fit.visits, visits, strict=True)]


def test_a_known_loss_is_recovered_and_the_order_changes_nothing(series, template_box):
    forward = volumes(series, template_box[1])
    shuffled = volumes([series[n] for n in (2, 0, 1)], template_box[1])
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


def test_the_guide_obeys_the_settings_of_dbm(series, template_box):
    """A registration that can hardly move guides the mesh nowhere."""
    still = DbmSettings(
        registration=replace(DbmSettings.registration, iterations=(1,), step=0.001, averaged=1)
    )
    workflow = init_mesh_wf(settings=replace(load_settings(), dbm=still))
    dbm = workflow.get_node("mesh").inputs.dbm
    guided = volumes(series[::2], template_box[1], guide=GuideSettings().or_as_in(dbm))
    unguided = volumes(series[::2], template_box[1], guided=False)
    for volume, other in zip(guided, unguided, strict=True):
        assert volume["hippocampus"] == pytest.approx(other["hippocampus"], rel=0.002)


def test_tuning_the_guide_leaves_dbm_and_its_intervals_alone(tmp_path):
    (tmp_path / "guide.toml").write_text("[mesh.guide.registration]\nstep = 0.2\n[dbm]\nmargin_mm = 9")
    settings = load_settings(tmp_path / "guide.toml")
    guide = settings.mesh.guide.or_as_in(settings.dbm)
    assert (guide.registration.step, guide.margin_mm) == (0.2, GuideSettings.margin_mm)
    assert settings.dbm.chosen_engine == "joint"


def segmented(atlas, image, outline):
    segmenter = Segmenter(atlas, outline)
    fit = fit_person(atlas, [[image]], [outline], MeshSettings(**QUICK)).visits[0]
    return segmenter, segmenter.posteriors(fit, [image])


def test_the_subiculum_reaches_beyond_the_segmentation_and_is_not_cut_off(template_box):
    image, outline = template_box
    segmenter, posteriors = segmented(load_mesh(None), image, outline)
    assert 0.15 < posteriors.volumes_mm3["subiculum"] / posteriors.volumes_mm3["hippocampus"] < 0.2
    subiculum = segmenter.image(segmenter.by_subfield(posteriors.values)).data[..., 0]
    outside = resample(outline, segmenter.grid).data < 0.5
    assert subiculum[outside].sum() > 0.25 * subiculum.sum()
    assert subiculum[~ndimage.binary_erosion(segmenter.voxels.mask)].sum() < 0.002 * subiculum.sum()
    labels, structures = segmenter.regions(posteriors.values)
    whole_mm3 = np.isin(labels.data, structures["hippocampus"]).sum() * labels.grid.voxel_mm3
    assert whole_mm3 == pytest.approx(outline.data.sum() * outline.grid.voxel_mm3, rel=0.06)


def test_a_model_of_the_first_release_keeps_its_regions(template_box):
    image, outline = template_box
    atlas = load_mesh(ROOT / "tests" / "fixtures" / "format-1" / "model")
    segmenter, posteriors = segmented(atlas, image, outline)
    inner = [n + 1 for n, label in enumerate(atlas.labels) if label.subfield]
    labels, structures = segmenter.regions(posteriors.values)
    assert structures["hippocampus"] == [*inner, len(atlas.labels) + 1]
    assert list(structures) == list(posteriors.volumes_mm3)
    assert labels.grid.matches(around(outline, 3.0, 1 / 3))
    outside = resample(outline, labels.grid).data < 0.5
    assert np.count_nonzero(labels.data[outside]) < 0.1 * np.count_nonzero(labels.data)


def test_interpolated_distances_mark_the_voxels_that_exact_ones_do(template_box):
    grid = around(template_box[1], 3.5, 0.5)
    exact = near(resample(template_box[1], grid), 3.5)
    assert np.count_nonzero(within(template_box[1], 3.5, grid) != exact) < 0.05 * exact.sum()


def test_a_t2_is_a_second_channel_only_if_every_visit_has_one(series, template_box, tmp_path):
    images = [write_image(tmp_path / f"{n}.nii", image) for n, image in enumerate(series[:2])]
    t2 = [
        write_image(tmp_path / f"t2-{n}.nii", image.with_data(1.5 - image.data))
        for n, image in enumerate(series[:2])
    ]
    shared = {"images": images, "mean_outline": write_image(tmp_path / "outline.nii", template_box[1])}
    settings = MeshSettings(**QUICK, use_t2=True, posteriors=True)
    both, one = (
        subfields(**shared, t2=given, settings=settings, out_dir=tmp_path / str(given[1] is None))
        for given in (t2, [t2[0], None])
    )
    first = read_findings(both["findings"])
    second = read_findings(one["findings"])
    assert "second channel" in first.notes[0]
    assert "T1w alone" in second.notes[0]
    assert 0 < abs(first.volumes[0].volume_mm3 / second.volumes[0].volume_mm3 - 1) < 0.1
    posteriors = read_image(both["posteriors"][0])
    assert posteriors.data.sum(dtype=float) * posteriors.grid.voxel_mm3 == pytest.approx(
        first.volumes[0].volume_mm3, rel=1e-3
    )
