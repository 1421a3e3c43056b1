"""A volume does not depend on how sharp the scans are."""

import numpy as np
import pytest

from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.image import resample, smooth
from longhippo.preprocess.single import find_boxes
from longhippo.segmentation.level import factor_for_volume, with_odds_times
from longhippo.segmentation.mesh.atlas import WHOLE, load_mesh
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import Segmenter
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.change import apply_change


@pytest.fixture(scope="module")
def crop(data_dir):
    """A hippocampus that the bundled model has not seen."""
    return find_boxes(min((data_dir / "msd" / "test" / "images").glob("*.nii.gz")), cropped=True)["L"].crop


@pytest.fixture(scope="module")
def atlases():
    return load_atlases(None)


def mm3(outline):
    return outline.data.sum(dtype=float) * outline.grid.voxel_mm3


def test_a_blurred_scan_keeps_its_volume_by_both_methods(crop, atlases):
    mesh = load_mesh(None)
    settings = MeshSettings(rounds=1, iterations=5, fit_spacing_mm=0.8)
    volumes = []
    for image in (crop, smooth(crop, 0.8)):
        outline = outline_visits([image], atlases, OutlineSettings(atlases=3)).mean
        (fit,) = fit_person(mesh, [[image]], [outline], settings).visits
        volumes.append([mm3(outline), Segmenter(mesh, outline).posteriors(fit, [image]).volumes_mm3[WHOLE]])
    assert volumes[1] == pytest.approx(volumes[0], rel=0.025)


def test_visits_that_were_blurred_to_a_softer_one_keep_the_volume_of_their_scans(crop, atlases):
    """Label fusion alone is used, since it loses much under this blur."""
    settings = OutlineSettings(atlases=3, prior="joint")
    sharp_mm3 = mm3(outline_visits([crop], atlases, settings).mean)
    harmonised = [smooth(crop, 1.0)] * 2
    found = outline_visits(harmonised, atlases, settings, unharmonised=[crop, crop])
    assert [mm3(visit) for visit in found.visits] == pytest.approx([sharp_mm3] * 2, rel=0.02)
    assert mm3(outline_visits(harmonised[:1], atlases, settings).mean) < 0.94 * sharp_mm3


@pytest.mark.parametrize("wanted", [40.0, 50.0, 65.0])
def test_the_odds_are_scaled_to_a_volume(wanted):
    probability = np.linspace(0, 1, 100)
    factor = factor_for_volume(probability, np.sum, wanted)
    assert with_odds_times(probability, factor).sum() == pytest.approx(wanted, rel=1e-3)


def test_a_volume_out_of_reach_leaves_a_map_that_still_has_a_border():
    probability = np.linspace(0, 1, 100)
    raised = with_odds_times(probability, factor_for_volume(probability, np.sum, 500.0))
    assert 80 < np.sum(raised >= 0.5) < 99


def test_harmonised_visits_follow_a_loss_in_full(crop, atlases):
    settings = OutlineSettings()
    region = resample(outline_visits([crop], atlases, settings).mean, crop.grid).data >= 0.5
    pair = [crop, apply_change(crop, region.astype(np.uint8), {1: -6}).image]

    def change_pct(unharmonised):
        first, second = outline_visits(pair, atlases, settings, unharmonised=unharmonised).visits
        return 100 * (mm3(second) / mm3(first) - 1)

    harmonised_pct = change_pct(pair)
    assert harmonised_pct == pytest.approx(-6, rel=0.1)
    assert harmonised_pct < change_pct(None) - 0.2
