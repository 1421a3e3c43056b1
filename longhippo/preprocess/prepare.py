"""Stage 2: find the brain, remove the bias field and scale white matter to 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from longhippo.configs.prepare import PrepareSettings
from longhippo.core.arrays import Array
from longhippo.core.errors import InputError
from longhippo.core.findings import Measure
from longhippo.core.image import Grid, Image, mean_image, resample
from longhippo.models.template import brain_grid
from longhippo.preprocess.align import mean_space
from longhippo.preprocess.faults.saturation import find_saturation
from longhippo.preprocess.faults.slices import find_slice_faults, mended, slice_measures
from longhippo.preprocess.harmonise.runs import run_weights
from longhippo.preprocess.intensity import bias_field, from_zero, white_matter_mode
from longhippo.preprocess.pose import GOOD_FIT, MIN_FIT, MIN_FIT_UNCORRECTED, Pose, find_pose, refit_pose

_SKULL_AND_SCALP_MM = 25.0
_MIN_RUN_SIMILARITY = 0.7


@dataclass(frozen=True)
class PreparedScan:
    """A corrected scan with its pose. `image` keeps the scan's voxels, less any far from the head."""

    image: Image
    scan_from_template: Array
    fit: float
    run_weights: Sequence[float] = (1.0,)
    shown_fraction: float = 1.0
    faults: Sequence[Measure] = ()
    ceiling: Image | None = None
    """If the scan is saturated: the intensity at which it is cut off, which the bias field makes uneven."""

    @property
    def measures(self) -> list[Measure]:
        """What the quality checks judge."""
        return [
            Measure(None, "template_fit", self.fit),
            Measure(None, "brain_shown", self.shown_fraction),
            *self.faults,
        ]


@dataclass(frozen=True, eq=False)
class Correction:
    """The estimates that angles a raw scan into a prepared one, at a hundredth of that one's size."""

    head: Grid
    """The scan's voxels beyond this grid are dropped."""
    bias_field: Image
    white_matter: float
    pose: Pose


def prepare_scan(scan: Image, name: str, settings: PrepareSettings | None = None) -> PreparedScan:
    """Estimate a scan's correction and apply it. `name` is for the error when the scan shows no brain."""
    return apply_correction(scan, estimate_correction(scan, name, settings or PrepareSettings()))


def estimate_correction(scan: Image, name: str, settings: PrepareSettings) -> Correction:
    """Find the brain, its bias field and the intensity of its white matter."""
    scan = from_zero(scan)
    pose = find_pose(scan)
    _require_brain(pose, MIN_FIT_UNCORRECTED, name)
    head_grid = brain_grid(4.0, _SKULL_AND_SCALP_MM).moved(pose.scan_from_template)
    head = scan.cropped_to(head_grid)
    field = bias_field(head, pose.scan_from_template, settings)
    flat = _divided(head, field)
    if pose.fit < GOOD_FIT:
        pose = max(pose, refit_pose(flat, pose), key=lambda candidate: candidate.fit)
    _require_brain(pose, MIN_FIT, name)
    return Correction(head_grid, field, white_matter_mode(flat, pose.scan_from_template), pose)


def apply_correction(scan: Image, correction: Correction) -> PreparedScan:
    """Crop the scan to the head, remove the bias field, scale white matter to 1 and mend its slices."""
    head = from_zero(scan).cropped_to(correction.head)
    field = correction.bias_field
    flat = _divided(head, field)
    white_matter = np.float32(correction.white_matter)
    return inspected(
        head,
        flat.with_data(flat.data / white_matter),
        field.with_data(field.data * white_matter),
        correction.pose,
    )


def inspected(raw: Image, scaled: Image, divisor: Image, pose: Pose) -> PreparedScan:
    """Look for saturation and faulty slices, and mend the slices. `scaled` is `raw` over `divisor`."""
    scan_from_template = pose.scan_from_template
    saturation = find_saturation(raw, scan_from_template)
    ceiling = divisor.with_data(np.float32(saturation.level) / divisor.data) if saturation else None
    slice_faults = find_slice_faults(scaled, scan_from_template)
    faults = [
        Measure(None, "saturated_fraction", saturation.fraction if saturation else 0.0),
        *slice_measures(slice_faults),
    ]
    return PreparedScan(
        mended(scaled, slice_faults),
        scan_from_template,
        pose.fit,
        shown_fraction=pose.shown_fraction,
        faults=faults,
        ceiling=ceiling,
    )


def _divided(scan: Image, field: Image) -> Image:
    divisor = resample(field, scan.grid, outside=None).data
    return scan.with_data(np.divide(scan.data, divisor, out=divisor))


def _require_brain(pose: Pose, least_fit: float, name: str) -> None:
    if pose.fit < least_fit:
        # Rounded down, so that a near miss does not read as enough.
        shown_fit = np.floor(100 * pose.fit) / 100
        raise InputError(
            f"{name} does not look like a T1-weighted scan of a brain: it fits the template with "
            f"r = {shown_fit:.2f}, and at least {MIN_FIT} is needed.\n"
            "Open it in a viewer and check its contrast, orientation and voxel size, or leave the visit out."
        )


def average_runs(runs: Sequence[PreparedScan], names: Sequence[str], weigh: bool = False) -> PreparedScan:
    """Align the runs of one visit and average them on the first one's grid, with `weigh` by quality."""
    if len(runs) == 1:
        return runs[0]
    space = mean_space([run.image for run in runs], [run.scan_from_template for run in runs])
    if min(space.similarity) < _MIN_RUN_SIMILARITY:
        raise InputError(
            f"The runs {', '.join(names)} do not look alike (r = {min(space.similarity):.2f}), "
            "so they cannot be averaged.\nSelect the good run with --bids-filter-file."
        )
    first_from_subject = space.scan_from_subject[0]
    first_from_run = first_from_subject @ np.linalg.inv(space.scan_from_subject)
    moved = [run.image.moved(matrix) for run, matrix in zip(runs, first_from_run, strict=True)]
    scan_from_template = first_from_subject @ space.subject_from_template
    # A saturated run would pass for the least noisy one. It is used only if all are.
    usable = [n for n, run in enumerate(runs) if run.ceiling is None] or list(range(len(runs)))
    weights = np.zeros(len(runs))
    weights[usable] = (
        run_weights([moved[n] for n in usable], scan_from_template) if weigh and len(usable) > 1 else 1
    )
    kept = np.flatnonzero(weights)
    mean = mean_image(moved, runs[0].image.grid, order=3, weights=weights.tolist())
    ceilings = [ceiling.moved(first_from_run[n]) for n in kept if (ceiling := runs[n].ceiling)]
    return PreparedScan(
        mean.with_data(np.maximum(mean.data, 0)),
        scan_from_template,
        min(runs[n].fit for n in kept),
        weights.tolist(),
        min(run.shown_fraction for run in runs),
        _worst_faults({names[n]: runs[n] for n in kept}),
        mean_image(ceilings, ceilings[0].grid, weights=weights[kept].tolist()) if ceilings else None,
    )


def _worst_faults(runs: dict[str, PreparedScan]) -> list[Measure]:
    """Keep the largest measure of each fault, and name the run that has it."""
    named = [
        replace(fault, detail=f"{fault.detail} The run is {PurePath(name).name}.".strip())
        for name, run in runs.items()
        for fault in run.faults
    ]
    return list({fault.metric: fault for fault in sorted(named, key=lambda fault: fault.value)}.values())
