"""Stage 2 on files: the runs of one visit become one prepared scan."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.findings import Findings
from longhippo.core.image import Grid, Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.interfaces.store import stored
from longhippo.io.files import atomic_path, read_image, read_json, write_findings, write_image, write_json
from longhippo.io.images.nifti import Scan, load_scan
from longhippo.preprocess.pose import Pose
from longhippo.preprocess.prepare import (
    Correction,
    PreparedScan,
    apply_correction,
    average_runs,
    estimate_correction,
)

# Sound runs of one sitting differ by less.
_NAMED_BELOW = 0.6


class PrepareOutputs(TypedDict):
    """What `Prepare` hands on; its docstring describes each output."""

    image: Path
    pose: Path
    ceiling: Path | None
    findings: Path


def prepare(
    *, scans: list[Path], settings: PrepareSettings, weigh_runs: bool = False, out_dir: Path
) -> PrepareOutputs:
    """Prepare each run of one visit, and average them."""
    loaded = [load_scan(path) for path in scans]
    return _corrected(scans, loaded, _estimated(scans, loaded, settings), weigh_runs, out_dir)


def _prepare_with_kept_corrections(
    folder: Path, *, scans: list[Path], settings: PrepareSettings, weigh_runs: bool, out_dir: Path
) -> PrepareOutputs:
    loaded = [load_scan(path) for path in scans]

    def estimate(out_dir: Path) -> dict[str, Any]:
        corrections = enumerate(_estimated(scans, loaded, settings))
        return {"runs": [_write_correction(out_dir / f"run-{n}.npz", run) for n, run in corrections]}

    corrections = [_read_correction(path) for path in stored(folder, estimate)["runs"]]
    return _corrected(scans, loaded, corrections, weigh_runs, out_dir)


def _estimated(scans: list[Path], loaded: list[Scan], settings: PrepareSettings) -> list[Correction]:
    named = zip(loaded, scans, strict=True)
    return [estimate_correction(scan.image, str(path), settings) for scan, path in named]


def _corrected(
    scans: list[Path], loaded: list[Scan], corrections: list[Correction], weigh_runs: bool, out_dir: Path
) -> PrepareOutputs:
    runs = list(map(apply_correction, (scan.image for scan in loaded), corrections))
    notes = [note for scan in loaded for note in scan.notes]
    prepared = average_runs(runs, [str(path) for path in scans], weigh_runs)
    if len(scans) > 1:
        notes += _run_notes(scans, runs, prepared.run_weights)
    return write_prepared(prepared, notes, out_dir)


def write_prepared(prepared: PreparedScan, notes: list[str], out_dir: Path) -> PrepareOutputs:
    """Write a prepared scan, its pose and its findings."""
    findings = Findings(measures=prepared.measures, notes=notes)
    return PrepareOutputs(
        image=write_image(out_dir / "prepared.nii", prepared.image),
        pose=write_json(out_dir / "pose.json", {"scan_from_template": prepared.scan_from_template}),
        ceiling=write_image(out_dir / "ceiling.nii", prepared.ceiling) if prepared.ceiling else None,
        findings=write_findings(out_dir / "findings.json", findings),
    )


def read_prepared(image: Path, pose: Path) -> PreparedScan:
    """Read back a prepared scan. How well it fits the template is among its findings, and not here."""
    return PreparedScan(read_image(image), np.array(read_json(pose)["scan_from_template"]), np.nan)


def _run_notes(scans: list[Path], runs: list[PreparedScan], weights: Sequence[float]) -> list[str]:
    kept = [path.name for path, weight in zip(scans, weights, strict=True) if weight]
    notes = [f"Aligned and averaged: {', '.join(kept)}."] if len(kept) > 1 else []
    for path, run, weight in zip(scans, runs, weights, strict=True):
        if run.ceiling and not weight:
            notes.append(f"{path.name} is saturated, and was left out.")
        elif weight < _NAMED_BELOW:
            verdict = f"counts {weight:.1f} times as much" if weight else "was left out"
            notes.append(f"{path.name} has more blur, noise or motion than the best run, and {verdict}.")
    return notes


def _write_correction(path: Path, correction: Correction) -> Path:
    with atomic_path(path) as temporary:
        np.savez(
            temporary,
            head_shape=correction.head.shape,
            head_affine=correction.head.affine,
            field=correction.bias_field.data,
            field_affine=correction.bias_field.affine,
            white_matter=correction.white_matter,
            scan_from_template=correction.pose.scan_from_template,
            fit=correction.pose.fit,
            shown_fraction=correction.pose.shown_fraction,
        )
    return path


def _read_correction(path: Path) -> Correction:
    with np.load(path) as arrays:
        return Correction(
            head=Grid(tuple(arrays["head_shape"].tolist()), arrays["head_affine"]),
            bias_field=Image(arrays["field"], arrays["field_affine"]),
            white_matter=float(arrays["white_matter"]),
            pose=Pose(arrays["scan_from_template"], float(arrays["fit"]), float(arrays["shown_fraction"])),
        )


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
    ceiling : the intensity at which the image is saturated, at each place; None if it is not
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(4, 0.4, gb_per_megavoxel=0.02)

    @classmethod
    def call_with_cache(cls, arguments: dict[str, Any], folder: Path, out_dir: Path) -> dict[str, Any]:
        """Keep only the corrections: they are slow to estimate but small, and quick to apply again."""
        return dict(_prepare_with_kept_corrections(folder, **arguments, out_dir=out_dir))
