"""Images that are not one NIfTI file, and label maps on another grid."""

import gzip
import importlib.util
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from longhippo.core.errors import InputError
from longhippo.io.images.nifti import image_name, load_labels, load_scan, write_like
from longhippo.io.images.overlay import labels_over
from longhippo.registration.rigid import rotation
from tests.helpers import texture

DATA = texture((14, 18, 12)) * 500
AFFINE = rotation((20, 5, -8)) @ np.diag([-1.0, 1.2, 0.9, 1])


@pytest.mark.parametrize("name", ["a.mgz", "a.mgh", "a.hdr", "a.img", "a.img.gz"])
def test_each_kind_gives_the_scan_of_its_nifti_and_labels_go_back_on_top(tmp_path, name):
    for path in (tmp_path / "a.nii", tmp_path / name):
        nib.save(nib.Nifti1Image(DATA, AFFINE), path)
    expected, found = (load_scan(tmp_path / file).image for file in ("a.nii", name))
    assert np.array_equal(found.data, expected.data)
    assert found.grid.matches(expected.grid)
    write_like(tmp_path / "labels.nii", np.zeros(DATA.shape, np.uint8), tmp_path / name)
    assert np.allclose(nib.load(tmp_path / "labels.nii").affine, AFFINE, atol=1e-4)
    assert image_name(Path(name)) == "a"


@pytest.mark.parametrize("name", ["tiny.mnc", "minc1_1_scale.mnc", "small.mnc", "scaled+tlrc.HEAD"])
def test_minc_and_afni_are_read_as_nibabel_reads_them(name):
    path = Path(nib.__file__).parent / "tests" / "data" / name
    if name == "small.mnc" and not importlib.util.find_spec("h5py"):
        with pytest.raises(InputError, match=r"\[minc\]"):
            load_scan(path)
        return
    expected = nib.as_closest_canonical(nib.squeeze_image(nib.Nifti1Image.from_image(nib.load(path))))
    found = load_scan(path).image
    assert np.allclose(
        found.data / found.data.max(), expected.get_fdata() / expected.get_fdata().max(), atol=1e-5
    )
    assert np.allclose(found.affine, expected.affine, atol=1e-4)


def test_an_unusable_file_is_named_with_its_cause(tmp_path):
    content = nib.MGHImage(DATA, AFFINE).to_bytes()
    (tmp_path / "unoriented.mgh").write_bytes(content[:28] + b"\0\0" + content[30:])
    (tmp_path / "cut.mgz").write_bytes(gzip.compress(content)[:3000])
    (tmp_path / "text.mnc").write_text("no image")
    nib.AnalyzeImage(DATA, AFFINE).to_filename(tmp_path / "analyze.img")
    nib.MGHImage(np.stack([DATA] * 2, 3), AFFINE).to_filename(tmp_path / "series.mgz")
    nib.Nifti1Pair(DATA, AFFINE).to_filename(tmp_path / "half.img")
    (tmp_path / "half.img").unlink()
    causes = {"unoriented.mgh": "left", "analyze.img": "left", "cut.mgz": "cut off", "text.mnc": "damaged"}
    for name, cause in (causes | {"series.mgz": "4D", "half.hdr": "half.img"}).items():
        with pytest.raises(InputError, match=rf"{name}.*{cause}") as error:
            load_labels(tmp_path / name)
        assert "DICOM" not in str(error.value)


def test_labels_on_another_grid_are_taken_only_where_they_lie_over_the_scan(rescan, data_dir, tmp_path):
    manual = nib.load(rescan[2])
    left = np.asarray(manual.dataobj) == 48
    block = tuple(slice(axis.min() - 2, axis.max() + 3) for axis in np.nonzero(left))
    image = nib.Nifti1Image(left.astype(np.uint8), manual.affine).slicer[block]
    image = image.as_reoriented([[2, 1], [0, -1], [1, 1]])
    nib.save(image, tmp_path / "labels.mgz")
    assert labels_over(tmp_path / "labels.mgz", rescan[0]).data.sum() == left.sum()
    for shift_mm in (10, 300):
        moved = nib.affines.from_matvec(np.eye(3), [0, shift_mm, 0]) @ image.affine
        nib.MGHImage(np.asarray(image.dataobj), moved).to_filename(tmp_path / "moved.mgz")
        with pytest.raises(InputError, match="does not lie over"):
            labels_over(tmp_path / "moved.mgz", rescan[0])
    with pytest.raises(InputError, match="does not lie over"):
        labels_over(
            data_dir / "two-scanners/philips/aparc+aseg.mgz", data_dir / "two-scanners/siemens/brain.mgz"
        )
