"""A correction by hand reaches every number, and only where it was made."""

import numpy as np
import pytest
from scipy import ndimage

from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.image import Image, resample
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.subfields import Automatic, segment_subfields
from longhippo.segmentation.multiatlas import measure
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.outline import outline_visits

MESH = MeshSettings(rounds=1, iterations=5, fit_spacing_mm=1.0, guided=False)


@pytest.fixture(scope="module")
def crops(template_box):
    image, _ = template_box
    noises = np.random.default_rng(0).normal(0, 0.02, (2, *image.data.shape)).astype(np.float32)
    return [image.with_data(image.data + noise) for noise in noises]


@pytest.fixture(scope="module")
def outlines(crops):
    return outline_visits(crops, load_atlases(None), OutlineSettings(atlases=2))


@pytest.fixture(scope="module")
def mask(outlines, crops):
    return resample(outlines.visits[0], crops[0].grid, order=3).data >= 0.5


@pytest.fixture(scope="module")
def corrected(crops, outlines):
    """Give a function that runs both stages, with a mask drawn at the first visit or with none."""

    def run(drawn):
        edits = {} if drawn is None else {0: Image(drawn, crops[0].affine)}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(measure, "outline_visits", lambda *_: outlines)
            whole = measure.measure_hippocampus(crops, edits, None, OutlineSettings())
        automatic = whole.automatic and Automatic(whole.automatic.mean, whole.automatic.visits)
        maps = segment_subfields(load_mesh(None), crops, [], whole.mean, whole.visits, MESH, "cpu", automatic)
        volumes = (whole.findings + maps.findings).volumes
        return maps, {(row.method, row.structure, row.visit): row.volume_mm3 for row in volumes}

    return run


def labels_at(labels, voxels, crop):
    return resample(labels, crop.grid, order=0).data[voxels]


def test_erased_voxels_lose_their_subfield_added_ones_get_one_and_the_head_stays(corrected, crops, mask):
    x, y, _ = np.moveaxis(crops[0].grid.points_mm(), 3, 0)
    erased = mask & (y <= np.sort(y[mask])[400])
    added = ndimage.binary_dilation(mask, iterations=3) & ~mask & (np.abs(y + 7) < 3) & (x < -3)
    _, before = corrected(None)
    maps, after = corrected((mask & ~erased) | added)
    for labels in (*maps.labels, maps.regions):
        assert np.mean(labels_at(labels, erased, crops[0]) > 0) < 0.01
        assert np.mean(labels_at(labels, added, crops[0]) > 0) > 0.95
    difference_mm3 = (added.sum() - erased.sum()) * crops[0].grid.voxel_mm3
    for method in ("olm-acm", "mesh"):
        for visit in (0, 1):
            assert after[method, "head", visit] == pytest.approx(before[method, "head", visit], rel=0.002)
            change_mm3 = after[method, "hippocampus", visit] - before[method, "hippocampus", visit]
            assert change_mm3 == pytest.approx(difference_mm3, abs=60)


def test_a_segmentation_that_was_drawn_anew_gets_a_new_mesh(corrected, crops, mask):
    drawn = np.roll(mask, 4, axis=2)
    maps, _ = corrected(drawn)
    assert any("fitted anew" in note for note in maps.findings.notes)
    assert np.mean(labels_at(maps.labels[0], drawn, crops[0]) > 0) > 0.85
    assert not np.any(labels_at(maps.labels[0], ndimage.binary_erosion(mask & ~drawn), crops[0]))
