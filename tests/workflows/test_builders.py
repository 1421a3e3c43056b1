"""A lab's own graph, under Nipype as it comes."""

import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Node, Workflow
from nipype.utils.filemanip import loadpkl

from longhippo import workflows
from longhippo.core.errors import InputError
from longhippo.interfaces import PlaceLabels
from longhippo.interfaces.visits import Visits
from longhippo.io.files import read_findings
from longhippo.workflows.wiring import all_nodes
from tests.helpers import table, whole

TWO_PEOPLE = """
import sys
from pathlib import Path
from nipype import IdentityInterface, Node, Workflow
from longhippo.workflows import init_participant_wf

people = Node(IdentityInterface(["t1w"]), "people")
people.iterables = "t1w", [sorted(map(str, Path("in", name).iterdir())) for name in ("1018", "other")]
part = init_participant_wf(output_dir="out", settings=sys.argv[1], cache_dir="prepared")
lab = Workflow("lab", base_dir="work")
lab.config["execution"]["poll_sleep_duration"] = 0.3
lab.connect(people, "t1w", part, "inputnode.t1w")
lab.run("MultiProc", {"n_procs": 2})
"""


def test_two_people_under_iterables_with_relative_paths_get_the_commands_numbers(
    data_dir, quick, quick_output, tmp_path
):
    shutil.copytree(quick_output / ".longhippo/sub-1018/prepared", tmp_path / "prepared")
    for name in ("1018", "other"):
        (tmp_path / "in" / name).mkdir(parents=True)
    for scan in (data_dir / "bids-rescan/sub-1018").rglob("*T1w.nii.gz"):
        (tmp_path / "in/1018" / scan.name).symlink_to(scan)
    other = next((data_dir / "bids-rescan/sub-1003").rglob("*T1w.nii.gz"))
    (tmp_path / "in/other/sub-other_ses-pre_T1w.nii.gz").symlink_to(other)
    result = subprocess.run([sys.executable, "-c", TWO_PEOPLE, quick], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()[-3000:]
    ours, commands = (
        table(out / "sub-1018/sub-1018_volumes.tsv") for out in (tmp_path / "out", quick_output)
    )
    assert ours.drop(columns="years").equals(commands.drop(columns="years"))
    assert set(table(tmp_path / "out/sub-other/sub-other_volumes.tsv").session_id) == {"ses-pre"}

    # One stage alone, given the crops and a label map as plain files.
    stored = next(
        path
        for path in (tmp_path / "work").rglob("atrophy_left/_inputs.pklz")
        if "1018" in str(path.relative_to(tmp_path))
    )
    given = loadpkl(stored)
    dbm = workflows.init_dbm_wf(settings=quick)
    dbm.base_dir = tmp_path / "alone"
    fields = set(given) & set(dbm.inputs.inputnode.copyable_trait_names())
    dbm.inputs.inputnode.trait_set(**{field: given[field] for field in fields})
    (node,) = dbm.run()
    expected = whole(commands, "dbm").query("hemi == 'L'").volume_mm3.tolist()
    assert whole_mm3(node.result.outputs.findings) == pytest.approx(expected, abs=0.06)


def test_scans_with_no_label_are_never_written_over_other_scans(tmp_path):
    def claim(name):
        (tmp_path / name).write_text(name)
        visits = Visits(t1w=[tmp_path / name], output=tmp_path / "out")
        return Node(visits, "visits", base_dir=tmp_path / f"work-{name}").run().outputs.person.label

    assert claim("a.nii") == claim("a.nii") == "sub-01"
    with pytest.raises(RuntimeError, match=r"Set inputnode\.participant"):
        claim("b.nii")


@pytest.mark.parametrize("builder", workflows.__all__)
def test_every_stage_states_its_memory_threads_and_gpu(builder):
    nodes = [node for node in all_nodes(getattr(workflows, builder)(backend="gpu")) if node.plugin_args]
    assert nodes
    for node in nodes:
        assert node.mem_gb > 0.3
        assert node.n_procs == 1
        uses_kernels = hasattr(node.interface.inputs, "backend") and not node.interface.publishes
        assert node.plugin_args["gpu"] == uses_kernels


def test_a_labs_own_scans_and_labels_go_through_the_mesh_and_dbm_alone(rescan, quick, quick_output, tmp_path):
    lab = Workflow("lab", base_dir=tmp_path)
    adopt, align, locate, place, mesh, dbm, change = (
        getattr(workflows, f"init_{name}_wf")(settings=quick)
        for name in ("adopt", "align", "locate", "place_labels", "mesh", "dbm", "change")
    )
    change.inputs.inputnode.years = [0, 2]
    adopt.inputs.inputnode.scan = list(rescan[:2])
    place.inputs.inputnode.trait_set(labels=[rescan[2], None], values=[48])
    for source, output, target, field in (
        (adopt, "image", align, "images"),
        (adopt, "pose", align, "poses"),
        (adopt, "image", locate, "images"),
        (align, "alignment", locate, "alignment"),
        (locate, "location", place, "location"),
        (locate, "left", mesh, "images"),
        (place, "mean_outline", mesh, "mean_outline"),
        (locate, "left", dbm, "images"),
        (place, "mean_outline", dbm, "regions"),
        (dbm, "findings", change, "findings"),
    ):
        lab.connect(source, f"outputnode.{output}", target, f"inputnode.{field}")
    nodes = {node.name: node for node in lab.run()}
    by_mesh, by_dbm = (whole_mm3(nodes[name].result.outputs.findings) for name in ("mesh", "dbm"))
    assert by_dbm[0] == pytest.approx(np.sum(nib.load(rescan[2]).get_fdata() == 48), rel=0.03)
    assert by_mesh[0] == pytest.approx(by_dbm[0], rel=0.15)
    commands = whole(table(quick_output / "sub-1018/sub-1018_change.tsv"), "dbm").change_pct.iloc[0]
    assert 100 * (by_dbm[1] / by_dbm[0] - 1) == pytest.approx(commands, abs=0.5)
    (fitted,) = table(nodes["change"].result.outputs.change).itertuples()
    assert fitted.change_pct == pytest.approx(100 * (by_dbm[1] / by_dbm[0] - 1), abs=1e-4)
    assert fitted.rate_low < fitted.change_pct / 2 < fitted.rate_high

    location = nodes["locate"].result.outputs.location
    for wrong, message in (({"values": [47]}, "Only 0%"), ({"values": [999]}, "none of the labels")):
        with pytest.raises(InputError, match=message):
            PlaceLabels(labels=[rescan[2], None], location=location, **wrong).run(cwd=tmp_path)


def whole_mm3(findings):
    return [
        volume.volume_mm3
        for volume in read_findings(Path(findings)).volumes
        if volume.structure == "hippocampus"
    ]
