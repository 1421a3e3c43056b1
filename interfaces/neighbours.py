"""On files: the amygdala, the temporal horn and the parahippocampal gyrus of one side."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.core.backends import Backend
from longhippo.core.errors import InputError
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image
from longhippo.segmentation.neighbours import measure
from longhippo.segmentation.neighbours.atlas import load_atlas
from longhippo.segmentation.neighbours.structures import LEAST_COVERAGE, LEAST_FIT, NAMES, NEIGHBOURS


class NeighboursOutputs(TypedDict):
    """What `Neighbours` hands on; its docstring describes each output."""

    shares: list[Path]
    findings: Path


def neighbours(
    *,
    images: list[Path],
    outlines: list[Path],
    regions: Path | None = None,
    model: Path | None = None,
    backend: Backend = "cpu",
    out_dir: Path,
) -> NeighboursOutputs:
    """Measure one side's neighbours at every visit."""
    hippocampus = measure.hippocampus_partial_volume(
        [read_image(path) for path in outlines], read_image(regions) if regions else None
    )
    if hippocampus.max() > 1.01:
        raise InputError(
            f"{outlines[0]} holds values above 1.\nGive the hippocampus as a mask or as partial volumes."
        )
    found = measure.measure_neighbours(
        [read_image(path) for path in images], hippocampus, load_atlas(model), backend
    )
    findings = Findings(
        volumes=list(_volumes(found)),
        measures=[
            Measure(None, "neighbours_fit", found.fit),
            Measure(None, "neighbours_coverage", float(found.coverage.min())),
        ],
        notes=list(_notes(found)),
    )
    return NeighboursOutputs(
        shares=[write_image(out_dir / f"shares-{n}.nii", image) for n, image in enumerate(found.shares)],
        findings=write_findings(out_dir / "findings.json", findings),
    )


def _volumes(found: measure.Neighbours) -> Iterator[Volume]:
    for (visit, region), mm3 in np.ndenumerate(found.volumes_mm3):
        yield Volume(
            visit, NAMES[region], NEIGHBOURS.method, float(mm3), float(found.errors_pct[visit, region])
        )


def _notes(found: measure.Neighbours) -> Iterator[str]:
    if not found.fit >= LEAST_FIT:
        yield "The neighbours were not measured, as the template does not fit the temporal lobe."
        return
    for name, in_view in zip(NAMES, found.coverage, strict=True):
        if in_view < LEAST_COVERAGE:
            yield f"The {name.replace('_', ' ')} was not measured, as only {in_view:.0%} of it is in view."
    for name, volumes_mm3, in_view in zip(NAMES, found.volumes_mm3.T, found.coverage, strict=True):
        if in_view >= LEAST_COVERAGE and np.isnan(volumes_mm3).any():
            yield f"The {name.replace('_', ' ')} was not measured, as too little of it was found."


class Neighbours(Stage, function=neighbours):
    """Measure the amygdala, the temporal horn and the parahippocampal gyrus of one side, and their change.

    Parameters
    ----------
    model : a model folder; None is the bundled model
    backend : where the registration runs: cpu or gpu
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's unfiltered ROI at each visit, in order of time
    outlines : the partial volume of the hippocampus at each visit, from `Outline`
    regions : optional: the regions from `Subfields`, which the neighbours then leave out too

    Outputs
    -------
    shares : for each visit, the partial volumes of the neighbours, one channel each
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1, 0.35, gb_per_visit=0.04, threads=2)
