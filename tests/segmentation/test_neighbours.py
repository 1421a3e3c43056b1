"""The neighbours, on the template and on copies of it with a known difference."""

import shutil

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.segmentation.wide_horn import wide_horn
from longhippo.core.errors import UsageError
from longhippo.core.image import Grid, Image
from longhippo.interfaces.neighbours import neighbours
from longhippo.io.files import read_findings, write_image
from longhippo.models.folder import BUNDLED_MODEL, write_part
from longhippo.results.qc.rules import RULES
from longhippo.segmentation.neighbours.atlas import load_atlas
from longhippo.segmentation.neighbours.measure import measure_neighbours
from longhippo.segmentation.neighbours.placement import GRID, lobe_template
from longhippo.segmentation.neighbours.structures import HORN, NAMES
from longhippo.simulate.change import apply_change
from tests.helpers import ROOT

IS_HORN = np.array(NAMES) == HORN


def noisy(image, seed):
    return image * np.random.default_rng(seed).normal(1, 0.01, image.shape).astype(np.float32)


@pytest.fixture(scope="module")
def atlas():
    return load_atlas(None)


@pytest.fixture(scope="module")
def hippocampus(atlas):
    return np.clip(4 * atlas.hippocampus - 1.5, 0, 1)


@pytest.fixture(scope="module")
def measure(atlas, hippocampus):
    return lambda *scans: measure_neighbours([Image(s, GRID.affine) for s in scans], hippocampus, atlas)


@pytest.fixture(scope="module")
def regions(measure):
    return np.moveaxis(measure(lobe_template()).shares[0].data, 3, 0)


@pytest.fixture
def stage(hippocampus, tmp_path):
    def run(*scans, **options):
        images = [write_image(tmp_path / f"{number}.nii", scan) for number, scan in enumerate(scans)]
        outline = write_image(tmp_path / "outline.nii", Image(hippocampus, GRID.affine))
        outputs = neighbours(images=images, outlines=[outline], out_dir=tmp_path, **options)
        return read_findings(outputs["findings"])

    return run


def test_no_voxel_is_counted_twice(regions, hippocampus):
    assert (regions.sum(axis=0) + hippocampus).max() < 1.001


def test_a_very_wide_horn_is_found_whole_and_takes_nothing_from_the_others(measure, regions, hippocampus):
    opened = wide_horn(hippocampus, 10)
    true_mm3 = np.array([opened.carry(region).sum() for region in regions]) + IS_HORN * opened.gap.sum()
    found = measure(opened.scan(lobe_template(), noise=0.05))
    assert opened.gap.sum() > 4000
    assert found.volumes_mm3[0] == pytest.approx(true_mm3, rel=0.15)
    assert found.coverage.min() == 1


def test_the_gyrus_does_not_spread_into_the_skull_base(measure, regions):
    beyond_mm = ndimage.distance_transform_edt(lobe_template() < 0.1)
    head = np.where((beyond_mm > 0) & (beyond_mm < 5), np.float32(0.6), lobe_template())
    assert measure(head).volumes_mm3[0] == pytest.approx(regions.sum(axis=(1, 2, 3)), rel=0.15)


def test_a_known_change_is_recovered_and_reversing_the_visits_reverses_it(measure, regions):
    labels = (regions.argmax(axis=0) + 1) * (regions.max(axis=0) > 0.5)
    wanted_pct = np.array([-6, 15, -4, 0])
    changed = apply_change(Image(lobe_template(), GRID.affine), labels, dict(enumerate(wanted_pct, start=1)))
    forwards = measure(noisy(lobe_template(), 0), noisy(changed.image.data, 1))
    backwards = measure(noisy(changed.image.data, 1), noisy(lobe_template(), 0))
    before, after = forwards.volumes_mm3
    assert 100 * (after / before - 1) == pytest.approx(wanted_pct, rel=0.15, abs=0.5)
    assert backwards.volumes_mm3[::-1] == pytest.approx(forwards.volumes_mm3, rel=1e-4)


def test_a_brighter_artery_and_a_tighter_brain_mask_are_no_change(measure):
    artery = np.linalg.norm(GRID.points_mm()[..., 1:] - (21, 14), axis=-1) < 1.5
    first = np.where(artery, np.float32(0.5), noisy(lobe_template(), 0))
    second = np.where(artery, np.float32(1.6), noisy(lobe_template(), 1))
    found = measure(
        first, second * ndimage.binary_erosion(lobe_template() > 0.05, iterations=2, border_value=1)
    )
    before, after = found.volumes_mm3
    assert after == pytest.approx(before, rel=0.015)


def test_what_one_visit_has_out_of_view_gets_no_number_and_a_check(stage):
    whole = Image(lobe_template(), GRID.affine)
    findings = stage(whole, whole.cropped_to(Grid.spanning((-40, -40, -40), (40, 22, 40), 1.0)))
    unmeasured = {volume.structure for volume in findings.volumes if np.isnan(volume.volume_mm3)}
    assert "anterior_parahippocampal_gyrus" in unmeasured
    assert "posterior_parahippocampal_gyrus" not in unmeasured
    assert "anterior parahippocampal gyrus was not measured" in " ".join(findings.notes)
    assert RULES["neighbours_coverage"].status(findings.value("neighbours_coverage", None)) == "check"


@pytest.mark.parametrize("level", [0, 1])
def test_a_blank_or_noise_gets_no_numbers(stage, level):
    noise = Image(level * np.random.default_rng(0).random(GRID.shape, np.float32), GRID.affine)
    findings = stage(noise, noise)
    assert len(findings.volumes) == 2 * len(NAMES)
    assert np.isnan([volume.volume_mm3 for volume in findings.volumes]).all()
    assert RULES["neighbours_fit"].status(findings.value("neighbours_fit", None)) == "check"


def test_a_model_without_the_part_uses_the_bundled_one_and_a_damaged_part_is_refused(atlas, tmp_path):
    assert np.array_equal(load_atlas(ROOT / "tests/fixtures/format-1/model").zones, atlas.zones)
    shutil.copy(BUNDLED_MODEL / "model.json", tmp_path)
    write_part(tmp_path, "neighbours", {"labels": list(NAMES)}, {"zones": np.zeros((4, 2, 2, 2), np.uint8)})
    with pytest.raises(UsageError, match=r"neighbours\.npz is not a usable model file"):
        load_atlas(tmp_path)
