"""Chincarini's four methods on files, for one side."""

from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from longhippo.configs.gdiseg import GdisegSettings
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image, mean_image
from longhippo.interfaces.prepare import read_prepared
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings
from longhippo.preprocess.locate import padded_box
from longhippo.preprocess.single import box_of_scan
from longhippo.segmentation.frame import fit_frame
from longhippo.segmentation.gdiseg.longitudinal import (
    in_contrast_of_mean,
    integrated_volumes,
    renormalised_segmentations,
)
from longhippo.segmentation.gdiseg.segment import segment_crop, segment_voi
from longhippo.segmentation.multiatlas.atlas import load_atlases

_NOTE = (
    "gdiseg-c forces all visits onto one deformation, so its low variability does not mean that it is "
    "precise. gdiseg-d missed most of a simulated loss, even where CSF replaced tissue: do not use it as an "
    "atrophy rate."
)


class GdisegOutputs(TypedDict):
    """What `Gdiseg` hands on; its docstring describes each output."""

    findings: Path


def gdiseg(
    *,
    images: list[Path],
    prepared: list[Path],
    poses: list[Path],
    hemi: Literal["L", "R"],
    years: list[float] | None = None,
    model: Path | None = None,
    settings: GdisegSettings,
    backend: Backend = "cpu",
    out_dir: Path,
) -> GdisegOutputs:
    """Measure one side by methods A to D. Only the frame's registration runs on `backend`."""
    atlases = load_atlases(model)
    crops = [read_image(path) for path in images]
    scans = map(read_prepared, prepared, poses)
    alone = [segment_crop(box_of_scan(scan, hemi).crop, atlases, settings).partial_volume for scan in scans]
    mean = mean_image(crops, padded_box(4.0), order=3)
    frame = fit_frame(mean, backend)
    if settings.shared_contrast:
        vois = in_contrast_of_mean(crops, mean, frame)
    else:
        vois = [frame.sample(crop) for crop in crops]
    shared = [segment_voi(Image(voi, frame.grid.affine), atlases, settings) for voi in vois]
    maps = [found.probability for found in shared]
    times = np.array(years or range(len(crops)), float)
    mm3 = {
        "a": np.array([image.data.sum() * image.grid.voxel_mm3 for image in alone]),
        "b": np.array([found.partial_volume.data.sum() for found in shared]) * frame.grid.voxel_mm3,
        "c": np.array([s.sum() for s in renormalised_segmentations(vois, maps, times, settings)])
        * frame.grid.voxel_mm3,
    }
    mm3["d"] = integrated_volumes(vois, maps, mm3["b"])
    volumes = [
        Volume(visit, "hippocampus", f"gdiseg-{name}", float(value))
        for name, series in mm3.items()
        for visit, value in enumerate(series)
    ]
    measures = [
        Measure(visit, name, getattr(found, name))
        for visit, found in enumerate(shared)
        for name in ("re_voi", "re_mask")
    ]
    return GdisegOutputs(
        findings=write_findings(out_dir / "findings.json", Findings(volumes, measures, [_NOTE]))
    )


class Gdiseg(Stage, function=gdiseg):
    """Measure one hippocampus by the four longitudinal methods of Chincarini 2016.

    Parameters
    ----------
    settings : the [gdiseg] table of the settings
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    hemi : the side, "L" or "R"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, in order of time
    prepared : each visit's prepared scan, from `Prepare`
    poses : each visit's pose, from `Prepare`
    years : the visits' times; None if they are unknown

    Outputs
    -------
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(8, 0.55, gb_per_visit=0.02, threads=4)
