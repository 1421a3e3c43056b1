"""The main job on a real person and on the demo's simulated ones."""

import json
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from longhippo.core.image import resample, transform_points
from longhippo.core.overlap import dice
from longhippo.io.images.nifti import load_labels
from longhippo.tools.demo_study import PEOPLE
from tests.helpers import longhippo, rendered, table, whole


def anat(output, session, ending):
    return output / "sub-1018" / session / "anat" / f"sub-1018_{session}_{ending}"


def test_the_files_are_those_of_the_contract(real_output):
    tables = ["volumes", "change", "qc", "desc-frombaseline_change", "desc-relative_change"]
    tables += [f"desc-{name}_{kind}" for name in ("neighbours", "brain") for kind in ("volumes", "change")]
    person = [f"{name}.{kind}" for name in tables for kind in ("tsv", "json")]
    person += [
        "provenance.json",
        *(
            f"seg-{s}_{v}.txt"
            for s in ("hippocampus", "subfields", "neighbours", "brain")
            for v in ("itksnap", "freeview")
        ),
    ]
    maps = ["seg-hippocampus", "seg-neighbours", "seg-brain", "hemi-L_seg-subfields", "hemi-R_seg-subfields"]
    shared = [
        "desc-logjacobian_statmap",
        *(f"space-MNI152NLin2009aSym_desc-{x}" for x in ("logjacobian_statmap", "hippocampus_mask")),
    ]
    expected = {f"sub-1018_{name}" for name in person}
    expected |= {
        f"sub-1018_ses-{n}_{name}_dseg.{kind}"
        for n in (1, 2)
        for name in maps
        for kind in ("nii.gz", "tsv", "json")
    }
    expected |= {
        f"sub-1018_hemi-{hemi}_{name}.{kind}"
        for hemi in "LR"
        for name in shared
        for kind in ("nii.gz", "json")
    }
    assert {path.name for path in (real_output / "sub-1018").rglob("*") if path.is_file()} == expected
    assert not (real_output / "work").exists()
    headers = {
        "volumes": "session_id years hemi structure method volume_mm3",
        "change": "hemi structure method n_visits span_years change_pct rate_pct_per_year "
        "change_low change_high rate_low rate_high",
        "qc": "session_id hemi metric value status reason",
    }
    headers |= {f"desc-neighbours_{name}": headers[name] for name in ("volumes", "change")}
    for name, header in headers.items():
        assert list(table(real_output / f"sub-1018/sub-1018_{name}.tsv")) == header.split()


def test_outlines_match_the_manual_ones_and_left_is_left(real_output, rescan):
    found = nib.load(anat(real_output, "ses-1", "seg-hippocampus_dseg.nii.gz"))
    manual = nib.load(rescan[2])
    assert np.allclose(found.affine, manual.affine)
    volumes = whole(table(real_output / "sub-1018/sub-1018_volumes.tsv"), "olm-acm").query(
        "session_id == 'ses-1'"
    )
    for ours, theirs, mm3 in zip((17, 53), (48, 47), volumes.volume_mm3, strict=True):
        assert dice(found.get_fdata() == ours, manual.get_fdata() == theirs) > 0.78
        assert np.sum(found.get_fdata() == ours) == pytest.approx(mm3, rel=0.03)


def test_the_neighbours_match_the_manual_labels_and_leave_the_hippocampus_free(real_output, rescan):
    found = load_labels(anat(real_output, "ses-1", "seg-neighbours_dseg.nii.gz"))
    index = table(anat(real_output, "ses-1", "seg-neighbours_dseg.tsv")).set_index("name")["index"]
    manual = load_labels(rescan[2]).data
    for name, value in {"Left-amygdala": 32, "Right-amygdala": 31}.items():
        assert dice(found.data == index[name], manual == value) > 0.6
    for ending in ("seg-hippocampus", "hemi-L_seg-subfields", "hemi-R_seg-subfields"):
        hippocampus = load_labels(anat(real_output, "ses-1", f"{ending}_dseg.nii.gz"))
        assert not found.data[resample(hippocampus, found.grid, order=0).data > 0].any()


def test_the_neighbours_stand_still_on_a_rescan_in_tables_of_their_own(real_output):
    change = table(real_output / "sub-1018/sub-1018_desc-neighbours_change.tsv")
    assert len(change) == 2 * 4
    assert (change.change_pct.abs() < np.where(change.structure == "temporal_horn", 8, 3)).all()
    assert (change.change_low < change.change_pct).all()
    assert set(change.structure).isdisjoint(table(real_output / "sub-1018/sub-1018_volumes.tsv").structure)
    assert 'class="contour temporal_horn"' in (real_output / "sub-1018.html").read_text()


