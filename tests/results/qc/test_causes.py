"""A focal change is named with its size, and its effects name no other cause."""

import numpy as np
import pytest
from scipy import ndimage

from longhippo.core.box import BOX_GRID
from longhippo.core.rules import Reading
from longhippo.models.template import template_box
from longhippo.preprocess.locate import core_mask
from longhippo.results.qc.causes import EFFECTS
from longhippo.results.qc.focal import focal_measures
from longhippo.results.qc.judge import judge_together
from longhippo.results.qc.rules import RULES
from longhippo.results.qc.verdict import verdict

ANATOMY = (template_box().data.clip(0) / 0.87) ** 1.6


def measured(later):
    noise = 0.04 * np.random.default_rng(0).standard_normal((2, *later.shape), np.float32)
    scans = [
        template_box().with_data(np.abs(data) * (data != 0))
        for data in (ANATOMY + noise[0], later + noise[1] * (later > 0))
    ]
    return focal_measures(*scans, core_mask(-3.0), since="ses-1")


def with_ball(centre_mm, radius_mm, intensity):
    inside = np.linalg.norm(BOX_GRID.points_mm() - centre_mm, axis=3) < radius_mm
    return np.where(inside, np.float32(intensity), ANATOMY), inside.sum()


@pytest.mark.parametrize(("intensity", "word"), [(0.0, "darker"), (0.3, "darker"), (1.2, "brighter")])
def test_a_patch_in_the_hippocampus_is_measured(intensity, word):
    later, mm3 = with_ball((-2, 8, 0), 4.5, intensity)
    within, beside = measured(later)
    assert within.value == pytest.approx(mm3, rel=0.25)
    assert f"{word} than in ses-1" in within.detail
    assert beside.value == 0


def test_a_lesion_beside_it_is_told_apart():
    later, mm3 = with_ball((-18, 0, -4), 5.5, 0.35)
    within, beside = measured(later)
    assert within.value == 0
    assert beside.value == pytest.approx(mm3, rel=0.25)


def test_a_deformation_with_another_contrast_and_sharpness_is_no_focal_change():
    index = np.indices(ANATOMY.shape, np.float32)
    index[2] += 3 * np.exp(-np.sum(BOX_GRID.points_mm() ** 2, axis=3) / (2 * 12**2))
    later = 1.1 * ndimage.gaussian_filter(ndimage.map_coordinates(ANATOMY, index, order=1), 0.7) ** 0.8
    assert [measure.value for measure in measured(later)] == [0, 0]


def test_an_effect_points_to_its_cause_and_names_no_other():
    effects = [
        Reading(1, "L", "motion", 1.0),
        Reading(1, "R", "motion", 1.0),
        Reading(1, "L", "bright_share", 0.1),
    ]
    left, right, bright, _ = judge_together([*effects, Reading(1, "L", "focal_change_mm3", 500.0)])
    assert left.status == "check"
    assert "focal change" in left.reason
    assert "motion" not in left.reason
    assert "focal" not in right.reason + bright.reason
    assert (
        "contrast agent" not in judge_together([effects[2], Reading(1, None, "damaged_slices", 2)])[0].reason
    )
    assert "contrast agent" in judge_together([effects[2], Reading(0, None, "damaged_slices", 2)])[0].reason


def test_causes_and_effects_are_checks_and_no_cause_explains_a_more_certain_one():
    causes = list(EFFECTS)
    for n, (cause, (_, effects)) in enumerate(EFFECTS.items()):
        assert {cause, *effects} <= set(RULES)
        assert not set(effects) & set(causes[: n + 1])


@pytest.mark.parametrize(
    ("bright", "damaged", "is_agent"),
    [
        ({(1, "L"), (1, "R")}, 0, True),
        ({(0, "L"), (0, "R")}, 0, True),
        ({(1, "L")}, 0, False),
        ({(0, "L"), (0, "R"), (1, "L"), (1, "R")}, 0, False),
        ({(1, "L"), (1, "R")}, 2, False),
    ],
)
def test_an_agent_is_named_where_one_visit_is_bright_on_both_sides_and_rules_change_out(
    bright, damaged, is_agent
):
    readings = [Reading(1, "L", "focal_change_mm3", 140.0), Reading(1, None, "damaged_slices", damaged)]
    for place in ((0, "L"), (0, "R"), (1, "L"), (1, "R")):
        readings.append(Reading(*place, "bright_share", 0.02 * (place in bright)))
    checks = judge_together(readings)
    assert ("contrast agent" in checks[0].reason) == is_agent
    assert ("contrast agent" in (verdict(checks, "R").change or "")) == is_agent
    assert ("focal" in verdict(checks).change) != is_agent
