"""What the terminal says at the end of a run."""

import errno
import io
import os
from types import SimpleNamespace

import pytest
from rich.console import Console

from longhippo.cli.summary import print_revisions, print_summary
from longhippo.results.derivatives.moves import Move
from longhippo.results.derivatives.revisions import Revision
from longhippo.workflows.running import job
from longhippo.workflows.running.execution import Execution, Method
from longhippo.workflows.running.study_run import Outcome, StudyRun
from tests.studies import read, visits, write_study


def printed(function, *arguments):
    """What goes to standard output, and what to standard error."""
    consoles = [Console(file=io.StringIO(), width=200, soft_wrap=True, markup=False) for _ in range(2)]
    function(*arguments, *consoles)
    return [console.file.getvalue() for console in consoles]


@pytest.mark.parametrize(
    ("check", "numbers", "count"),
    [
        (("noise", 9, "check"), ["4321", "-2.5"], "1 done, of whom 1 with checks to look at; 0 failed."),
        (("largest_voxel_mm", 3, "check"), ["4321"], "to look at; 1 with no measurable change."),
        (("box_fit", 0, "fail"), [], "0 done, of whom 0 with checks to look at; 1 failed."),
    ],
)
def test_a_number_that_the_checks_rule_out_is_not_shown(tmp_path, check, numbers, count):
    series = ("hemi", "structure", "method")
    tables = {
        "qc": [("hemi", "metric", "value", "status"), ("n/a", *check)],
        "volumes": [(*series, "volume_mm3"), ("L", "hippocampus", "olm-acm", 4321)],
        "change": [(*series, "change_pct"), ("L", "hippocampus", "dbm", -2.5)],
    }
    write_study(tmp_path, {f"sub-01/sub-01_{name}.tsv": rows for name, rows in tables.items()})
    text, _ = printed(print_summary, Outcome(up_to_date=["sub-01"]), tmp_path)
    assert [number for number in ("4321", "-2.5") if number in text.split()] == numbers
    assert count in text


def test_a_large_revision_is_a_warning_once_and_a_reminder_afterwards(tmp_path):
    def revision(after):
        move = Move("ses-1", "L", "hippocampus", "olm-acm", "volume_mm3", 4000, after, 80)
        return Revision(1, "2026-01-01", ["ses-3 added"], [move], 0)

    latest = {"sub-01": revision(4010), "sub-02": revision(3800)}
    text, warnings = printed(print_revisions, {}, latest, tmp_path)
    assert "sub-01 is revised. Cause: ses-3 added." in text
    assert warnings.startswith("warning: sub-02")
    assert "4000 to 3800 mm³ (-5.00%)" in warnings
    text, warnings = printed(print_revisions, latest, latest, tmp_path)
    assert "An earlier run revised sub-01 and sub-02 (with a warning: sub-02)" in text
    assert not warnings


@pytest.mark.parametrize("known_from", ["traceback", "probe"])
def test_a_full_work_folder_is_one_line_for_everyone(tmp_path, monkeypatch, known_from):
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def no_space(**_):
        raise full

    def engine(workflow, execution, listener, means):
        """Nipype hands on the text of a traceback, or nothing."""
        for label in ("sub-01", "sub-02"):
            folder = execution.work / workflow.name / label
            node = SimpleNamespace(name="align", plugin_args={"person": label}, output_dir=folder.as_posix)
            error = RuntimeError(f"Traceback:\n{full}") if known_from == "traceback" else None
            listener.failed(node, job.failure_of(node, error))

    monkeypatch.setattr("longhippo.workflows.running.plugins.run_workflow", engine)
    if known_from == "probe":
        monkeypatch.setattr(job, "tempfile", SimpleNamespace(TemporaryFile=no_space))
    study = read(tmp_path / "bids", visits(1) | visits(1, person="sub-02"))
    display = SimpleNamespace(say=print, planned=print, ended=print)
    run = StudyRun(
        study.root, tmp_path / "out", Method(), Execution(plugin="Linear", work=tmp_path / "w"), display
    )
    run.run(study.people)
    assert [failure.cannot_write for failure in run.outcome.failed.values()] == [True, True]
    (line,) = printed(print_summary, run.outcome, tmp_path / "out")[1].splitlines()
    assert line.startswith(f"sub-01 and sub-02 failed: The work folder {tmp_path / 'w'}")
