"""Stage 7 on files: one side's subfields at every visit."""

from dataclasses import replace
from pathlib import Path
from typing import TypedDict

import numpy as np

from longhippo.configs.dbm import DbmSettings
from longhippo.configs.mesh import MeshSettings
from longhippo.core.backends import Backend
from longhippo.core.findings import Findings, Measure, Volume
from longhippo.core.image import Image, coverage, resample
from longhippo.core.overlap import dice
from longhippo.interfaces.stage import Needs, Stage
from longhippo.io.files import read_image, write_findings, write_image, write_json
from longhippo.segmentation.mesh.atlas import load_mesh
from longhippo.segmentation.mesh.fit import fit_person
from longhippo.segmentation.mesh.segment import T2_USED, Segmenter

METHOD = "mesh"
_THICKEST_T2_MM = 2.6
_LEAST_T2_COVERAGE = 0.9
_PROBABILITY_STEPS = 1024
_UNGUIDED = "The mesh was not guided by registration, so its change can miss a third of a loss or more."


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
    t2: list[Path | None] | None = None,
    model: Path | None = None,
    settings: MeshSettings,
    dbm: DbmSettings | None = None,
    backend: Backend = "cpu",
    out_dir: Path,
) -> SubfieldsOutputs:
    """Segment one side's subfields at every visit. Each visit's mesh is checked against its `outlines`."""
    atlas = load_mesh(model)
    mean = read_image(mean_outline)
    visits, notes = _channels(images, (t2 or []) if settings.use_t2 else None, mean)
    own = [read_image(path) for path in outlines] if outlines else [mean] * len(images)
    starts = own if settings.mode == "cross-sectional" else [mean]
    fits = fit_person(atlas, visits, starts, settings, backend, dbm).visits
    if len(images) > 1 and _shares_an_unguided_start(settings):
        notes.append(_UNGUIDED)
    segmenter = Segmenter(atlas, mean)
    total = np.zeros((segmenter.voxels.count, len(atlas.labels)), np.float32)
    labels = []
    probabilities = []
    volumes = []
    measures = []
    for visit, (channels, fit) in enumerate(zip(visits, fits, strict=True)):
        posteriors = segmenter.posteriors(fit, channels)
        total += posteriors.values
        if visit == 0:
            first_regions = segmenter.regions(posteriors.values, own[0])[0]
        volumes += [Volume(visit, name, METHOD, mm3) for name, mm3 in posteriors.volumes_mm3.items()]
        whole = resample(segmenter.outlined(posteriors.values), own[visit].grid)
        measures.append(Measure(visit, "mesh_dice", dice(whole.data >= 0.5, own[visit].data >= 0.5)))
        subfield_map = segmenter.subfield_map(posteriors.values)
        labels.append(write_image(out_dir / f"labels-{visit}.nii.gz", subfield_map))
        if settings.posteriors:
            image = rounded(segmenter.subfield_probabilities(posteriors.values))
            probabilities.append(write_image(out_dir / f"posteriors-{visit}.nii.gz", image))
    total /= len(images)
    region_map, regions = segmenter.regions(total)
    return SubfieldsOutputs(
        labels=labels,
        regions=write_image(out_dir / "regions.nii.gz", region_map),
        first_regions=write_image(out_dir / "first-regions.nii.gz", first_regions),
        table=write_json(out_dir / "table.json", {"labels": atlas.color_table(), "regions": regions}),
        posteriors=probabilities,
        findings=write_findings(out_dir / "findings.json", Findings(volumes, measures, notes)),
    )


def _shares_an_unguided_start(settings: MeshSettings) -> bool:
    return settings.mode == "longitudinal-start" or (settings.mode == "longitudinal" and not settings.guided)


def rounded(probabilities: Image) -> Image:
    """Drop the digits of a probability map that mean nothing and would not compress."""
    return probabilities.with_data(np.rint(probabilities.data * _PROBABILITY_STEPS) / _PROBABILITY_STEPS)


def _channels(
    images: list[Path], t2: list[Path | None] | None, outline: Image
) -> tuple[list[list[Image]], list[str]]:
    """Read each visit's T1w and, where it is asked for and all have one, its T2w. Also return the notes."""
    visits = [[read_image(path)] for path in images]
    if t2 is None:
        return visits, []
    seconds = [read_image(path) for path in t2 if path]
    if reason := _reason_against_t2(seconds, len(images), outline):
        return visits, [f"Subfields use the T1w alone: {reason}."]
    return [[*first, second] for first, second in zip(visits, seconds, strict=True)], [T2_USED]


def _reason_against_t2(images: list[Image], visits: int, outline: Image) -> str | None:
    """Say why the T2w cannot be used. A channel that only some visits have would pass for change."""
    if len(images) < visits:
        return "not every visit has a usable T2w"
    if max(image.grid.spacing_mm.max() for image in images) > _THICKEST_T2_MM:
        return f"a T2w has slices thicker than {_THICKEST_T2_MM} mm"
    if (
        min(coverage(image.grid, outline.grid)[outline.data >= 0.5].mean() for image in images)
        < _LEAST_T2_COVERAGE
    ):
        return "a T2w misses part of the hippocampus"
    return None


class Subfields(Stage, function=subfields):
    """Segment one side's subfields by fitting the mesh atlas to all visits at once (Iglesias 2016).

    Parameters
    ----------
    settings : the [mesh] table of the settings
    dbm : the [dbm] table, for the registration that guides the mesh; None is its defaults
    model : a model folder; None is the bundled model
    backend : "cpu" or "gpu"
    num_threads : the most CPU threads that it uses

    Inputs
    ------
    images : one side's ROI at each visit, from `Locate` or a later stage
    mean_outline : the whole hippocampus in the mean of the visits, from `Outline`
    outlines : optional: the same at each visit, which the mesh is checked against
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
        finer = max((MeshSettings.fit_spacing_mm / settings.fit_spacing_mm) ** 3, 1)
        longer = max(settings.rounds / MeshSettings.rounds, 1)
        return replace(
            cls.needs,
            seconds_per_visit=cls.needs.seconds_per_visit * finer * longer,
            gb_per_visit=cls.needs.gb_per_visit * (1 + finer) / 2,
        )
