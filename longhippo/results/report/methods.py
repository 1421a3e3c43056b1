"""One person's methods paragraph, from the settings and the stages that ran.

The sentences that follow from the settings alone also serve the group's paragraph.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from longhippo import __version__
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.gdiseg import GdisegSettings
from longhippo.configs.loader import flattened, updated
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.configs.settings import Settings
from longhippo.configs.temporal import FilterSettings
from longhippo.core.findings import Fact
from longhippo.core.structures import StructureSet
from longhippo.models.folder import BUNDLED_MODEL, fingerprint
from longhippo.results.person import Results
from longhippo.results.report.references import cited_in
from longhippo.results.sets import STRUCTURE_SETS

T1_CAUTION = "On 1 mm T1-weighted scans the inner borders follow the atlas, not the scan (Wisse 2021)."

_PRIORS = {
    "weighted": "correlation-weighted fusion",
    "joint": "joint label fusion (Wang 2013)",
    "corrected": "joint label fusion (Wang 2013)",
}
_MESH_MODES = {
    "longitudinal": "to all visits jointly, through an atlas of the person's own",
    "longitudinal-start": "to each visit from a shared start",
    "cross-sectional": "to each visit independently",
}
_REGISTRATIONS = {"ants": "ANTs SyN", "longhippo": "longhippo's own symmetric registration"}


@dataclass(frozen=True)
class Methods:
    """A paragraph to paste into a paper, and the references that it cites."""

    paragraph: str
    references: list[str]


def methods_text(results: Results, settings: dict[str, Any], model: Mapping[str, str]) -> Methods:
    """Say what was done, and name each departure from a paper as ours.

    `settings` and the fingerprints in `model` are as in the provenance.
    """
    faults: list[str] = []
    chosen: Settings = updated(Settings(), settings, faults)
    if faults:
        raise ValueError(" ".join(faults))
    ran = _sections_that_ran(results)
    sentences = list(_preprocessing(results, chosen))
    sentences += trial_sentences(chosen)
    if "filter" in ran:
        sentences.append(f"For segmentation, the scans were {filter_phrase(chosen.filter)}.")
        sentences += filter_departures(chosen.filter)
    many = len(results.person.visits) > 1
    sentences += outline_sentences(chosen.outline, model, many, chosen.outlines_each_visit_alone)
    if any(visit.edit for visit in results.person.visits):
        sentences.append("Some segmentations were corrected by hand.")
    if "mesh" in ran:
        sentences += mesh_sentences(chosen.mesh, many)
        sentences += _channels(results)
    if "dbm" in ran:
        sentences += dbm_sentences(chosen.dbm)
    if "gdiseg" in ran:
        sentences += gdiseg_sentences(chosen.gdiseg)
    for measured in results.further:
        sentences += set_sentences(measured.structure_set, results.person.has_change)
    sentences += model_sentences(model, ran)
    sentences += changed_settings(chosen, ran)
    paragraph = " ".join(sentences)
    return Methods(paragraph, cited_in(paragraph))


def _sections_that_ran(results: Results) -> set[str]:
    methods = {method for _, _, method in results.hippocampus.volumes}
    ran = {
        "prepare": True,
        "harmonise": len(results.person.visits) > 1,
        "filter": Fact.FILTERED in results.facts,
        "outline": True,
        "trial": True,
        "mesh": "mesh" in methods,
        "dbm": "dbm" in methods and results.person.has_change,
        "gdiseg": any(method.startswith("gdiseg") for method in methods),
        **{measured.structure_set.name: True for measured in results.further},
    }
    return {section for section, did in ran.items() if did}


def _departures(applies: dict[str, bool]) -> Iterator[str]:
    if clauses := [clause for clause, holds in applies.items() if holds]:
        yield f"longhippo departs from that paper: {'; '.join(clauses)}."


def _preprocessing(results: Results, settings: Settings) -> Iterator[str]:
    visits = results.person.visits
    yield f"Scans were analysed with longhippo {__version__}."
    yield "Each T1-weighted scan was bias-corrected with N4 (Tustison 2010) and scaled to its white matter."
    if any(len(visit.t1w) > 1 for visit in visits):
        yield "Runs of one visit were aligned and averaged."
    if len(visits) > 1:
        yield "Visits were aligned rigidly in a mean space that favours none of them."
    yield (
        "An affine fit to the MNI152 2009a template (Fonov 2011) located each hippocampus and gave the "
        "intracranial volume."
    )
    if any(measure.metric == "corrected_scale_pct" for measure in results.findings.measures):
        undone = "scale was" if settings.dbm.correct_scaling else "scale and distortion were"
        yield f"The scanner's {undone} estimated from the skull and undone, by a method of longhippo's own."
    if results.harmonised:
        yield (
            "Around each hippocampus, the visits were harmonised in sharpness, contrast and bias field, by a "
            "method of longhippo's own."
        )


def trial_sentences(settings: Settings) -> Iterator[str]:
    """Say how the visits were paired, if they were."""
    if settings.trial.enabled:
        yield (
            "Baseline volumes came from the baseline scan alone. Each follow-up was analysed with the "
            "baseline as a symmetric pair, apart from all other visits, and its volumes are the baseline's "
            "times the ratios within that pair."
        )


def filter_phrase(settings: FilterSettings) -> str:
    """Say what the temporal filter did to the scans."""
    level = "" if settings.noise_level is None else f" with f = {settings.noise_level:g}"
    return f"filtered over time by a robust autoregressive patch model{level} (Roy 2016)"


def filter_departures(settings: FilterSettings) -> Iterator[str]:
    """Name where the temporal filter departed from its paper."""
    yield from _departures(
        {
            "the visits' real times were used": not settings.even_spacing,
            "the fit started from the median of the visits": settings.start == "median",
            "the noise level was estimated from the residuals about a line": settings.noise_level is None,
        }
    )


def _atlases(most: int | None) -> str:
    return "all of the model's atlases" if most is None else f"up to {most} atlases chosen by similarity"


def outline_sentences(
    settings: OutlineSettings, model: Mapping[str, str], many: bool, alone: bool
) -> Iterator[str]:
    """Describe the segmentation of the whole hippocampus, at one visit or `many`, together or `alone`."""
    settings = settings.for_model(has_unet="unet" in model)
    level_set = settings.level_set_iterations > 0
    fusion = f"{_PRIORS[settings.prior]} of {_atlases(settings.most_atlases)}"
    ending = ", followed by a level set with optimal local maps (Zarpalas 2014)" if level_set else ""
    yield f"The whole hippocampus was segmented by {fusion}{ending}."
    if level_set:
        yield from _departures(
            {
                "the registration was its own": True,
                "the weight of the image in the level set was calibrated": settings.calibrated_maps,
            }
        )
    if settings.prior == "corrected":
        yield "The fused labels were corrected by longhippo's own learned corrector."
    if settings.unet:
        yield "The result was averaged with that of longhippo's own 3D U-Net, trained on simulated patients."
    if settings.dim_enhancement:
        yield "If a scan showed a contrast agent, its enhancing voxels were dimmed first."
    if many and alone:
        yield "For this, each visit was located and segmented alone, without the steps that join the visits."
    elif many:
        yield "By longhippo's own design, the atlases were fused once, on the mean of the visits."


def mesh_sentences(settings: MeshSettings, many: bool) -> Iterator[str]:
    """Describe the segmentation of the subfields, at one visit or `many`."""
    joint = settings.mode == "longitudinal"
    mode = f" {_MESH_MODES[settings.mode]}" if many else ""
    stiffness = f"K0 = {settings.k0:g}" + (f" and K1 = {settings.k1:g}" if joint else "")
    yield (
        "Subfields were segmented with a Bayesian tetrahedral mesh atlas (Iglesias 2016), "
        f"fitted{mode} with {stiffness} on voxels of {settings.fit_spacing_mm:g} mm."
    )
    guided = many and joint and settings.guided
    yield from _departures(
        {
            "the mesh started from the segmentation above, not from FreeSurfer's": True,
            "K0 held it to that segmentation": settings.reference == "outline",
            "each visit's mesh was guided by a deformable registration, from which most of its change "
            "comes": guided,
        }
    )


def _channels(results: Results) -> Iterator[str]:
    with_t2 = [Fact.T2_USED in side.findings.facts for side in results.sides.values()]
    if any(with_t2):
        yield f"The T2-weighted scan was a second channel{'' if all(with_t2) else ' on one side'}."
    if not all(with_t2):
        yield T1_CAUTION


def dbm_sentences(settings: DbmSettings) -> Iterator[str]:
    """Describe the measurement of change."""
    scans = "T2-weighted" if settings.modality == "t2" else "T1-weighted"
    rigid = "the whole brain" if settings.rigid == "brain" else "the hippocampal region"
    yield (
        f"Change was measured by symmetric deformation-based morphometry (Das 2012) on the unfiltered "
        f"{scans} scans, aligned rigidly on {rigid}."
    )
    if settings.chosen_engine == "joint":
        yield (
            "In place of that paper's registration, longhippo's own least-squares fit gave the deformation, "
            "and its misfit the 95% intervals."
        )
    else:
        space = "slice by slice" if settings.dimensions == 2 else "in 3D"
        yield f"They were deformed {space} by {_REGISTRATIONS[settings.chosen_engine]}."
    registers = settings.chosen_engine != "joint"
    ours = settings.chosen_engine == "longhippo"
    yield from _departures(
        {
            "the regions came from the T1-weighted scans": settings.modality == "t2",
            "the regions lay on the mean of the visits": settings.regions_on == "mean",
            "the local bias field was removed first": registers and settings.shading_sigma_mm is not None,
            "the edges of brain masks were blanked": registers and settings.blank_edges,
            "interpolation was cubic": not registers or settings.registration.cubic,
            "the last iterations were averaged": ours and settings.registration.averaged > 1,
        }
    )


def gdiseg_sentences(settings: GdisegSettings) -> Iterator[str]:
    """Describe the four methods of GDIseg."""
    yield (
        f"Volumes were also measured with GDIseg on {_atlases(settings.most_atlases)}, in its four "
        "longitudinal forms (Chincarini 2016)."
    )
    yield from _departures(
        {
            "volumes are in native space": True,
            "the contrast was normalised for each visit apart": not settings.shared_contrast,
        }
    )


def set_sentences(structure_set: StructureSet, has_change: bool) -> Iterator[str]:
    """Say how a further set of structures was measured."""
    yield structure_set.volume_text
    if has_change:
        yield structure_set.change_text


def model_sentences(model: Mapping[str, str], sections: set[str]) -> Iterator[str]:
    """Credit the data of the bundled model, or identify another model by its fingerprint."""
    for part in (part for structure_set in STRUCTURE_SETS for part in structure_set.model_parts):
        if part.name not in sections or part.name not in model:
            continue
        if model[part.name] == fingerprint(BUNDLED_MODEL, part.name):
            yield part.credit
        else:
            yield f"The {part.title} was not the bundled one of {__version__}, but {model[part.name]}."


def changed_settings(settings: Settings, sections: set[str]) -> Iterator[str]:
    """List the settings that are not the defaults, which with the version fixes every number."""
    defaults = flattened(asdict(Settings()))
    changed = [
        f"{key} = {_as_written(value)}"
        for key, value in flattened(asdict(settings)).items()
        if key.partition(".")[0] in sections and value != defaults[key]
    ]
    if changed:
        yield f"These settings differed from the defaults: {', '.join(changed)}."


def _as_written(value: Any) -> str:
    return str(list(value) if isinstance(value, tuple) else value).lower()
