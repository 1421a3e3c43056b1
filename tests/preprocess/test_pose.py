from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.preprocess.unusual_variants import OF_HEADS, OF_STRIPPED, Source
from benchmarks.preprocess.variants import UNUSABLE
from longhippo.core.box import BOX_GRID
from longhippo.core.errors import InputError
from longhippo.core.image import Image, resample, smooth, transform_points
from longhippo.io.images.nifti import load_labels, load_scan
from longhippo.preprocess.intensity import white_matter_mode
from longhippo.preprocess.pose import GOOD_FIT, MIN_FIT, find_pose
from longhippo.preprocess.prepare import _require_brain, prepare_scan
from longhippo.results.qc.images import image_readings
from longhippo.results.qc.judge import judge
from longhippo.results.qc.rules import RULES

HIPPOCAMPI_MM = [(-26, -23, -14), (26, -23, -14)]
# One voxel of the search. Each box is then refined on its own temporal lobe.
WITHIN_MM = 4.0


@pytest.fixture(scope="module")
def source(rescan):
    """At 2 mm, which is all that the search looks at."""
    scan = load_scan(rescan[0]).image
    scan = Image(scan.data[::2, ::2, ::2].copy(), scan.affine @ np.diag([2, 2, 2, 1]))
    pose = find_pose(scan)
    assert RULES["brain_shown"].status(pose.shown_fraction) == "pass"
    scan = scan.with_data(scan.data / np.float32(white_matter_mode(scan, pose.scan_from_template)))
    return Source(scan, pose.scan_from_template, resample(load_labels(rescan[2]), scan.grid, order=0).data)


def gap_mm(found, expected):
    gaps = transform_points(found, HIPPOCAMPI_MM) - transform_points(expected, HIPPOCAMPI_MM)
    return np.linalg.norm(gaps, axis=1).max()


@pytest.mark.parametrize(
    "kind", ["cerebrum", "smallcerebrum", "weakcerebrum", "tight", "ragged", "axialslab"]
)
def test_part_of_a_brain_is_found_at_its_size_and_asks_for_a_check(source, kind):
    variant = OF_STRIPPED[kind](source)
    pose = find_pose(variant.scan)
    assert pose.fit >= GOOD_FIT
    assert gap_mm(pose.scan_from_template, variant.scan_from_template) < WITHIN_MM
    assert np.linalg.det(pose.scan_from_template) == pytest.approx(
        np.linalg.det(variant.scan_from_template), rel=0.1
    )
    assert RULES["brain_shown"].status(pose.shown_fraction) == "check"


def test_a_small_brain_of_weak_contrast_is_found_under_steep_shading(source):
    variant = OF_HEADS["toddler"](source)
    assert (
        gap_mm(prepare_scan(variant.scan, "toddler").scan_from_template, variant.scan_from_template)
        < WITHIN_MM
    )


@pytest.mark.parametrize("kind", ["onlynoise", "brainmask", "inverted"])
def test_what_is_no_t1w_brain_is_refused(source, kind):
    scan, _ = UNUSABLE[kind](source.scan, source.scan.with_data(np.isin(source.manual, (47, 48))))
    with pytest.raises(InputError, match="does not look like a T1-weighted scan"):
        prepare_scan(scan, kind)


def test_a_fit_just_under_the_limit_is_not_shown_as_the_limit():
    with pytest.raises(InputError, match=f"r = {MIN_FIT - 0.01:.2f}, and at least {MIN_FIT}"):
        _require_brain(SimpleNamespace(fit=MIN_FIT - 0.001), MIN_FIT, "scan")


def verdict(metric, crop, outline):
    warp = Image(BOX_GRID.points_mm().astype(np.float32), BOX_GRID.affine)
    side = SimpleNamespace(crops=[crop], outlines=[outline], template_warp=warp, harmonised=False)
    return next(judge(own).status for own in image_readings("L", side) if own.metric == metric)


@pytest.mark.parametrize(("sigma_mm", "status"), [(0.3, "pass"), (1.5, "check"), (3.0, "fail")])
def test_a_blur_that_shrinks_the_volume_is_flagged(template_box, sigma_mm, status):
    image, outline = template_box
    assert verdict("blur_mm", smooth(image, sigma_mm), outline) == status


def test_enhancing_vessels_ask_for_a_check_and_noise_does_not(template_box):
    image, outline = template_box
    x, y, z = np.moveaxis(image.grid.points_mm(), 3, 0)
    plexus = (np.hypot(x + 4, z - 6) < 2.5) & (np.abs(y) < 15)
    noise = np.random.default_rng(0).normal(0, 0.1, image.data.shape)

    def status(data):
        return verdict("bright_share", image.with_data(data.astype(np.float32)), outline)

    assert status(image.data) == "pass"
    assert status(image.data + noise) == "pass"
    assert status(np.where(plexus, 1.8, image.data)) == "check"
