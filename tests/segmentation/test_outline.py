import numpy as np
import pytest

from longhippo.configs.gdiseg import GdisegSettings
from longhippo.configs.outline import OutlineSettings
from longhippo.core.errors import InputError
from longhippo.core.image import resample
from longhippo.core.overlap import icc, surface_distances_mm
from longhippo.registration.fields import pull
from longhippo.segmentation.augment import atrophied
from longhippo.segmentation.cases import Case
from longhippo.segmentation.gdiseg.longitudinal import integrated_volumes, renormalised_segmentations
from longhippo.segmentation.gdiseg.segment import demons, fitted_exponent, gradient_threshold
from longhippo.segmentation.multiatlas import network
from longhippo.segmentation.multiatlas.atlas import load_atlases
from longhippo.segmentation.multiatlas.exemplars import average_exemplars
from longhippo.segmentation.multiatlas.fusion import joint_fusion
from longhippo.segmentation.multiatlas.outline import outline_visits
from longhippo.simulate.change import apply_change
from tests.helpers import texture

RADIUS = np.linalg.norm(np.indices((32,) * 3) - 15.5, axis=0).astype(np.float32)


def soft(radius, width=1.0):
    return np.clip((radius - RADIUS) / width + 0.5, 0, 1)


def test_a_known_loss_is_seen_whatever_the_order_of_the_visits(template_box):
    image, outline = template_box
    mask = (resample(outline, image.grid).data >= 0.5).astype(np.uint8)
    visits = [image, apply_change(image, mask, {1: -6}).image]
    atlases = load_atlases(None)
    forward, backward = (
        [inside.data.sum() for inside in outline_visits(ordered, atlases, OutlineSettings(atlases=4)).visits]
        for ordered in (visits, visits[::-1])
    )
    assert 100 * (forward[1] / forward[0] - 1) == pytest.approx(-6, abs=1.5)
    assert forward == backward[::-1]


def test_joint_fusion_does_not_count_a_shared_error_twice():
    target = texture((14,) * 3)
    other = texture((14,) * 3, 5)
    band = np.zeros(target.shape, bool)
    votes = np.ones((4, 1, *target.shape), np.float32)
    band[4:10, 4:10, 4:10] = True
    votes[1:] = 0
    assert joint_fusion(target, np.stack([target, other, other, other]), votes, band).mean() > 0.7


def test_the_networks_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    layers = [array.astype(float) for array in network.new_network((5, 4, 3, 1), random)]
    features = random.normal(size=(20, 5))
    targets = random.random(20)
    layers = [array + random.normal(0, 0.1, array.shape) for array in layers]
    direction = [random.normal(size=array.shape) for array in layers]

    def loss(step):
        logits = network.logits([a + step * d for a, d in zip(layers, direction, strict=True)], features)
        return np.mean(np.logaddexp(0, logits) - targets * logits)

    slope = sum(
        np.vdot(g, d) for g, d in zip(network.gradients(layers, features, targets), direction, strict=True)
    )
    assert slope == pytest.approx((loss(1e-6) - loss(-1e-6)) / 2e-6, rel=1e-5)


def test_simulated_atrophy_shrinks_the_hippocampus_and_adds_csf():
    atlases = load_atlases(None)
    case = Case(atlases.images[0], atlases.parts[0], frozenset("a"))
    ill = atrophied(case, 1.0, np.random.default_rng(0))
    assert 0.55 < ill.truth.sum() / case.truth.sum() < 0.85
    assert (ill.image < 0.3).sum() > (case.image < 0.3).sum() + 1000


def test_no_exemplar_is_made_of_fewer_people_than_asked():
    atlases = load_atlases(None)
    cases = [Case(atlases.images[n], atlases.parts[n], frozenset(person)) for n, person in enumerate("aab")]
    assert all(exemplar.people == {"a", "b"} for exemplar in average_exemplars(cases, 2))
    with pytest.raises(InputError, match="2 people"):
        average_exemplars(cases, 3)


def test_demons_matches_two_spheres():
    field = demons(soft(9, 3), soft(10.5, 3), GdisegSettings())
    assert pull(soft(10.5, 3), field).sum() == pytest.approx(soft(9, 3).sum(), rel=0.05)


def test_gdiseg_weighs_steeply_only_if_likeness_predicts_the_mask():
    likeness = np.array([0.9, 0.8, 0.7])
    assert fitted_exponent(likeness, np.stack([soft(9), soft(11), soft(12)]), soft(9)) > 20
    assert fitted_exponent(likeness, np.stack([soft(12), soft(9), soft(9)]), soft(9)) < 1


@pytest.mark.parametrize("level", [0.35, 0.65])
def test_the_threshold_lies_where_the_atlas_is_steepest(level):
    probability = np.interp(RADIUS, [2, 8.5, 10, 15], [1, level + 0.17, level - 0.17, 0])
    assert gradient_threshold(probability) == pytest.approx(level, abs=0.08)


def test_methods_c_and_d_see_csf_take_the_place_of_tissue():
    radii = [10, 10, 9.7, 9.4, 9.1]
    times = np.array([0, 0, 1, 2, 3.0])
    images = [0.2 + 0.4 * soft(r, 2) for r in radii]
    maps = [soft(r, 3) for r in radii]
    by_c = [inside.sum() for inside in renormalised_segmentations(images, maps, times, GdisegSettings())]
    by_d = integrated_volumes(images, maps, np.full(5, 4000.0))
    for volumes in (by_c, by_d):
        assert volumes[0] == volumes[1] > volumes[2] > volumes[3] > volumes[4]


def test_agreement_figures_on_known_cases():
    # Judges 1 and 4 of Shrout and Fleiss 1979, whose mean squares give 0.648.
    assert icc([9, 6, 8, 7, 10, 6], [8, 2, 8, 6, 9, 7]) == pytest.approx(0.648, abs=0.002)
    assert surface_distances_mm(RADIUS < 8, np.roll(RADIUS < 8, 2, axis=0), np.array([1.5, 1, 1]))[1] == 3
