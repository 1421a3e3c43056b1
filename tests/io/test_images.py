import gzip

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.preprocess.variants import STORAGE
from longhippo.core.errors import InputError
from longhippo.core.image import Image, resample
from longhippo.io.images.nifti import load_scan, write_like
from longhippo.preprocess.prepare import average_runs, prepare_scan
from longhippo.registration.rigid import rotation
from longhippo.simulate.scanner import Nuisances, rescanned
from tests.helpers import texture

SCAN = Image(texture((34, 38, 32)) * 500, rotation((20, 5, -8)) @ np.diag([1.0, 1.2, 0.9, 1]))


def content(affine=SCAN.affine, data=SCAN.data, **fields):
    nifti = nib.Nifti1Image(data, affine)
    raw = bytearray(nifti.to_bytes())
    for name, value in fields.items():
        nifti.header[name] = value
    nifti.header["vox_offset"] = 352
    raw[:348] = nifti.header.binaryblock
    return gzip.compress(bytes(raw))


@pytest.mark.parametrize("kind", STORAGE)
def test_storage_changes_nothing_and_labels_go_back_on_top(tmp_path, kind):
    STORAGE[kind](SCAN).to_filename(tmp_path / "scan.nii")
    scan = load_scan(tmp_path / "scan.nii")
    assert np.allclose(scan.image.data / scan.image.data.mean(), SCAN.data / SCAN.data.mean(), atol=1e-3)
    assert np.allclose(scan.image.affine[:3, :3], SCAN.affine[:3, :3], atol=1e-4)
    write_like(tmp_path / "labels.nii", np.zeros(scan.stored.shape, np.uint8), tmp_path / "scan.nii")
    assert np.allclose(
        nib.load(tmp_path / "labels.nii").affine, nib.load(tmp_path / "scan.nii").affine, atol=1e-4
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (content()[:5000], "cut"),
        (b"", "empty"),
        (content(None), "left"),
        (content(data=0 * SCAN.data), "nothing"),
        (content(data=np.stack([SCAN.data] * 3, axis=3)), "volumes"),
        (content(dim=[3, 2000, 2000, 2000, 1, 1, 1, 1]), "1024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_is_named_with_its_cause(tmp_path, data, cause):
    (tmp_path / "bad.nii.gz").write_bytes(data)
    with pytest.raises(InputError, match=rf"(?s)bad\.nii\.gz.*{cause}"):
        load_scan(tmp_path / "bad.nii.gz")


def test_mirrored_forms_and_a_skewed_matrix_are_noted(tmp_path):
    nifti = nib.Nifti1Image(SCAN.data, SCAN.affine)
    nifti.set_qform(np.diag([-1, 1, 1, 1]) @ SCAN.affine, 1)
    nifti.to_filename(tmp_path / "mirrored.nii")
    scan = load_scan(tmp_path / "mirrored.nii")
    assert np.allclose(scan.image.affine, SCAN.affine, atol=1e-4)
    assert any("qform" in note for note in scan.notes)
    nib.Nifti1Image(SCAN.data, SCAN.affine + 0.003 * np.eye(4, k=1) * [[1], [1], [0], [0]]).to_filename(
        tmp_path / "skewed.nii"
    )
    axes = load_scan(tmp_path / "skewed.nii").image.affine[:3, :3]
    assert np.allclose(np.triu(axes.T @ axes, 1), 0, atol=1e-5)


@given(st.lists(st.tuples(st.integers(0, 347), st.integers(0, 255)), min_size=1, max_size=6))
def test_a_damaged_header_gives_a_sound_image_or_a_message(tmp_path_factory, changes):
    raw = bytearray(gzip.decompress(content()))
    path = tmp_path_factory.getbasetemp() / "fuzzed.nii"
    for place, value in changes:
        raw[place] = value
    path.write_bytes(raw)
    try:
        image = load_scan(path).image
    except InputError as error:
        assert "fuzzed.nii" in str(error)
    else:
        assert np.isfinite(image.data).all() and np.isfinite(image.affine).all()


def test_runs_are_aligned_and_averaged(rescan):
    scan = load_scan(rescan[0]).image
    scan = Image(scan.data[::2, ::2, ::2], scan.affine @ np.diag([2, 2, 2, 1]))
    runs = [
        prepare_scan(rescanned(scan, Nuisances(move=move, noise=0.1), 0, np.random.default_rng(move))[0], "")
        for move in (0, 3)
    ]
    clean = resample(scan, runs[0].image.grid, order=0).data
    one, both = (
        np.corrcoef(run.image.data[clean > 0], clean[clean > 0])[0, 1]
        for run in (runs[0], average_runs(runs, "ab"))
    )
    assert both > one + 0.01
