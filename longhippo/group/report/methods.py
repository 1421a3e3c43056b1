"""The group's methods paragraph, from the people's provenance and the tables that have numbers."""

from collections.abc import Iterator
from typing import Any

from longhippo import __version__
from longhippo.configs.loader import updated
from longhippo.configs.settings import Settings
from longhippo.core.structures import WHOLE
from longhippo.group.study import Study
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


def group_methods(study: Study, sentences: list[str]) -> Methods:
    """Say what was done to the scans, and then, in the statistics' own `sentences`, to the volumes."""
    version = f"The statistics were made with longhippo {__version__}."
    paragraph = " ".join([*_scans(study), version, *sentences])
    return Methods(paragraph, cited_in(paragraph))


def _scans(study: Study) -> Iterator[str]:
    used = set(study.gathered.tables["volumes"]["method"].unique())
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
    yield from methods.trial_sentences(settings)
    if settings.harmonise.enabled:
        yield "Each person's visits were first harmonised with each other, by a method of longhippo's own."
    if settings.dbm.correct_scaling:
        yield "Changes of the scanner's scale were corrected from the skull."
    elif settings.harmonise.undistorts:
        yield "Where the skull showed a change of the scanner's scale or distortion, that was undone."
    ran = {"prepare", "harmonise"}
    if filtered := [label for label in study.design.groups.index if study.gathered.records[label].filtered]:
        ran.add("filter")
        people = f"{len(filtered)} of {len(study.design.groups)} people"
        yield f"For segmentation, the scans of {people} were {methods.filter_phrase(settings.filter)}."
        yield from methods.filter_departures(settings.filter)
    ran |= {section for name, section in _SECTION_OF_METHOD.items() if any(m.startswith(name) for m in used)}
    yield from _stages(settings, study.provenance["model"], ran)
    for found in study.gathered.sets:
        ran.add(found.name)
        yield from methods.set_sentences(found, len(study.gathered.tables[f"{found.table_prefix}change"]) > 0)
        if found.family != WHOLE:
            yield "These structures were a family of their own in corrections for many tests."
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
