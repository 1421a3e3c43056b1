"""The whole brain and the ventricles, on real scans."""

import numpy as np
import pytest

from longhippo.core.image import resample
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.prepare import prepare_scan
from longhippo.segmentation.brain.atlas import load_atlas
from longhippo.segmentation.brain.measure import measure_brain
from longhippo.segmentation.brain.skull import head_size_mm3
from longhippo.segmentation.brain.structures import VENTRICLES
from longhippo.simulate.brain import shrunk_brain
from tests.helpers import table

MANUAL_VENTRICLES = ((52, 50), (51, 49))
MANUAL_CSF = (0, 4, 11, 15, 46, 49, 50, 51, 52)


def prepared(path):
    return prepare_scan(load_scan(path).image, "")


def measured(images, poses):
    space = mean_space(images, poses)
    return measure_brain(
        lambda: images, space.scan_from_subject, space.subject_from_template, load_atlas(None)
    )


def changes_pct(found):
    return 100 * np.diff(np.log(found.volumes_mm3), axis=0)[0]


def test_the_wide_ventricles_of_old_age_are_followed_and_left_is_left(data_dir):
    scan = prepared(data_dir / "miccai2012/test/images/1125.nii.gz")
    manual = load_labels(data_dir / "miccai2012/test/labels/1125.nii.gz")
    found = measured([scan.image], [scan.scan_from_template])
    labels = resample(found.labels[0], manual.grid, order=0).data
    for value, of_side in zip(VENTRICLES, MANUAL_VENTRICLES, strict=True):
        assert dice(labels == value, np.isin(manual.data, of_side)) > 0.92
    assert found.volumes_mm3[0, 0] == pytest.approx(np.sum(~np.isin(manual.data, MANUAL_CSF)), rel=0.1)
    assert np.isnan(found.head_size_mm3), "a stripped scan has no skull"


def test_a_loss_in_a_real_rescan_is_recovered_and_reversing_the_visits_reverses_it(rescan, real_output):
    first, second = map(prepared, rescan[:2])
    manual = resample(load_labels(rescan[2].with_name(rescan[1].name)), second.image.grid, order=0).data
    aged = shrunk_brain(second.image, ~np.isin(manual, MANUAL_CSF), np.isin(manual, MANUAL_VENTRICLES), -2)
    images = [first.image, aged.image]
    poses = [first.scan_from_template, second.scan_from_template]
    forward = changes_pct(measured(images, poses))
    (still,) = (
        table(real_output / "sub-1018/sub-1018_desc-brain_change.tsv")
        .query("structure == 'brain'")
        .itertuples()
    )
    assert still.change_low < 0 < still.change_high
    assert forward[0] - still.change_pct == pytest.approx(aged.tissue_pct, rel=0.15)
    assert changes_pct(measured(images[::-1], poses[::-1])) == pytest.approx(-forward, abs=0.02, rel=0.01)


def test_the_skull_gives_the_heads_size_whatever_size_the_template_was_given(data_dir):
    scan = prepared(next(data_dir.glob("bids-heads/sub-chris/*/anat/*T1w.nii.gz")))
    size_mm3 = head_size_mm3(scan.image, scan.scan_from_template)
    assert 1.3e6 < size_mm3 < 1.8e6
    for scales in ((0.98, 0.98, 0.98), (1, 1, 0.95)):
        shrunken = scan.scan_from_template @ np.diag([*scales, 1])
        assert head_size_mm3(scan.image, shrunken) == pytest.approx(size_mm3, rel=0.02)


def test_a_brain_that_is_half_out_of_view_gets_no_number(rescan):
    scan = prepared(rescan[0])
    half = scan.image.with_data(scan.image.data[:, : scan.image.data.shape[1] // 2])
    assert np.isnan(measured([half], [scan.scan_from_template]).volumes_mm3).all()
