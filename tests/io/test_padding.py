"""A marker for "no data" is background, and a true background is left alone."""

import nibabel as nib
import numpy as np
import pytest

from longhippo.io.images.nifti import load_scan


def head(stripped):
    """A bright ball in noisy air, or in zeros."""
    rng = np.random.default_rng(0)
    inside = np.linalg.norm(np.indices((40,) * 3) - 19.5, axis=0) < 15
    air = np.zeros(inside.shape) if stripped else rng.rayleigh(20, inside.shape)
    return np.round(np.where(inside, rng.uniform(300, 3000, inside.shape), air)), inside


def loaded(path, data):
    nib.Nifti1Image(data.astype(np.float32), np.diag([4, 4, 4, 1])).to_filename(path / "scan.nii")
    return load_scan(path / "scan.nii")


@pytest.mark.parametrize("marker", [-32768, -2000, -1024, 32767, 65535, -3e38])
@pytest.mark.parametrize("widths", [4, ((0, 0), (0, 0), (0, 3))], ids=["rim", "one end"])
@pytest.mark.parametrize("stripped", [False, True])
def test_padding_becomes_background(tmp_path, marker, widths, stripped):
    data, _ = head(stripped)
    scan = loaded(tmp_path, np.pad(data, widths, constant_values=marker))
    assert np.array_equal(scan.image.data, np.pad(data, widths))
    assert "padding" in scan.notes[-1]


def test_a_marker_may_fill_all_outside_the_brain(tmp_path):
    data, inside = head(stripped=True)
    assert np.array_equal(loaded(tmp_path, np.where(inside, data, -32768)).image.data, data)


@pytest.mark.parametrize("offset", [0, 500, -1000, -32768])
@pytest.mark.parametrize("stripped", [False, True])
def test_an_offset_is_no_padding(tmp_path, offset, stripped):
    data, inside = head(stripped)
    scan = loaded(tmp_path, data + offset)
    assert "padding" not in " ".join(scan.notes)
    assert scan.image.data[inside] == pytest.approx(data[inside] + max(offset, 0), abs=5)


def test_an_offset_under_padding_is_still_found(tmp_path):
    data, inside = head(stripped=False)
    scan = loaded(tmp_path, np.pad(data - 1000, 4, constant_values=-32768))
    assert scan.image.data[np.pad(inside, 4)] == pytest.approx(data[inside], abs=5)
