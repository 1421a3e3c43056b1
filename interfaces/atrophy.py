"""Stage 8 on files: one side's change, region by region."""

from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.configs.dbm import DbmSettings
from longhippo.core.backends import Backend
from longhippo.core.errors import InputError, UsageError
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image
from longhippo.dbm.change import Atrophy as Series
from longhippo.dbm.change import measure_series
from longhippo.dbm.trajectory import visit_pairs
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_findings, read_image, read_json, write_findings, write_image
from longhippo.io.text import listed

METHOD = "dbm"
_SYN_SECONDS_PER_ITERATION = 4.5
_SYN_GB = 0.5


class AtrophyOutputs(TypedDict):
    """What `Atrophy` hands on; its docstring describes each output."""

    jacobian: Path | None
    findings: Path


def atrophy(
    *,
    images: list[Path],
    years: list[float] | None = None,
    regions: Path,
    table: Path | None = None,
    t2: list[Path | None] | None = None,
    harmonisation: Path | None = None,
    settings: DbmSettings,
    backend: Backend = "cpu",
    out_dir: Path,
) -> AtrophyOutputs:
    """Measure one side's change.

    Without `table`, `regions` is an outline, or a label map whose labels together are the hippocampus.
    """
    if years is not None and len(years) != len(images):
        raise UsageError(f"There are {len(images)} images but {len(years)} times.\nGive one time for each.")
    if len(images) < 2:
        return AtrophyOutputs(jacobian=None, findings=write_findings(out_dir / "findings.json", Findings()))
    stored = read_image(regions)
    labels = Image(np.floor(stored.data + 0.5).astype(np.int32), stored.affine)
    present = np.unique(labels.data[labels.data > 0]).tolist()
    if not present:
        raise InputError(f"{regions} marks no region.\nCheck that the scans show the hippocampus.")
    each = {str(value): [value] for value in present} if len(present) > 1 else {}
    structures = read_json(table)["regions"] if table else {"hippocampus": present, **each}
    if settings.modality == "t2":
        if len(slabs := [path for path in t2 or [] if path]) < len(images):
            raise InputError(
                'The setting dbm.modality = "t2" needs a usable T2w at every visit, and a visit has none.\n'
                "Add it, leave that visit out with --session-label, or measure on the T1w."
            )
        images = slabs
    result = measure_series(
        [read_image(path) for path in images],
        years,
        labels,
        structures,
        settings,
        backend,
        drawn_on_first=settings.regions_on == "first",
    )
    if harmonisation:
        result = result.allowing_for_ghosts(read_findings(harmonisation))
    volumes = [
        Volume(visit, name, METHOD, float(mm3), _error_pct(result, name, visit))
        for name, series in result.volumes_mm3.items()
        for visit, mm3 in enumerate(series)
    ]
    measures = [Measure(None, "dbm_measured_share", result.measured_fraction)]
    notes = []
    if len(images) > 2:
        measures.append(Measure(None, "closure_error_pct", result.closure_error_pct))
    if settings.dimensions == 2:
        measures.append(Measure(None, "failed_slices", len(result.failed_slices)))
    if result.failed_slices:
        notes.append(f"DBM left out slice {listed(map(str, result.failed_slices))}, which did not register.")
    return AtrophyOutputs(
        jacobian=write_image(out_dir / "jacobian.nii", result.log_jacobian),
        findings=write_findings(out_dir / "findings.json", Findings(volumes, measures, notes)),
    )


def _error_pct(result: Series, structure: str, visit: int) -> float | None:
    return float(result.errors_pct[structure][visit]) if result.errors_pct else None


class Atrophy(Stage, function=atrophy):
    """Measure each region's change by deformation-based morphometry (DBM, Das 2012).

    Parameters
    ----------
    settings : the [dbm] table of the settings
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's unfiltered ROI at each visit, in order of time
    years : the visits' times; None if they are unknown
    regions : the regions from `Subfields`, or any segmentation or label map in the ROIs' space
    table : optional: the regions' names, from `Subfields`
    t2 : optional: the same ROIs of the T2w, from `Locate`
    harmonisation : optional: the findings of `Harmonise`, whose ghosts widen the errors

    Outputs
    -------
    jacobian : the log volume ratio from the first visit to the last; None if there is one visit
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(1.5, 0.3, gb_per_visit=0.05, threads=4, fewest_visits=2)

    @classmethod
    def needs_with(cls, settings: DbmSettings, visits: int) -> Needs:
        """Add the time and memory of ANTs SyN, where the settings choose it."""
        if settings.engine != "ants":
            return cls.needs
        syn_seconds = (
            _SYN_SECONDS_PER_ITERATION * sum(settings.registration.iterations) * len(visit_pairs(visits))
        )
        return replace(
            cls.needs,
            seconds_per_visit=cls.needs.seconds_per_visit + syn_seconds / visits,
            base_gb=cls.needs.base_gb + _SYN_GB,
        )
