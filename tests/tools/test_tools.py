import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from benchmarks.preprocess.variants import STORAGE
from longhippo.cli.tools import main
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.coregister import coregister_t2
from longhippo.preprocess.prepare import prepare_scan
from longhippo.registration.rigid import rotation
from longhippo.segmentation.multiatlas import train
from tests.helpers import table


def run(*words):
    return main(list(map(str, words)))


@pytest.fixture
def lab(data_dir, tmp_path):
    """Five labelled boxes, and the words that name them."""
    for kind in ("images", "labels"):
        (tmp_path / kind).mkdir()
        for path in sorted((data_dir / "msd" / "train" / kind).iterdir())[:5]:
            shutil.copyfile(path, tmp_path / kind / path.name)
    return ["--images", tmp_path / "images", "--labels", tmp_path / "labels", "--cropped", "--left", 1, 2]


def test_training_resumes_and_its_model_outlines_new_people(lab, data_dir, quick, tmp_path, monkeypatch):
    words = ["train", *lab, "--out", tmp_path / "model", "--config", quick]

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(train, "learn_maps", interrupt)
        assert run(*words) == 130
    assert not (tmp_path / "model" / "model.json").exists()
    with monkeypatch.context() as patch:
        for finished in ("fuse_prior", "train_corrector"):
            patch.setattr(train, finished, interrupt)
        assert run(*words) == 0
    assert sorted(path.name for path in (tmp_path / "model").iterdir()) == ["model.json", "outline.npz"]
    assert json.loads((tmp_path / "model/model.json").read_text())["parts"]["outline"]["labels"] == [
        "head",
        "body_tail",
    ]

    images = sorted((data_dir / "msd/test/images").iterdir())[:3]
    assert (
        run("segment", *images, "--cropped", "--model", tmp_path / "model", "--out", tmp_path / "found") == 0
    )
    words = ["--labels", data_dir / "msd/test/labels", "--left", 1, 2, "--out", tmp_path / "scores"]
    assert run("evaluate", "--segmentations", tmp_path / "found", *words) == 0
    assert table(tmp_path / "scores/cases.tsv").dice.between(0.8, 0.95).sum() == 3
    assert (tmp_path / "scores/bland-altman.png").stat().st_size > 5000


def test_cross_validation_never_trains_on_the_person_it_scores(lab, data_dir, tmp_path, monkeypatch):
    from longhippo.segmentation.multiatlas.atlas import load_atlases
    from longhippo.tools import evaluation

    trained_on = []
    scored = []

    def training(cases, *_):
        trained_on.append({min(case.people) for case in cases})
        return train.Trained(load_atlases(None), {})

    def scoring(self, scans, _):
        scored.append({scan.person for scan in scans})
        return self.of_label_maps([])

    monkeypatch.setattr(evaluation, "MIN_PEOPLE", 1)
    monkeypatch.setattr(evaluation, "train_outline", training)
    monkeypatch.setattr(evaluation.Evaluation, "of_model", scoring)
    monkeypatch.setattr(evaluation, "write_evaluation", lambda *_: {})
    assert (
        run(
            "evaluate",
            *lab,
            "--folds",
            2,
            "--people",
            data_dir / "msd/train/cases.tsv",
            "--out",
            tmp_path / "cv",
        )
        == 0
    )
    assert trained_on == scored[::-1]
    assert not scored[0] & scored[1]


@pytest.mark.parametrize(("method", "least"), [("olm-acm", 0.87), ("gdiseg", 0.82)])
def test_the_bundled_model_on_new_people(data_dir, tmp_path, method, least):
    (tmp_path / "images").mkdir()
    for path in sorted((data_dir / "msd/test/images").iterdir())[::15]:
        shutil.copy(path, tmp_path / "images")
    words = [
        "--images",
        tmp_path / "images",
        "--labels",
        data_dir / "msd/test/labels",
        "--cropped",
        "--left",
        1,
        2,
    ]
    assert run("evaluate", *words, "--method", method, "--out", tmp_path) == 0
    assert table(tmp_path / "cases.tsv").dice.mean() > least


@pytest.mark.parametrize("fault", ["grid", "label", "no labels", "too few"])
def test_training_refuses_by_name(lab, tmp_path, capsys, fault):
    path = sorted((tmp_path / "labels").iterdir())[2]
    image = nib.load(path)
    data = np.asarray(image.dataobj)
    path.unlink()
    if fault == "too few":
        (tmp_path / "images" / path.name).unlink()
    elif fault != "no labels":
        nib.Nifti1Image(data[1:] if fault == "grid" else data.clip(0, 1), image.affine).to_filename(path)
    assert run("train", *lab, "--out", tmp_path / "model") == 2
    assert ("4 people" if fault == "too few" else path.name) in capsys.readouterr().err


