"""In the cross-sectional mode, no visit's segmentation knows of another."""

import nibabel as nib
import numpy as np
import pytest

from tests.helpers import QUICK, longhippo, make_bids, table, whole


@pytest.fixture(scope="module")
def output(once, rescan):
    def fill(folder):
        scans = {"sub-both/ses-1": rescan[0], "sub-both/ses-2": rescan[1], "sub-one/ses-1": rescan[1]}
        make_bids(folder / "bids", scans)
        config = QUICK.replace("[mesh]", '[mesh]\nmode = "cross-sectional"') + '[dbm]\nregions_on = "first"'
        (folder / "alone.toml").write_text(config)
        longhippo(folder / "bids", folder / "out", "participant", "--config", folder / "alone.toml")

    return once("cross-sectional", fill) / "out"


def test_a_visit_has_the_volumes_that_it_would_have_alone(output):
    both = table(output / "sub-both/sub-both_volumes.tsv").query("session_id == 'ses-2'")
    one = table(output / "sub-one/sub-one_volumes.tsv")
    for method in ("olm-acm", "mesh"):
        expected = one[one.method == method].volume_mm3.tolist()
        assert len(expected) > 2
        assert both[both.method == method].volume_mm3.tolist() == expected


@pytest.mark.parametrize("ending", ["seg-hippocampus_dseg", "hemi-L*seg-subfields_dseg"])
def test_its_maps_lie_in_the_same_place_on_the_scan(output, ending):
    def centre_mm(folder):
        (path,) = (output / folder / "anat").glob(f"*{ending}.nii.gz")
        image = nib.load(path)
        return nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata() > 0).mean(axis=0))

    assert centre_mm("sub-both/ses-2") == pytest.approx(centre_mm("sub-one/ses-1"), abs=0.1)


def test_dbm_still_compares_the_visits_and_the_page_says_what_ran(output):
    changes = whole(table(output / "sub-both/sub-both_change.tsv"), "dbm").change_pct
    assert changes.tolist() == pytest.approx([0, 0], abs=1.5)
    assert "to each visit independently" in (output / "sub-both.html").read_text()
