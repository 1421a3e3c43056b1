"""A lab's own graph, under Nipype as it comes."""

import shutil
import subprocess
import sys

import pytest
from nipype import Node

from longhippo import workflows
from longhippo.interfaces.visits import Visits
from longhippo.workflows.wiring import all_nodes
from tests.helpers import table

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
