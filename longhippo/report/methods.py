"""One person's methods paragraph, from the settings and the stages that ran."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from longhippo import __version__
from longhippo.configs.dbm import DbmSettings
from longhippo.configs.loader import flattened, updated
from longhippo.configs.mesh import MeshSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.configs.settings import Settings
from longhippo.configs.temporal import FilterSettings
from longhippo.derivatives.results import Results
from longhippo.mesh.segment import T2_USED

REFERENCES = {
    "Chincarini 2016": "Chincarini et al. (2016). Integrating longitudinal information in hippocampal volume "
    "measurements for the early detection of Alzheimer's disease. NeuroImage.",
    "Das 2012": "Das et al. (2012). Measuring longitudinal change in the hippocampal formation from in vivo "
    "high-resolution T2-weighted MRI. NeuroImage.",
    "Iglesias 2016": "Iglesias et al. (2016). Bayesian longitudinal segmentation of hippocampal "
    "substructures in brain MRI using subject-specific atlases. NeuroImage.",
    "Roy 2016": "Roy et al. (2016). Temporal filtering of longitudinal brain magnetic resonance images for "
    "consistent segmentation. NeuroImage: Clinical.",
    "Wisse 2021": "Wisse et al. (2021). Hippocampal subfield volumetry from structural isotropic 1 mm³ MRI "
    "scans: a note of caution. Human Brain Mapping.",
    "Zarpalas 2014": "Zarpalas et al. (2014). Accurate and fully automatic hippocampus segmentation using "
    "subject-specific 3D optimal local maps into a hybrid active contour model. IEEE Journal of "
    "Translational Engineering in Health and Medicine.",
}

_PRIORS = {
    "weighted": "correlation-weighted fusion",
    "joint": "joint label fusion",
    "corrected": "joint label fusion",
}
_MESH_MODES = {
    "longitudinal": "to all visits jointly, through an atlas of the person's own",
    "longitudinal-start": "to each visit from a shared start",
    "cross-sectional": "to each visit independently",
}
_REGISTRATIONS = {"ants": "ANTs SyN", "longhippo": "longhippo's own symmetric registration"}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]


def methods_text(results: Results, settings: dict[str, Any]) -> Methods:
    """Say what was done, and name each departure from a paper as ours.

    `settings` has one entry for each section of the settings, as in the provenance.
    """
    faults: list[str] = []
    chosen: Settings = updated(Settings(), settings, faults)
    if faults:
        raise ValueError(" ".join(faults))
    ran = _sections_that_ran(results)
    sentences = list(_preprocessing(results, chosen))
    if "filter" in ran:
        sentences += _filter(chosen.filter)
    sentences += _outline(results, chosen.outline, chosen.outlines_each_visit_alone)
    if "mesh" in ran:
        sentences += _mesh(results, chosen.mesh)
    if "dbm" in ran:
        sentences += _dbm(chosen.dbm)
    if "gdiseg" in ran:
        sentences += _gdiseg(chosen)
    sentences += _changed_settings(chosen, ran)
    paragraph = " ".join(sentences)
    return Methods(paragraph, [text for name, text in REFERENCES.items() if name in paragraph])


def _sections_that_ran(results: Results) -> set[str]:
    methods = {method for _, _, method in results.volumes}
    ran = {
        "prepare": True,
        "harmonise": len(results.person.visits) > 1,
        "filter": any(side.filtered for side in results.sides.values()),
        "outline": True,
        "mesh": "mesh" in methods,
        "dbm": "dbm" in methods and results.has_change,
        "gdiseg": any(method.startswith("gdiseg") for method in methods),
    }
    return {section for section, did in ran.items() if did}


def _departures(applies: dict[str, bool]) -> Iterator[str]:
    if clauses := [clause for clause, holds in applies.items() if holds]:
        yield f"longhippo departs from that paper: {'; '.join(clauses)}."


def _preprocessing(results: Results, settings: Settings) -> Iterator[str]:
    visits = results.person.visits
    yield f"Scans were analysed with longhippo {__version__}."
    yield "Each T1-weighted scan was corrected for bias with N4 and scaled to its white matter."
    if any(len(visit.t1w) > 1 for visit in visits):
        yield "Runs of one visit were aligned and averaged."
    if len(visits) > 1:
        yield "Visits were aligned rigidly in a mean space that favours none of them."
    yield (
        "An affine fit to the MNI152 2009a template located each hippocampus and gave the intracranial "
        "volume."
    )
    if any(measure.metric == "corrected_scale_pct" for measure in results.findings.measures):
        undone = "scale was" if settings.dbm.correct_scaling else "scale and distortion were"
        yield f"The scanner's {undone} estimated from the skull and undone, by a method of longhippo's own."
    if results.harmonised:
        yield (
            "Around each hippocampus, the visits were brought to one sharpness, contrast and shading, by a "
            "method of longhippo's own."
        )


def _filter(settings: FilterSettings) -> Iterator[str]:
    level = "" if settings.noise_level is None else f" with f = {settings.noise_level:g}"
    yield (
        "For segmentation, the scans were filtered over time by a robust autoregressive patch model"
        f"{level} (Roy 2016)."
    )
    yield from _departures(
        {
            "the visits' real times were used": not settings.even_spacing,
            "the fit started from the median of the visits": settings.start == "median",
            "the noise level was estimated from the residuals about a line": settings.noise_level is None,
        }
    )


def _atlases(most: int | None) -> str:
    return "all of the model's atlases" if most is None else f"up to {most} atlases chosen by similarity"


def _outline(results: Results, settings: OutlineSettings, alone: bool) -> Iterator[str]:
    visits = results.person.visits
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
    if len(visits) > 1 and alone:
        yield "For this, each visit was located and segmented alone, without the steps that join the visits."
    elif len(visits) > 1:
        yield "By longhippo's own design, the atlases were fused once, on the mean of the visits."
    if any(visit.edit for visit in visits):
        yield "Some segmentations were corrected by hand."


def _mesh(results: Results, settings: MeshSettings) -> Iterator[str]:
    many = len(results.person.visits) > 1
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
    with_t2 = [T2_USED in side.findings.notes for side in results.sides.values()]
    if any(with_t2):
        yield f"The T2-weighted scan was a second channel{'' if all(with_t2) else ' on one side'}."
    if not all(with_t2):
        yield "On 1 mm T1-weighted scans the inner borders follow the atlas, not the scan (Wisse 2021)."


def _dbm(settings: DbmSettings) -> Iterator[str]:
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
    own = settings.chosen_engine == "longhippo"
    yield from _departures(
        {
            "the regions came from the T1-weighted scans": settings.modality == "t2",
            "the regions lay on the mean of the visits": settings.regions_on == "mean",
            "shading was removed first": registers and settings.shading_sigma_mm is not None,
            "the edges of brain masks were blanked": registers and settings.blank_edges,
            "interpolation was cubic": not registers or settings.registration.cubic,
            "the last iterations were averaged": own and settings.registration.averaged > 1,
        }
    )


def _gdiseg(settings: Settings) -> Iterator[str]:
    yield (
        f"Volumes were also measured with GDIseg on {_atlases(settings.gdiseg.most_atlases)}, in its four "
        "longitudinal forms (Chincarini 2016)."
    )
    yield from _departures({"volumes are in native space": True})


def _changed_settings(settings: Settings, sections: set[str]) -> Iterator[str]:
    """With the version, this sentence fixes every number that the others leave unsaid."""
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
