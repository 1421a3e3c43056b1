"""Stage 5 on files: one side's crops, filtered over time."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.configs.temporal import FilterSettings
from longhippo.core.backends import Backend
from longhippo.core.findings import Fact, Findings, Measure
from longhippo.core.image import Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image
from longhippo.preprocess.locate import padded_box
from longhippo.preprocess.temporal.filtering import (
    MIN_VISITS,
    centred_times,
    filter_series,
    voxels_differ,
    working_spacing_mm,
)

_MARGIN_MM = 7.0


class FilterOutputs(TypedDict):
    """What `FilterVisits` hands on; its docstring describes each output."""

    images: list[Path]
    weights: list[Path]
    findings: Path


def filter_visits(
    *,
    images: list[Path],
    years: list[float] | None,
    settings: FilterSettings,
    backend: Backend = "cpu",
    ordered: bool = True,
    out_dir: Path,
) -> FilterOutputs:
    """Filter one side's ROIs over time, or note why not. The results lie on the same voxels.

    `ordered` is false if the visits' order is unknown.
    """
    crops = [read_image(path) for path in images]
    if reason := _reason_to_skip(crops, settings, ordered):
        unasked = settings == FilterSettings(enabled=False)
        findings = Findings(notes=[] if unasked else [f"The temporal filter was skipped: {reason}."])
        return FilterOutputs(
            images=images, weights=[], findings=write_findings(out_dir / "findings.json", findings)
        )
    grid = padded_box(_MARGIN_MM, working_spacing_mm([crop.grid for crop in crops]))
    everywhere = Image(np.ones(grid.shape, bool), grid.affine)
    result = filter_series(crops, everywhere, centred_times(years, len(crops)), settings, backend)
    filtered = []
    weights = []
    measures = [Measure(None, "filter_noise_sd", result.noise_sd)]
    for visit, crop in enumerate(crops):
        data = np.maximum(crop.data + result.change_on(visit, crop.grid), min(crop.data.min(), 0))
        filtered.append(write_image(out_dir / f"filtered-{visit}.nii", crop.with_data(data)))
        weights.append(
            write_image(out_dir / f"weight-{visit}.nii", Image(result.weights[visit], grid.affine))
        )
        measures.append(Measure(visit, "filter_weight", result.mean_weight(visit)))
    findings = Findings(measures=measures) + Findings.stating(Fact.FILTERED)
    return FilterOutputs(
        images=filtered, weights=weights, findings=write_findings(out_dir / "findings.json", findings)
    )


def _reason_to_skip(crops: list[Image], settings: FilterSettings, ordered: bool) -> str | None:
    if settings.enabled is False:
        return "filter.enabled is not set to true"
    if len(crops) < MIN_VISITS:
        return "it needs three visits, since its model fits fewer exactly"
    if not ordered:
        return "the order of the visits is unknown"
    if voxels_differ([crop.grid for crop in crops]):
        return "the voxel size differs between visits, so it would blur the sharper scans"
    return None


class FilterVisits(Stage, function=filter_visits):
    """Filter one side's visits over time (Roy 2016).

    Parameters
    ----------
    settings : the [filter] table of the settings
    backend : "cpu" or "gpu"
    ordered : False if the order of the visits is unknown, which skips the filter
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, in order of time
    years : the visits' times; None if they are unknown

    Outputs
    -------
    images : the filtered ROIs; the same files if the filter was skipped, as with under three visits
    weights : for each visit, how far the filter trusted its fit, from 0 to 1
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1, 0.3, gb_per_visit=0.02, threads=2, fewest_visits=MIN_VISITS)