def test_segment_goes_on_past_a_bad_image(data_dir, rescan, quick, tmp_path, capsys):
    box = min((data_dir / "msd/test/images").iterdir())
    assert run("segment", box, tmp_path / "absent.nii", rescan[0], "--out", tmp_path, "--config", quick) == 1
    errors = capsys.readouterr().err
    assert "--cropped" in errors
    assert "absent.nii" in errors
    assert [path.name for path in tmp_path.glob("*.nii.gz")] == ["1018_dseg.nii.gz"]
    assert set(np.unique(nib.load(tmp_path / "1018_dseg.nii.gz").dataobj)) == {0, 17, 53}


def test_atrophy_recovers_a_loss_put_into_one_side_of_a_real_rescan(rescan, quick, tmp_path):
    words = ["--labels", rescan[2].with_name("1038.nii.gz"), "--change", "48=-6", "--move", 3, "--bias", 0.1]
    words += ["--resample-voxels", 0.5, "--contrast", 0.05]
    assert run("simulate", rescan[1], *words, "--differing", 3, "--out", tmp_path / "sim") == 2
    assert run("simulate", rescan[1], *words, "--out", tmp_path / "sim") == 0
    second = tmp_path / "sim/sub-sim/ses-2/anat/sub-sim_ses-2_T1w.nii.gz"
    assert (
        run(
            "atrophy",
            rescan[0],
            second,
            "--labels",
            rescan[2],
            "--only",
            47,
            48,
            "--out",
            tmp_path,
            "--config",
            quick,
        )
        == 0
    )
    assert table(tmp_path / "change.tsv").set_index("label").change_pct.to_dict() == pytest.approx(
        {47: 0, 48: -6}, abs=1.1
    )
    assert table(tmp_path / "sim/derivatives/truth/sub-sim/sub-sim_truth.tsv").change_pct.tolist() == [0, -6]
    assert run("simulate", rescan[1], *words, "--out", tmp_path) == 73


def test_the_filter_lowers_noise_on_each_scans_own_grid(demo, quick, tmp_path):
    scans = sorted((demo / "simulated/sub-sim1").rglob("*.nii.gz"))
    STORAGE["permuted"](load_scan(scans[0]).image).to_filename(tmp_path / "turned.nii.gz")
    assert (
        run(
            "filter",
            tmp_path / "turned.nii.gz",
            *scans[1:],
            "--years",
            0,
            1,
            2,
            "--out",
            tmp_path,
            "--config",
            quick,
        )
        == 0
    )
    raw, filtered = (
        nib.load(tmp_path / f"turned{ending}.nii.gz").get_fdata() for ending in ("", "_filtered")
    )
    white = raw > np.percentile(raw[raw > 0], 85)
    assert filtered[white].mean() == pytest.approx(raw[white].mean(), rel=0.01)
    assert (
        np.abs(np.diff(filtered, 2))[white[..., 1:-1]].mean()
        < 0.985 * np.abs(np.diff(raw, 2))[white[..., 1:-1]].mean()
    )
    assert run("filter", *scans[:2], "--years", 0, 1, "--out", tmp_path) == 2


def test_a_real_oblique_slab_returns_to_its_t1(data_dir):
    t1 = prepare_scan(load_scan(data_dir / "slab/mprage.nii.gz").image, "t1")
    slab = load_scan(data_dir / "slab/tse.nii.gz").image
    nudged = slab.moved(rotation((3, -2, 2), slab.grid.corners_mm().mean(axis=0) + 30))
    (first, fit), (second, _) = (coregister_t2(t2, t1.image, t1.scan_from_template) for t2 in (slab, nudged))
    assert fit > 0.5
    assert np.abs(first.grid.corners_mm() - second.grid.corners_mm()).mean() < 0.5


def test_atrophy_shows_no_plain_number_for_thick_slices(data_dir, tmp_path, capsys):
    """The labels are on a finer grid than the scans, and in FreeSurfer's format."""
    path = min((data_dir / "msd/test/images").iterdir())
    box = nib.load(path)
    for name, step in (("thin", 1), ("thick", 3)):
        box.slicer[:, 1::step].to_filename(tmp_path / f"{name}.nii")
    labels = nib.load(data_dir / "msd/test/labels" / path.name)
    nib.MGHImage(np.asarray(labels.dataobj).astype(np.uint8), labels.affine).to_filename(
        tmp_path / "dseg.mgz"
    )
    words = ["--labels", tmp_path / "dseg.mgz", "--cropped", "--only", 1, "--out", tmp_path]
    run("atrophy", tmp_path / "thin.nii", tmp_path / "thick.nii", *words)
    assert capsys.readouterr().out.splitlines()[-1].startswith("label 1: not measurable: ")
    assert table(tmp_path / "change.tsv").unusable.notna().all()
    assert nib.load(tmp_path / "logjacobian.nii.gz").shape == nib.load(tmp_path / "thin.nii").shape
