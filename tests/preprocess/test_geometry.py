"""The scanner's geometry is undone from the skull alone."""

import numpy as np
import pytest
from scipy import ndimage

from longhippo.core.findings import Fact
from longhippo.core.image import Image, antialiased, resample, smooth, transform_points
from longhippo.io.images.nifti import load_scan
from longhippo.models.template import BRAIN_CENTRE_MM, brain_grid, brain_mask
from longhippo.preprocess.harmonise.geometry import find_geometry
from longhippo.preprocess.pose import find_pose
from longhippo.registration.rigid import rigid_part
from longhippo.results.qc.rules import RULES
from longhippo.simulate.differences import Differences, true_place_mm, with_differences
from longhippo.simulate.scanner import tissue_level

pytestmark = pytest.mark.xdist_group("geometry")
PLACES_MM = [np.array([x, -22.0, -13.0]) for x in (-25, 25)]


@pytest.fixture(scope="module")
def head(data_dir):
    """A real head in subject space at 1.6 mm, ``subject_from_template``, and the share that is brain."""
    scan = load_scan(next((data_dir / "bids-heads" / "sub-chris").rglob("*T1w.nii.gz"))).image
    scan_from_template = find_pose(scan).scan_from_template
    subject_from_scan = np.linalg.inv(rigid_part(scan_from_template, BRAIN_CENTRE_MM))
    image = resample(antialiased(scan, 1.6).moved(subject_from_scan), brain_grid(1.6, 22))
    subject_from_template = subject_from_scan @ scan_from_template
    brain = resample(smooth(brain_mask(), 1.0).moved(subject_from_template), image.grid).data
    return image.with_data(image.data / tissue_level(image.data * brain)), subject_from_template, brain


def geometry_of(first, second, subject_from_template, **differences):
    random = np.random.default_rng(0)
    first = with_differences(first, Differences(noise=0.02), random)
    second = with_differences(second, Differences(noise=0.02, **differences), random)
    return find_geometry([first, second], subject_from_template, PLACES_MM)


def undone_pct(geometry):
    return 100 * np.diff(np.log(np.linalg.det(geometry.stretches)), axis=0)[0]


@pytest.mark.parametrize(
    "differences",
    [{"stretch_pct": (1, 1, 1)}, {"stretch_pct": (0, 0, -1.5), "bore_shift_mm": (30, 0, -50)}],
    ids=str,
)
def test_scale_and_distortion_are_undone_at_each_hippocampus(head, differences):
    image, subject_from_template, _ = head
    centre_mm = image.grid.corners_mm().mean(axis=0)
    true = Differences(**differences)
    slopes = [
        true_place_mm(place + np.eye(3) / 2, centre_mm, true)
        - true_place_mm(place - np.eye(3) / 2, centre_mm, true)
        for place in PLACES_MM
    ]
    found = undone_pct(geometry_of(image, image, subject_from_template, **differences))
    assert found == pytest.approx(-100 * np.log(np.linalg.det(slopes)), abs=0.4)


def shrunk_brain(image: Image, brain):
    centre = transform_points(np.linalg.inv(image.affine), BRAIN_CENTRE_MM)[:, None, None, None]
    index = np.indices(image.data.shape, np.float32)
    return image.with_data(
        ndimage.map_coordinates(image.data, index + 0.015 * brain * (index - centre)).clip(0)
    )


def test_atrophy_of_the_whole_brain_is_not_undone(head):
    image, subject_from_template, brain = head
    assert (
        np.abs(undone_pct(geometry_of(image, shrunk_brain(image, brain), subject_from_template))).max() < 0.3
    )


def test_with_no_skull_nothing_is_undone_and_only_a_change_of_shape_is_flagged(head):
    image, subject_from_template, brain = head
    stripped = image.with_data(image.data * (brain > 0.5))
    shrunk = geometry_of(stripped, stripped, subject_from_template, stretch_pct=(-1.5,) * 3)
    bent = geometry_of(stripped, stripped, subject_from_template, stretch_pct=(0, 0, -2))
    for geometry, status in ((shrunk, "pass"), (bent, "check")):
        assert not undone_pct(geometry).any()
        assert Fact.NO_SKULL in geometry.findings.facts
        assert RULES["shape_change_pct"].status(geometry.findings.value("shape_change_pct", 1)) == status
    assert bent.errors_pct.min() > 3 * shrunk.errors_pct.max()
