"""A set of structures is one record and one stage."""

from pathlib import Path
from typing import TypedDict

import numpy as np
import pytest

from longhippo import interfaces
from longhippo.cli.main import main
from longhippo.core.findings import Findings, Volume
from longhippo.core.structures import Structure, StructureSet
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image
from longhippo.results import sets
from longhippo.results.qc.rules import RULES
from longhippo.results.qc.structures import set_rules
from tests.helpers import table

PEBBLES = StructureSet(
    name="pebbles",
    title="Pebbles",
    description="Made up.",
    structures=(Structure("white_pebble", "All that is bright.", {None: 7}, "#00ff00", (1, 1e7), (-50, 50)),),
    family="pebbles",
    stage="Pebbles",
    volume_text="Pebbles were counted by a threshold.",
)


class PebblesOutputs(TypedDict):
    labels: list[Path]
    findings: Path


def pebbles(*, images: list[Path], out_dir: Path) -> PebblesOutputs:
    labels = [image.with_data(np.uint8(7) * (image.data > 0.9)) for image in map(read_image, images)]
    volumes = [
        Volume(visit, "white_pebble", "dbm", np.count_nonzero(image.data) * image.grid.voxel_mm3, 1.0)
        for visit, image in enumerate(labels)
    ]
    return PebblesOutputs(
        labels=[write_image(out_dir / f"{visit}.nii.gz", image) for visit, image in enumerate(labels)],
        findings=write_findings(out_dir / "findings.json", Findings(volumes)),
    )


class Pebbles(Stage, function=pebbles):
    needs = Needs(1, 0.3)


@pytest.fixture
def only_pebbles(monkeypatch):
    before = sets.STRUCTURE_SETS.copy()
    sets.STRUCTURE_SETS[1:] = [PEBBLES]
    monkeypatch.setattr(interfaces, "Pebbles", Pebbles, raising=False)
    for name, rule in set_rules(PEBBLES).items():
        monkeypatch.setitem(RULES, name, rule)
    yield
    sets.STRUCTURE_SETS[:] = before


def test_a_made_up_set_with_no_side_reaches_every_table_and_both_reports(only_pebbles, demo, quick, tmp_path):
    folders = [str(demo / "simulated"), str(tmp_path)]
    people = ["--participant-label", "sim2", "sim3"]
    assert main([*folders, "participant", *people, "--config", str(quick), "--plugin", "Linear"]) == 0
    assert main([*folders, "group"]) == 0

    person = tmp_path / "sub-sim2"
    volumes = table(person / "sub-sim2_desc-pebbles_volumes.tsv")
    (change,) = table(person / "sub-sim2_desc-pebbles_change.tsv").itertuples()
    assert list(volumes.session_id) == ["ses-1", "ses-2"] and volumes.hemi.isna().all()
    assert change.change_pct == pytest.approx(
        100 * (volumes.volume_mm3[1] / volumes.volume_mm3[0] - 1), abs=1e-3
    )
    assert change.change_low < change.change_pct < change.change_high
    assert "pebbles_white_pebble_mm3" in set(table(person / "sub-sim2_qc.tsv").metric)
    assert read_image(person / "ses-2/anat/sub-sim2_ses-2_seg-pebbles_dseg.nii.gz").data.max() == 7
    assert "white_pebble" in set(table(tmp_path / "group/lme.tsv").structure)
    for page in ("sub-sim2.html", "group.html"):
        text = (tmp_path / page).read_text()
        assert "white pebble" in text and PEBBLES.volume_text in text
