"""Stage 2 on files: the runs of one visit become one prepared scan."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from longhippo.configs.prepare import PrepareSettings
from longhippo.findings import Findings, Measure
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import write_findings, write_image, write_json
from longhippo.io.images.nifti import load_scan
from longhippo.preprocess.prepare import average_runs, prepare_scan

# Sound runs of one sitting differ by less.
_NAMED_BELOW = 0.6


class PrepareOutputs(TypedDict):
    """What `Prepare` hands on; its docstring describes each output."""

    image: Path
    pose: Path
    findings: Path


def prepare(
    *, scans: list[Path], settings: PrepareSettings, weigh_runs: bool = False, out_dir: Path
) -> PrepareOutputs:
    runs, notes = [], []
    for path in scans:
        scan = load_scan(path)
        runs.append(prepare_scan(scan.image, str(path), settings))
        notes += scan.notes
    prepared = average_runs(runs, [str(path) for path in scans], weigh_runs)
    if len(scans) > 1:
        notes += _run_notes(scans, prepared.run_weights)
    measures = [
        Measure(None, "template_fit", prepared.fit),
        Measure(None, "brain_shown", prepared.shown_share),
    ]
    findings = Findings(measures=measures, notes=notes)
    return PrepareOutputs(
        image=write_image(out_dir / "prepared.nii", prepared.image),
        pose=write_json(out_dir / "pose.json", {"scan_from_template": prepared.scan_from_template}),
        findings=write_findings(out_dir / "findings.json", findings),
    )


def _run_notes(scans: list[Path], weights: Sequence[float]) -> list[str]:
    kept = [path.name for path, weight in zip(scans, weights, strict=True) if weight]
    notes = [f"Aligned and averaged: {', '.join(kept)}."] if len(kept) > 1 else []
    for path, weight in zip(scans, weights, strict=True):
        if weight < _NAMED_BELOW:
            verdict = f"counts {weight:.1f} times as much" if weight else "was left out"
            notes.append(f"{path.name} has more blur, noise or motion than the best run, and {verdict}.")
    return notes


class Prepare(Stage, function=prepare):
    """Correct the bias field of one visit's scans, average them and find the head's pose.

    Parameters
    ----------
    settings : the [prepare] table of the settings
    weigh_runs : give less weight, or none, to a run with more blur, noise or motion than the best
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    scans : the T1w runs of one visit

    Outputs
    -------
    image : the bias-corrected scan, with white matter scaled to 1
    pose : the affine transform `scan_from_template` (JSON)
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(10, 0.5, gb_per_megavoxel=0.03)
