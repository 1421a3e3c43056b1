"""The group's methods paragraph, from the people's provenance and the tables that have numbers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from longhippo import __version__
from longhippo.configs.loader import updated
from longhippo.configs.settings import Settings
from longhippo.group.analysis import Analysis
from longhippo.group.power import relative_to
from longhippo.io.text import listed
from longhippo.results.report import methods
from longhippo.results.report.methods import Methods
from longhippo.results.report.references import cited_in

# What ran before there was a setting for it, where today's default is another.
_BEFORE_THE_SETTING: dict[str, dict[str, Any]] = {
    "harmonise": {"enabled": False},
    "outline": {"unet": False, "dim_enhancement": False},
    "dbm": {"registration": {"cubic": False, "averaged": 1}},
}
_SECTION_OF_METHOD = {"olm-acm": "outline", "mesh": "mesh", "dbm": "dbm", "gdiseg": "gdiseg"}


def group_methods(analysis: Analysis) -> Methods:
    """Say what was done to the scans, and then to the volumes."""
    sentences = [*_scans(analysis), *_models(analysis), *_trials(analysis), *_markers_and_maps(analysis)]
    paragraph = " ".join(sentences)
    return Methods(paragraph, cited_in(paragraph))


def _scans(analysis: Analysis) -> Iterator[str]:
    study = analysis.study
    used = set(study.gathered.volumes["method"].unique())
    faults: list[str] = []
    recorded = study.provenance.get("settings", {})
    settings = updated(updated(Settings(), _BEFORE_THE_SETTING, faults), recorded, faults)
    if faults or not recorded:
        known = "settings that this version does not know" if recorded else "no settings"
        yield f"Volumes by {listed(sorted(used - {'template'}))} were read from tables with {known}."
        return
    yield f"Scans were analysed with longhippo {study.provenance['version']}."
    if study.mixed:
        yield "Not everyone was processed alike; what follows holds for most."
    if settings.harmonise.enabled:
        yield "Each person's visits were first harmonised with each other, by a method of longhippo's own."
    if settings.dbm.correct_scaling:
        yield "Changes of the scanner's scale were corrected from the skull."
    elif settings.harmonise.undistorts:
        yield "Where the skull showed a change of the scanner's scale or distortion, that was undone."
    ran = {"prepare", "harmonise"}
    if filtered := set(study.gathered.filtered) & set(analysis.design.groups.index):
        ran.add("filter")
        people = f"{len(filtered)} of {len(analysis.design.groups)} people"
        yield f"For segmentation, the scans of {people} were {methods.filter_phrase(settings.filter)}."
        yield from methods.filter_departures(settings.filter)
    ran |= {section for name, section in _SECTION_OF_METHOD.items() if any(m.startswith(name) for m in used)}
    yield from _stages(settings, study.provenance["model"], ran)
    if len(study.gathered.neighbour_volumes):
        ran.add("neighbours")
        yield from methods.neighbour_sentences(has_change=len(study.gathered.neighbour_change) > 0)
        yield "These neighbours of the hippocampus were a family of their own in corrections for many tests."
    yield from methods.model_sentences(study.provenance["model"], ran)
    if study.provenance["version"] == __version__:
        yield from methods.changed_settings(settings, ran)


def _stages(settings: Settings, model: dict[str, str], ran: set[str]) -> Iterator[str]:
    if "outline" in ran:
        yield from methods.outline_sentences(
            settings.outline, model, True, settings.outlines_each_visit_alone
        )
    if "mesh" in ran:
        yield from methods.mesh_sentences(settings.mesh, many=True)
        if settings.mesh.use_t2:
            yield "The T2-weighted scan was a second channel where every visit had one."
        yield methods.T1_CAUTION
    if "dbm" in ran:
        yield from methods.dbm_sentences(settings.dbm)
    if "gdiseg" in ran:
        yield from methods.gdiseg_sentences(settings.gdiseg)


def _models(analysis: Analysis) -> Iterator[str]:
    design = analysis.design
    tables = analysis.tables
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
    settings = analysis.settings
    tables = analysis.tables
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
