"""The temporal filter runs where it is asked for, and only there."""

import json

import numpy as np
import pytest

from longhippo.core.image import Grid
from longhippo.interfaces import FilterVisits
from longhippo.io.files import write_image
from longhippo.io.images.nifti import load_scan
from longhippo.simulate.scanner import Nuisances, rescanned
from longhippo.workflows import init_filter_wf, init_participant_wf, init_temporal_filter_wf
from longhippo.workflows.wiring import all_nodes
from tests.helpers import QUICK, longhippo, make_bids, shrunk_texture


def test_by_default_the_graph_has_no_filter():
    assert not any(isinstance(node.interface, FilterVisits) for node in all_nodes(init_participant_wf()))


@pytest.mark.parametrize("build", [init_filter_wf, init_temporal_filter_wf])
def test_the_filters_own_workflows_filter_unasked(build, tmp_path):
    grid = Grid.spanning((-6,) * 3, (6,) * 3, 1.0)
    images = [write_image(tmp_path / f"{n}.nii", shrunk_texture(1, grid, n)) for n in range(3)]
    node = next(node for node in all_nodes(build()) if isinstance(node.interface, FilterVisits))
    found = FilterVisits.function(images=images, years=None, settings=node.inputs.settings, out_dir=tmp_path)
    assert found["weights"]


def test_roys_preset_filters_three_visits_in_the_main_job(rescan, tmp_path):
    third = rescanned(load_scan(rescan[0]).image, Nuisances(move=1, noise=0.02), 0, np.random.default_rng(0))[
        0
    ]
    scans = [rescan[0], rescan[1], lambda path: write_image(path, third)]
    bids = make_bids(tmp_path / "bids", {f"sub-1/ses-{n + 1}": scan for n, scan in enumerate(scans)})
    (tmp_path / "roy.toml").write_text(f'extends = "roy2016"\n{QUICK}')
    longhippo(bids, tmp_path / "out", "participant", "--config", tmp_path / "roy.toml")
    assert len(list((tmp_path / "out").rglob("*filterweight*.nii.gz"))) == 6
    assert "with f = 0.21 (Roy 2016)" in (tmp_path / "out/sub-1.html").read_text()
    assert json.loads((tmp_path / "out/sub-1/sub-1_provenance.json").read_text())["settings"]["filter"][
        "enabled"
    ]
