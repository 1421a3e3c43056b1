"""On files: the whole brain and the lateral ventricles."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.configs.harmonise import HarmoniseSettings
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, read_json, write_findings, write_image
from longhippo.segmentation.brain import measure
from longhippo.segmentation.brain.atlas import load_atlas
from longhippo.segmentation.brain.structures import BRAIN, HEAD_SIZE, LEAST_COVERAGE, LEAST_FIT
from longhippo.segmentation.brain.visits import DRIFT_PCT


class BrainOutputs(TypedDict):
    """What `Brain` hands on; its docstring describes each output."""

    labels: list[Path]
    findings: Path


def brain(
    *,
    images: list[Path],
    alignment: Path,
    settings: HarmoniseSettings,
    model: Path | None = None,
    out_dir: Path,
) -> BrainOutputs:
    """Measure the whole brain and the lateral ventricles at every visit."""
    space = read_json(alignment)
    found = measure.measure_brain(
        lambda: map(read_image, images),
        [np.array(matrix) for matrix in space["scan_from_subject"]],
        np.array(space["subject_from_template"]),
        load_atlas(model),
        settings.undistorts,
    )
    findings = Findings(list(_volumes(found)), list(_measures(found)), list(_notes(found)))
    return BrainOutputs(
        labels=[write_image(out_dir / f"labels-{n}.nii.gz", image) for n, image in enumerate(found.labels)],
        findings=write_findings(out_dir / "findings.json", findings),
    )


def _volumes(found: measure.Brain) -> Iterator[Volume]:
    for (visit, channel), mm3 in np.ndenumerate(found.volumes_mm3):
        hemi, structure = BRAIN.channels[channel]
        error_pct = float(found.errors_pct[visit, channel])
        yield Volume(visit, structure.name, BRAIN.method, float(mm3), error_pct, hemi)


def _measures(found: measure.Brain) -> Iterator[Measure]:
    yield Measure(None, "brain_coverage", found.coverage)
    yield Measure(None, "brain_fit", found.fit)
    yield Measure(None, "brain_open_wall_pct", found.open_wall_pct)
    if np.isfinite(found.head_size_mm3):
        yield Measure(None, HEAD_SIZE, found.head_size_mm3)
    for visit, misfit in enumerate(found.misfits):
        yield Measure(visit, "brain_misfit", misfit)
        if found.scale.stretches is None:
            yield Measure(visit, "brain_drift_error_pct", DRIFT_PCT)
        else:
            scale_pct = 100 * (float(np.linalg.det(found.scale.stretches[visit])) - 1)
            yield Measure(visit, "brain_corrected_scale_pct", scale_pct)


def _notes(found: measure.Brain) -> Iterator[str]:
    if found.coverage < LEAST_COVERAGE:
        yield (
            f"The brain and the ventricles were not measured, as only {found.coverage:.0%} of the brain is "
            "in view at every visit."
        )
    elif found.fit < LEAST_FIT:
        yield "The brain and the ventricles were not measured, as the template does not fit them."
    elif np.isnan(found.volumes_mm3).any():
        yield "A ventricle was not measured, as it is not wholly in view or was not found."
    if np.isnan(found.head_size_mm3):
        yield (
            "No skull was found to measure the head's size by. The intracranial volume follows the brain's "
            "outline, so it reads too small in an atrophic brain."
        )
    if found.misfits and found.scale.stretches is None:
        yield (
            "The scanner's scale was not taken from the skull. The intervals of the brain's and the "
            "ventricles' change allow for the usual drift of a well-kept scanner."
        )


class Brain(Stage, function=brain):
    """Measure the whole brain and the lateral ventricles, and their change.

    Parameters
    ----------
    settings : the [harmonise] table of the settings, which says whether the scanner's scale is undone
    model : a model folder; None is the bundled model
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : each visit's prepared scan, from `Prepare`, in order of time
    alignment : the transforms, from `Align`

    Outputs
    -------
    labels : each visit's label map, over its scan: 1 brain tissue, 4 left and 43 right lateral ventricle
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(2, 0.55, gb_per_visit=0.025, gb_per_megavoxel=0.008, threads=2)
