"""Whole runs on what users really bring."""

import hashlib
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.preprocess.variants import HARD, STORAGE, UNUSABLE, save
from longhippo.core.image import resample
from longhippo.io.images.nifti import load_labels, load_scan
from tests.helpers import longhippo, make_bids, person_tables, table, whole


def flags(output, label):
    checks = table(output / label / f"{label}_qc.tsv").query("status != 'pass'")
    assert checks.reason.notna().all()
    return dict(zip(checks.metric, checks.status, strict=True))


def contents(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def study(once, data_dir, rescan, quick):
    def fill(folder):
        scan = load_scan(rescan[0]).image
        manual = load_labels(rescan[2])
        labels = resample(
            manual.with_data(17 * (manual.data == 48) + 53 * (manual.data == 47)), scan.grid, order=0
        )
        variants = HARD | UNUSABLE
        scans = {
            f"sub-{n}": lambda path, n=n: save(path, variants[n](scan, labels)[0])
            for n in ("alltilted", "resected", "nobackhalf")
        }
        scans |= {
            "sub-plain/ses-1": rescan[0],
            "sub-stored": lambda path: STORAGE["permuted"](scan).to_filename(path),
            "sub-mirrored/ses-1": lambda path: save(path, scan.with_data(scan.data.transpose(1, 0, 2))),
            "sub-fruit/ses-1": data_dir / "not-a-head" / "fruit.nii.gz",
            "sub-cut/ses-1": lambda path: path.write_bytes(rescan[0].read_bytes()[:500_000]),
            "sub-two/ses-pre": rescan[0],
            "sub-two/ses-post": rescan[0].with_name("1101.nii.gz"),
        }
        bids = make_bids(folder / "my 'stüdy'", scans)
        before = contents(bids)
        (folder / "printed.txt").write_text(
            longhippo(bids, folder / "out", "participant", "--config", quick, code=1)
        )
        assert contents(bids) == before

    return once("messy", fill)


def test_unusable_files_are_named_and_the_others_finish(study):
    printed = (study / "printed.txt").read_text()
    for label in ("sub-fruit", "sub-cut"):
        assert f"{label}_ses-1_T1w.nii.gz" in printed
        assert not (study / "out" / label).exists()
    assert not flags(study / "out", "sub-plain")


@pytest.mark.parametrize(("label", "tolerance"), [("sub-stored", 0.005), ("sub-alltilted", 0.02)])
def test_storage_and_pose_change_no_volume(study, label, tolerance):
    ours, plain = (whole(table(study / f"out/{x}/{x}_volumes.tsv"), "olm-acm") for x in (label, "sub-plain"))
    assert ours.volume_mm3.tolist() == pytest.approx(plain.volume_mm3.tolist(), rel=tolerance)
    assert (study / "out" / label / "anat" / f"{label}_seg-hippocampus_dseg.nii.gz").exists()


@pytest.mark.parametrize("label", ["sub-plain", "sub-two"])
def test_one_visit_or_an_unknown_order_gives_no_change(study, label):
    assert table(study / "out" / label / f"{label}_change.tsv").empty


@pytest.mark.parametrize(
    ("label", "metric"),
    [
        ("sub-two", "visit_similarity"),
        ("sub-nobackhalf", "coverage"),
        ("sub-resected", "fluid_share"),
        ("sub-resected", "unet_ratio"),
    ],
)
def test_a_wrong_number_is_never_quiet(study, label, metric):
    assert metric in flags(study / "out", label)
    assert f"<code>{metric}</code> should be" in (study / "out" / f"{label}.html").read_text()


def test_a_header_with_its_axes_in_the_wrong_order_puts_the_sides_in_doubt(study):
    assert flags(study / "out", "sub-mirrored")["head_turn_degrees"] == "check"
    assert "head_turn_degrees" not in flags(study / "out", "sub-stored")


def test_an_edit_is_carried_through_the_later_stages(quick_job, quick_output, tmp_path):
    output = shutil.copytree(quick_output, tmp_path / "out")
    name = "sub-1018_ses-1_seg-hippocampus_dseg.nii.gz"
    image = nib.load(output / "sub-1018/ses-1/anat" / name)
    data = np.asarray(image.dataobj).copy()
    data[(data == 17) & ~ndimage.binary_erosion(data == 17, np.ones((1, 1, 2)))] = 0
    (tmp_path / "edits").mkdir()
    nib.Nifti1Image(data, image.affine).to_filename(tmp_path / "edits" / name)
    assert "prepare" not in longhippo(*quick_job(output), "--edits", tmp_path / "edits")
    before, after = (table(out / "sub-1018/sub-1018_volumes.tsv") for out in (quick_output, output))
    assert whole(after, "olm-acm").volume_mm3.iloc[0] == pytest.approx(np.sum(data == 17), rel=0.015)
    assert whole(after, "mesh").volume_mm3.iloc[0] < 0.95 * whole(before, "mesh").volume_mm3.iloc[0]
    assert after.query("hemi == 'R'").equals(before.query("hemi == 'R'"))
    assert whole(table(output / "sub-1018/sub-1018_change.tsv"), "olm-acm").change_pct.abs().max() < 3
    assert "corrected by hand" in (output / "sub-1018.html").read_text()


def test_a_removed_and_added_visit_leaves_no_stale_file(quick_job, quick_output, tmp_path):
    output = shutil.copytree(quick_output, tmp_path / "out")
    longhippo(*quick_job(output), "--session-label", "1")
    assert not list((output / "sub-1018").rglob("*ses-2*")) + list((output / "sub-1018").rglob("*jacobian*"))
    assert longhippo(*quick_job(output)).count("prepare") == 1
    assert person_tables(output, "sub-1018") == person_tables(quick_output, "sub-1018")


def test_clinical_scans_run_on_their_t2_and_by_gdiseg_but_ask_for_a_check(data_dir, quick, tmp_path):
    more = '[dbm]\nmodality = "t2"\ndimensions = 2\n[gdiseg]\nenabled = true\natlases = 3\n'
    (tmp_path / "t2.toml").write_text(f'extends = "{quick}"\n{more}')
    longhippo(
        data_dir / "bids-heads",
        tmp_path / "out",
        "participant",
        "--participant-label",
        "ms01",
        "--config",
        tmp_path / "t2.toml",
    )
    found = flags(tmp_path / "out", "sub-ms01")
    change = table(tmp_path / "out/sub-ms01/sub-ms01_change.tsv")
    assert found["largest_voxel_mm"] == "check"
    assert "t2_fit" not in found
    assert set(change.method) == {"olm-acm", "mesh", "dbm", *(f"gdiseg-{letter}" for letter in "abcd")}
    assert whole(change, "dbm").change_pct.abs().lt(8).all()
