import numpy as np
import pytest

from longhippo.segmentation.acm.distance import partial_volume_inside, signed_distance
from longhippo.segmentation.acm.learn import learn_maps
from longhippo.segmentation.acm.levelset import Contour, LocalMaps

RADIUS = np.linalg.norm(np.indices((32,) * 3) - 15.3, axis=0).astype(np.float32)


def soft(radius):
    return np.clip(radius - RADIUS + 0.5, 0, 1)


def radius_of(phi):
    return np.cbrt(partial_volume_inside(phi).sum() * 3 / (4 * np.pi))


def maps(w1, w2):
    return LocalMaps(*(np.full(RADIUS.shape, value, np.float32) for value in (w1, w2, 6)), np.ones(2))


def test_the_distance_to_a_sphere_is_right_between_voxels():
    near = np.abs(RADIUS - 9.4) < 3
    assert np.abs(signed_distance(RADIUS**2 - 9.4**2) - (RADIUS - 9.4))[near].mean() < 0.1
    assert radius_of(RADIUS - 9.4) == pytest.approx(9.4, abs=0.05)


@pytest.mark.parametrize("start", [8.2, 9.8])
@pytest.mark.parametrize(("w1", "w2"), [(1, 0), (0, 0)], ids=["region", "prior"])
def test_each_force_moves_the_contour_onto_a_sphere_from_either_side(start, w1, w2):
    blank = np.zeros_like(RADIUS)
    contour = Contour(RADIUS - start, 1 - 0.4 * soft(9) if w1 else blank, blank if w1 else soft(9))
    contour.evolve(maps(w1, w2), 100)
    assert radius_of(contour.phi) == pytest.approx(9, abs=0.3)


def test_an_edge_holds_a_contour_that_would_otherwise_shrink():
    radii = []
    for image in (1 - 0.4 * soft(9), np.ones_like(RADIUS)):
        contour = Contour(RADIUS - 9.5, image, soft(9))
        contour.evolve(maps(1, 1), 60)
        radii.append(radius_of(contour.phi))
    assert radii[0] == pytest.approx(9, abs=0.35)
    assert radii[1] < 8.4


def test_islands_and_holes_go():
    level = RADIUS - 9
    level[15, 15, 15] = 3
    level[1, 1, 1] = -3
    assert partial_volume_inside(level)[15, 15, 15] == 1
    assert partial_volume_inside(level)[1, 1, 1] == 0


def test_learned_maps_follow_the_image_only_where_it_is_right():
    left = np.indices(RADIUS.shape)[0] < 16
    image = 1 - 0.4 * np.where(left, soft(9), soft(9.8))
    prior = np.where(left, soft(9.8), soft(9))
    errors = []
    for local in (learn_maps(image, prior, soft(9)), maps(1, 0), maps(0, 0)):
        contour = Contour(signed_distance(0.5 - prior), image, prior)
        contour.evolve(local, 30)
        errors.append(np.abs(partial_volume_inside(contour.phi) - soft(9)).sum())
    assert errors[0] < 0.6 * min(errors[1:])
