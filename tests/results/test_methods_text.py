"""The person's methods paragraph follows the settings and the stages that ran."""

import re
import typing
from dataclasses import asdict
from functools import reduce

import pytest

from longhippo.configs.loader import flattened, load_settings, preset_names, updated
from longhippo.configs.settings import Settings
from longhippo.core.findings import Fact, Findings, Measure, Volume
from longhippo.models.folder import BUNDLED_MODEL, fingerprint
from longhippo.results.person import Results, SetResults, Side
from longhippo.results.report.methods import methods_text
from longhippo.results.report.references import REFERENCES
from longhippo.results.sets import further_sets
from longhippo.study import Person, Visit
from tests.helpers import ROOT

BUNDLED = {part: fingerprint(BUNDLED_MODEL, part) for part in ("outline", "mesh")} | {"unet": "any"}
LIST_OF_SETTINGS = "These settings differed"
NO_METHOD = ("group.", "slurm.", "mesh.posteriors")
KEYS = [key for key in flattened(asdict(Settings())) if not key.startswith(NO_METHOD)]
# They change how finely a registration works, and no step of the method.
ONLY_LISTED = (
    "outline.registration.cubic",
    "outline.visit_registration.cubic",
    "mesh.guide.registration.cubic",
    "mesh.guide.blank_edges",
)


def changed(settings, key, value):
    faults = []
    table = reduce(lambda inner, name: {name: inner}, reversed(key.split(".")), value)
    result = updated(settings, table, faults)
    return None if faults else result


def results_of(settings, visits=3, t2_usable=True):
    """What the stages leave behind for a person with a skull."""
    many = visits > 1
    methods = ["olm-acm", "mesh", *["dbm"] * many, *["gdiseg-a"] * settings.gdiseg.enabled]
    filtered = bool(settings.filter.enabled) and visits > 2 and not settings.outlines_each_visit_alone
    findings = Findings(
        volumes=[Volume(0, "hippocampus", method, 3000) for method in methods],
        measures=[Measure(0, "added_blur_mm", 0.1)] * (many and settings.harmonise.enabled),
        facts=[Fact.T2_USED] * (settings.mesh.use_t2 and t2_usable) + [Fact.FILTERED] * filtered,
    )
    side = Side([], [], [], None, findings)
    scaled = many and (settings.dbm.correct_scaling or settings.harmonise.undistorts)
    head = Findings(measures=[Measure(0, "corrected_scale_pct", 1.0)] * scaled)
    person = Person("sub-1", (Visit(None, None, ("scan",)),) * visits)
    further = [SetResults(known, person, {}) for known in further_sets() if settings.measures(known.name)]
    return Results(person, {"L": side, "R": side}, head, [], further)


def text(settings, **person):
    return methods_text(results_of(settings, **person), asdict(settings), BUNDLED).paragraph


def prose(settings, **person):
    return text(settings, **person).partition(LIST_OF_SETTINGS)[0].strip()


def every_stage():
    settings = Settings()
    for key, value in {"filter.enabled": True, "gdiseg.enabled": True, "dbm.engine": "longhippo"}.items():
        settings = changed(settings, key, value)
    return settings


def choices(key):
    """The values of a switch or a choice; none for a number."""
    *path, name = key.split(".")
    hint = typing.get_type_hints(type(reduce(getattr, path, Settings())))[name]
    if hint in (bool, bool | None):
        return [True, False]
    return list(typing.get_args(hint)) if typing.get_origin(hint) is typing.Literal else []


@pytest.mark.parametrize("key", [key for key in KEYS if choices(key) and key not in ONLY_LISTED])
def test_every_choice_of_method_has_words_of_its_own(key):
    values = [value for value in choices(key) if value != "auto"]
    others = Settings() if key == "trial.enabled" else every_stage()
    assert len({prose(changed(others, key, value)) for value in values}) == len(values)


@pytest.mark.parametrize("key", [key for key in KEYS if not choices(key) or key in ONLY_LISTED])
def test_every_number_changes_the_text(key):
    value = flattened(asdict(every_stage()))[key]
    if isinstance(value, bool):
        other = not value
    elif value == "auto":
        other = 7
    elif isinstance(value, tuple):
        other = [*value, 1]
    else:
        other = value + 1 if isinstance(value, int) else 0.9 * (value or 1)
    assert text(changed(every_stage(), key, other)) != text(every_stage())


def test_no_two_presets_read_alike():
    assert len({prose(load_settings(name)) for name in preset_names()}) == len(preset_names())


def test_change_on_the_slab_is_not_credited_to_the_t1w():
    assert "unfiltered T2-weighted scans" in prose(load_settings("das2012-t2"))


def test_the_corrector_is_ours():
    sentences = prose(Settings()).split(". ")
    (corrector,) = [sentence for sentence in sentences if "corrector" in sentence]
    assert "longhippo's own" in corrector
    assert "Zarpalas" not in corrector


def test_what_was_asked_for_but_did_not_run_is_not_claimed():
    settings = changed(every_stage(), "mesh.use_t2", True)
    methods = methods_text(results_of(settings, visits=1, t2_usable=False), asdict(settings), BUNDLED)
    for words in ("Roy", "Das", "second channel", "guided", "mean space", "sharpness"):
        assert words in text(settings)
        assert words not in methods.paragraph + " ".join(methods.references)


def test_only_the_bundled_model_is_credited_to_its_data():
    settings = Settings()
    own = methods_text(results_of(settings), asdict(settings), BUNDLED | {"mesh": "0123abcd"})
    assert "DeKraker 2022" in text(settings)
    assert "DeKraker" not in own.paragraph
    assert "0123abcd" in own.paragraph
    assert REFERENCES["Antonelli 2022"] in own.references


def test_every_paper_that_is_named_has_its_reference_and_the_manuals_doi():
    assert set(re.findall(r"\((\w+ \d{4})\)", text(every_stage()))) <= set(REFERENCES)
    manual = (ROOT / "docs/references.md").read_text()
    assert [text for text in REFERENCES.values() if re.split("doi:|PMID ", text)[1] not in manual] == []