def test_a_rescan_shows_no_change_and_no_rate(real_output):
    change = table(real_output / "sub-1018/sub-1018_change.tsv")
    for method, limit in (("dbm", 1), ("olm-acm", 2), ("mesh", 2)):
        assert whole(change, method).change_pct.abs().max() < limit
    assert change.rate_pct_per_year.isna().all()
    assert set(table(real_output / "sub-1018/sub-1018_qc.tsv").status) == {"pass"}


def test_dbm_has_intervals_and_the_page_says_what_they_mean(real_output):
    change = table(real_output / "sub-1018/sub-1018_change.tsv")
    dbm = change[change.method == "dbm"]
    assert ((dbm.change_low < dbm.change_pct) & (dbm.change_pct < dbm.change_high)).all()
    assert change[change.method != "dbm"].change_low.isna().all()
    assert (whole(change, "dbm").change_high - whole(change, "dbm").change_low).between(1, 3).all()
    page = (real_output / "sub-1018.html").read_text()
    # Both hippocampi, alone and against the brain; the brain; and both ventricles.
    assert page.count("cannot be told from no change") == 7
    assert page.count('<path class="interval"') == 2
    assert "Harmonisation between visits" in page


@pytest.mark.parametrize(("hemi", "value", "medial"), [("L", 17, 1), ("R", 53, -1)])
def test_subfields_share_a_layout_and_lie_the_right_way_round(real_output, hemi, value, medial):
    first, second = (
        load_labels(anat(real_output, s, f"hemi-{hemi}_seg-subfields_dseg.nii.gz"))
        for s in ("ses-1", "ses-2")
    )
    assert np.allclose(second.grid.spacing_mm, 1 / 3, atol=1e-3)
    assert dice(first.data > 0, second.data > 0) > 0.93
    outline = load_labels(anat(real_output, "ses-2", "seg-hippocampus_dseg.nii.gz"))
    # The two differ by the alveus and the medial subiculum.
    assert dice(resample(outline, second.grid, order=0).data == value, second.data > 0) > 0.8
    names = table(anat(real_output, "ses-2", f"hemi-{hemi}_seg-subfields_dseg.tsv"))
    centre = {
        name: transform_points(second.affine, np.argwhere(second.data == n)).mean(axis=0)
        for n, name in zip(names["index"], names["name"], strict=True)
    }
    assert medial * (centre["subiculum"] - centre["CA1"])[0] > 3
    assert (centre["CA2/3"] - centre["subiculum"])[2] > 0


def test_the_page_is_self_contained_and_flickers(real_output, chromium, tmp_path):
    page = Path(shutil.copy(real_output / "sub-1018.html", tmp_path))
    assert not re.search(r'(src|href)="(?!#|data:)', page.read_text())
    probe = """document.querySelector('[data-visit="1"]').click();
        const frames = [...document.querySelectorAll('[data-frame]')];
        document.body.dataset.probe = frames.map((frame) => +frame.inert);"""
    assert 'data-probe="1,0,1,0"' in rendered(page, probe)


def test_the_group_level_reports_the_rescans(real_output, data_dir, tmp_path):
    shutil.copytree(real_output / "sub-1018", tmp_path / "sub-1018")
    assert "sub-1003" in longhippo(data_dir / "bids-rescan", tmp_path, "group")
    assert (whole(table(tmp_path / "group/reliability.tsv"), "mesh").dice > 0.93).all()
    assert table(tmp_path / "group/lme.tsv").rate_pct_per_year.isna().all()


def test_the_demo_recovers_its_simulated_change(demo):
    printed = (demo / "printed.txt").read_text()
    assert "Simulated" in printed
    assert str(demo / "results" / "group.html") in printed
    for row in whole(table(demo / "results/group/change.tsv"), "dbm").itertuples():
        assert row.change_pct == pytest.approx(
            PEOPLE[row.participant_id][3]["LR".index(row.hemi)], rel=0.2, abs=0.5
        )
    assert not list((demo / "results").rglob("*filterweight*"))
    assert len(json.loads((demo / "results/group/provenance.json").read_text())["maps"]) == 6
