"""Stage 8 on files: one side's change, region by region."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.backends import Backend
from longhippo.configs.dbm import DbmSettings
from longhippo.dbm.series import measure_series
from longhippo.errors import InputError, UsageError
from longhippo.findings import Findings, Measure, Volume
from longhippo.image import Image
from longhippo.io.files import read_image, read_json, write_findings, write_image
from longhippo.io.text import listed

METHOD = "dbm"


class AtrophyOutputs(TypedDict):
    jacobian: Path | None
    findings: Path


def atrophy(
    *,
    images: list[Path],
    years: list[float] | None = None,
    regions: Path,
    table: Path | None = None,
    t2: list[Path | None] | None = None,
    settings: DbmSettings,
    backend: Backend = "cpu",
    out_dir: Path,
) -> AtrophyOutputs:
    """Without `table`, `regions` is an outline, or a label map whose labels together are the hippocampus."""
    if years is not None and len(years) != len(images):
        raise UsageError(f"There are {len(images)} images but {len(years)} times.\nGive one time for each.")
    if len(images) < 2:
        return AtrophyOutputs(jacobian=None, findings=write_findings(out_dir / "findings.json", Findings()))
    stored = read_image(regions)
    labels = Image(np.floor(stored.data + 0.5).astype(np.int32), stored.affine)
    present = np.unique(labels.data[labels.data > 0]).tolist()
    if not present:
        raise InputError(f"{regions} marks no region.\nCheck that the scans show the hippocampus.")
    own = {str(value): [value] for value in present} if len(present) > 1 else {}
    structures = read_json(table)["regions"] if table else {"hippocampus": present, **own}
    if settings.modality == "t2":
        if len(slabs := [path for path in t2 or [] if path]) < len(images):
            raise InputError(
                'The setting dbm.modality = "t2" needs a usable T2w at every visit, and a visit has none.\n'
                "Add it, leave that visit out with --session-label, or measure on the T1w."
            )
        images = slabs
    result = measure_series(
        [read_image(path) for path in images], years, labels, structures, settings, backend
    )
    volumes = [
        Volume(visit, name, METHOD, float(mm3))
        for name, series in result.volumes_mm3.items()
        for visit, mm3 in enumerate(series)
    ]
    measures, notes = [Measure(None, "dbm_measured_share", result.measured_share)], []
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
