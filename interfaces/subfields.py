"""Stage 7 on files: one side's subfields at every visit."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.mesh import MeshSettings
from longhippo.core.backends import Backend
from longhippo.core.image import Image
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image, write_json
from longhippo.segmentation.mesh.atlas import MeshAtlas, load_mesh
from longhippo.segmentation.mesh.subfields import Automatic, SubfieldMaps, segment_subfields

_PROBABILITY_STEPS = 1024
# That of the fit whose needs were measured.
_MEASURED_SPACING_MM = 0.5


class SubfieldsOutputs(TypedDict):
    """What `Subfields` hands on; its docstring describes each output."""

    labels: list[Path]
    regions: Path
    first_regions: Path
    table: Path
    posteriors: list[Path]
    findings: Path


def subfields(
    *,
    images: list[Path],
    mean_outline: Path,
    outlines: list[Path] | None = None,
    automatic_outlines: list[Path] | None = None,
    automatic_mean: Path | None = None,
    t2: list[Path | None] | None = None,
    model: Path | None = None,
    settings: MeshSettings,
    dbm: DbmSettings | None = None,
    backend: Backend = "cpu",
    out_dir: Path,
) -> SubfieldsOutputs:
    """Segment one side's subfields at every visit. Each visit's mesh is checked against its `outlines`."""
    atlas = load_mesh(model)
    automatic = None
    if automatic_outlines and automatic_mean:
        automatic = Automatic(read_image(automatic_mean), [read_image(path) for path in automatic_outlines])
    found = segment_subfields(
        atlas,
        [read_image(path) for path in images],
        [read_image(path) for path in t2 or [] if path and settings.use_t2],
        read_image(mean_outline),
        [read_image(path) for path in outlines or []],
        replace(settings, guide=settings.guide.or_as_in(dbm or DbmSettings())),
        backend,
        automatic,
    )
    return write_subfields(found, atlas, out_dir)


def write_subfields(found: SubfieldMaps, atlas: MeshAtlas, out_dir: Path) -> SubfieldsOutputs:
    """Write what was segmented."""

    def numbered(name: str, images: Iterable[Image]) -> list[Path]:
        return [write_image(out_dir / f"{name}-{visit}.nii.gz", image) for visit, image in enumerate(images)]

    table = {"labels": atlas.color_table(), "regions": found.structures}
    return SubfieldsOutputs(
        labels=numbered("labels", found.labels),
        regions=write_image(out_dir / "regions.nii.gz", found.regions),
        first_regions=write_image(out_dir / "first-regions.nii.gz", found.first_regions),
        table=write_json(out_dir / "table.json", table),
        posteriors=numbered("posteriors", map(_rounded, found.probabilities)),
        findings=write_findings(out_dir / "findings.json", found.findings),
    )


def _rounded(probabilities: Image) -> Image:
    """Drop the digits of a probability map that mean nothing and would not compress."""
    return probabilities.with_data(np.rint(probabilities.data * _PROBABILITY_STEPS) / _PROBABILITY_STEPS)


class Subfields(Stage, function=subfields):
    """Segment one side's subfields by fitting the mesh atlas to all visits at once (Iglesias 2016).

    Parameters
    ----------
    settings : the [mesh] table of the settings
    dbm : the [dbm] table, which the guide follows unless [mesh.guide] is set; None is its defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, from `Locate` or a later stage
    mean_outline : the whole hippocampus in the mean of the visits, from `Outline`
    outlines : optional: the same at each visit, which the mesh is checked against
    automatic_outlines : optional: from `Outline`; with them an edit changes only the voxels that it touches
    automatic_mean : optional: from `Outline`; needed for `automatic_outlines`
    t2 : optional: the same ROIs of the T2w, from `Locate`

    Outputs
    -------
    labels : each visit's label map of the subfields
    regions : the label map of the person's own atlas, for `Atrophy`
    first_regions : the same regions, as found at the first visit
    table : the names and colours of the labels, and the labels of each region (JSON)
    posteriors : each visit's 4D probabilities; empty unless `mesh.posteriors` is set
    findings : volumes, quality measures and notes (JSON)
    """

    needs = Needs(4, 0.4, gb_per_visit=0.05, threads=4)

    @classmethod
    def needs_with(cls, settings: MeshSettings, visits: int) -> Needs:
        """Allow for finer voxels and more rounds."""
        finer = max((_MEASURED_SPACING_MM / settings.fit_spacing_mm) ** 3, 1)
        longer = max(settings.rounds / MeshSettings.rounds, 1)
        return replace(
            cls.needs,
            seconds_per_visit=cls.needs.seconds_per_visit * finer * longer,
            gb_per_visit=cls.needs.gb_per_visit * (1 + finer) / 2,
        )
