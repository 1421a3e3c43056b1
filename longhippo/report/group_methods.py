"""The group's methods paragraph, from the people's provenance and the tables that have numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from longhippo import __version__
from longhippo.group.analysis import Analysis
from longhippo.group.power import relative_to
from longhippo.io.text import listed
from longhippo.report.methods import REFERENCES, Methods

_REFERENCES = REFERENCES | {
    "Ard and Edland 2011": "Ard and Edland (2011). Power calculations for clinical trials in Alzheimer's "
    "disease. Journal of Alzheimer's Disease.",
    "Freedman and Lane 1983": "Freedman and Lane (1983). A nonstochastic interpretation of reported "
    "significance levels. Journal of Business and Economic Statistics.",
}
_PRIORS = {
    "weighted": "correlation-weighted atlas fusion",
    "joint": "joint label fusion",
    "corrected": "joint label fusion with longhippo's own learned corrector",
}
_MESH_MODES = {
    "longitudinal": "to all of a person's visits jointly",
    "longitudinal-start": "to each visit from a shared start",
    "cross-sectional": "in its cross-sectional mode",
}

Sections = dict[str, dict[str, Any]]


def group_methods(analysis: Analysis) -> Methods:
    """Say what was done to the scans, and then to the volumes."""
    sentences = [*_scans(analysis), *_models(analysis), *_trials(analysis), *_markers_and_maps(analysis)]
    paragraph = " ".join(sentences)
    return Methods(paragraph, [text for name, text in sorted(_REFERENCES.items()) if name in paragraph])


def _scans(analysis: Analysis) -> Iterator[str]:
    study = analysis.study
    settings: Sections = study.provenance.get("settings", {})
    used = set(study.gathered.volumes["method"].unique())
    if not settings:
        yield f"Volumes by {listed(sorted(used - {'template'}))} were read from tables with no settings."
        return
    yield f"Scans were analysed with longhippo {study.provenance['version']}."
    if study.mixed:
        yield "Not everyone was processed alike; what follows holds for most."
    if settings.get("harmonise", {}).get("enabled"):
        yield "Each person's visits were first made comparable, a step of longhippo's own."
    if settings.get("dbm", {}).get("correct_scaling"):
        yield "Changes of the scanner's scale were corrected from the skull."
    if filtered := set(study.gathered.filtered) & set(analysis.design.groups.index):
        yield (
            f"For segmentation, the scans of {len(filtered)} of {len(analysis.design.groups)} people were "
            "filtered over time with a robust autoregressive patch model (Roy 2016)."
        )
    if "olm-acm" in used:
        yield _outline(settings.get("outline", {}))
    if "mesh" in used:
        yield _mesh(settings.get("mesh", {}))
    if "dbm" in used:
        yield _dbm(settings.get("dbm", {}))
    if any(method.startswith("gdiseg") for method in used):
        yield "Volumes were also measured with GDIseg (Chincarini 2016)."


def _outline(settings: dict[str, Any]) -> str:
    prior = _PRIORS.get(settings.get("prior", ""), "atlas fusion")
    text = f"The whole hippocampus was segmented by {prior}"
    if settings.get("level_set_iterations"):
        text += ", followed by a level set with optimal local maps (Zarpalas 2014)"
    return f"{text}."


def _mesh(settings: dict[str, Any]) -> str:
    mode = settings.get("mode", "longitudinal")
    text = f"Subfields were segmented with a Bayesian mesh atlas (Iglesias 2016), fitted {_MESH_MODES[mode]}"
    if settings.get("guided") and mode == "longitudinal":
        text += " and, unlike in that paper, guided by deformable registration"
    if settings.get("use_t2"):
        text += ", with the T2-weighted scan as a second channel where every visit had one"
    return (
        f"{text}; on 1 mm T1-weighted scans their inner borders follow the atlas, not the scan (Wisse 2021)."
    )


def _dbm(settings: dict[str, Any]) -> str:
    scans = "T2-weighted" if settings.get("modality") == "t2" else "T1-weighted"
    rigid = "the whole brain" if settings.get("rigid") == "brain" else "the hippocampal region"
    engine = "ANTs SyN" if settings.get("engine") == "ants" else "longhippo's own registration"
    space = "slice by slice" if settings.get("dimensions") == 2 else "in 3D"
    shading = (
        ", after a removal of shading that is longhippo's own" if settings.get("shading_sigma_mm") else ""
    )
    return (
        f"Change was measured by symmetric deformation-based morphometry (Das 2012) on the unfiltered "
        f"{scans} scans, aligned on {rigid} and deformed {space} by {engine}{shading}."
    )


def _models(analysis: Analysis) -> Iterator[str]:
    design, tables = analysis.design, analysis.tables
    left_out = len(analysis.study.gathered.people) - len(design.groups)
    yield (
        f"The statistics were made with longhippo {__version__} and hold {len(design.groups)} people; "
        f"{left_out} were left out."
    )
    if tables["lme"]["rate_pct_per_year"].isna().all():
        return
    yield (
        "Volumes were fitted by REML with a random intercept and slope for each person, and a group's rate "
        "is its slope over its intercept (Iglesias 2016)."
    )
    departures = ["volumes were first divided by those expected of the person's group and covariates"]
    if len(design.levels) > 1:
        departures.append("each group of five or more had variances of its own")
    if analysis.covariates:
        departures.append(f"the covariates ({listed(analysis.covariates, 30)}) acted on level and slope")
    yield f"Unlike in that paper, {'; '.join(departures)}."
    if tables["contrasts"]["p_value"].notna().any():
        yield (
            "Rates in % a year were compared by the delta method, in t-tests with Satterthwaite's degrees of "
            "freedom, and the false discovery rate was controlled within each method."
        )
    if tested := tables["predictors"].dropna(subset="p_value")["predictor"].unique().tolist():
        yield f"Predictors of the rate ({listed(tested, 30)}) were added to that model one at a time."


def _trials(analysis: Analysis) -> Iterator[str]:
    settings, tables = analysis.settings, analysis.tables
    relative = relative_to(analysis.design, settings) is not None
    beyond = " beyond that of the reference group" if relative else ""
    sources = []
    if tables["power"]["sample_size"].notna().any():
        formula = _formula(relative, settings.sides)
        sources.append(f"from the people's rates for a trial as long as the study ({formula})")
    if tables["trial"]["sample_size"].notna().any():
        sources.append("from the mixed model's variances for trials of any length (Ard and Edland 2011)")
    if not sources:
        return
    yield (
        f"Sample sizes are for each arm of a trial that slows the atrophy"
        f"{beyond} by {settings.slowing:.0%}, with "
        f"{settings.power:.0%} power at a {('one', 'two')[settings.sides - 1]}-sided α of {settings.alpha:g}."
    )
    yield f"They were computed {', and '.join(sources)}."


def _formula(relative: bool, sides: int) -> str:
    """Das counts the loss beyond the controls' and tests on one side; Chincarini all loss, on two."""
    if relative:
        return "Das 2012" if sides == 1 else "Das 2012, but two-sided"
    return "Chincarini 2016, but on rates in %" + (" and one-sided" if sides == 1 else "")


def _markers_and_maps(analysis: Analysis) -> Iterator[str]:
    settings = analysis.settings
    if analysis.scores:
        yield (
            "Groups were classified from volume and slope by a linear SVM, cross-validated by person in up "
            f"to {settings.folds} folds (Chincarini 2016)."
        )
        yield f"The AUCs have {settings.auc_interval} intervals from {settings.bootstraps} bootstrap samples."
    if analysis.maps:
        adjusted = " with the same covariates" if analysis.covariates else ""
        yield (
            f"Yearly log Jacobians were smoothed by {settings.map_fwhm_mm:g} mm FWHM and tested voxel by "
            f"voxel{adjusted}; the family-wise error was controlled "
            f"by {settings.permutations} sign flips of the residuals (Freedman and Lane 1983)."
        )
