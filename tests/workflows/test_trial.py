"""--config trial through the main job."""

import re
import shutil
from dataclasses import replace

import pytest

from longhippo import workflows
from longhippo.cli.main import main
from longhippo.configs.loader import load_settings
from longhippo.core.errors import InputError, UsageError
from longhippo.interfaces.trial import KeptParts, pairs
from longhippo.study import Person, Visit
from longhippo.workflows.wiring import all_nodes, is_stage
from tests.helpers import QUICK_WITH_SETS, table

KEPT = ("volumes", "desc-neighbours_volumes", "desc-frombaseline_change")


def test_a_new_visit_is_measured_as_a_pair_under_either_engine_and_moves_no_delivered_row(
    data_dir, quick_output, tmp_path
):
    config = tmp_path / "trial.toml"
    config.write_text(f'extends = "trial"\n{QUICK_WITH_SETS}')
    output = tmp_path / "out"
    person = output / "sub-1018"

    def run(*words):
        """Give the delivered rows, and the stages that ran."""
        shutil.rmtree(output / "logs", ignore_errors=True)
        job = [
            data_dir / "bids-rescan",
            output,
            "participant",
            "--participant-label",
            "1018",
            "--config",
            config,
        ]
        assert main([*map(str, job), "--nprocs", "1", *words]) == 0
        rows = {row for name in KEPT for row in (person / f"sub-1018_{name}.tsv").read_text().splitlines()}
        return rows, re.findall(
            r"INFO (\w+) took", "".join(log.read_text() for log in output.glob("logs/*.log"))
        )

    baseline, _ = run("--session-label", "1", "--plugin", "Linear")
    first_maps = {path: path.read_bytes() for path in (person / "ses-1/anat").iterdir()}
    both, stages = run("--engine", "pydra")
    assert {row for row in both if not row.startswith("ses-2")} == baseline
    assert {path: path.read_bytes() for path in first_maps} == first_maps
    assert stages.count("Align") == 1

    # A pair is what the default makes of a person with those two visits.
    for name in ("desc-frombaseline_change", "change"):
        ours, default = (table(out / f"sub-1018/sub-1018_{name}.tsv") for out in (output, quick_output))
        ours = ours[ours.structure.isin(default.structure)]
        assert len(ours) > 40
        for column in ("change_pct", "change_low"):
            assert list(ours[column]) == pytest.approx(list(default[column]), abs=1e-5, nan_ok=True)

    assert run("--session-label", "1", "--plugin", "Linear") == (baseline, ["TrialReport"])
    assert run("--plugin", "Linear") == (both, ["TrialReport"])


def test_a_part_is_measured_again_when_and_only_when_one_of_its_two_visits_changes(tmp_path):
    trial = load_settings("trial")

    def visit(name, content=""):
        (tmp_path / content).mkdir(exist_ok=True)
        (tmp_path / content / name).write_text(name + content)
        return Visit(name, None, (tmp_path / content / name,))

    def folders(*visits, settings=trial):
        kept = KeptParts(Person("sub-1", visits), tmp_path, settings, None, "cpu")
        return [kept.folder(number) for number in range(len(visits))]

    first, second, third = map(visit, "abc")
    every = folders(first, second, third)
    assert folders(first, third) == [every[0], every[2]]
    for changed in (visit("b", "new"), replace(second, edit=first.t1w[0])):
        assert [old == new for old, new in zip(every, folders(first, changed, third), strict=True)] == [
            True,
            False,
            True,
        ]
    for others in (folders(visit("a", "new"), second, third), folders(second, third)):
        assert set(every).isdisjoint(others)
    assert set(every).isdisjoint(
        folders(first, second, settings=replace(trial, mesh=replace(trial.mesh, k1=1)))
    )


def test_what_trial_cannot_do_is_refused(tmp_path):
    unordered = Person("sub-1", (Visit("ses-pre", None, ()), Visit("ses-post", None, ())), ordered=False)
    with pytest.raises(InputError, match="finds no baseline"):
        pairs(person=unordered, images=[], poses=[], ceilings=[], findings=[], edits=[])
    with pytest.raises(UsageError, match="init_participant_wf"):
        workflows.init_atrophy_wf(settings="trial")
    (tmp_path / "both.toml").write_text('extends = "trial"\n[filter]\nenabled = true\n')
    with pytest.raises(UsageError, match="enable only one"):
        load_settings(tmp_path / "both.toml")


def test_a_stage_with_nothing_to_do_is_not_in_the_graph(rescan):
    def steps(visits, settings=None):
        person = Person("sub-1", (Visit(None, None, rescan[:1]),) * visits)
        nodes = all_nodes(workflows.init_participant_wf(person=person, settings=settings))
        return {node.name.partition("_")[0] for node in nodes if is_stage(node)}

    assert "filter" in steps(3, "roy2016") - steps(3)
    assert steps(3) - steps(1) == {"harmonise", "atrophy"}
