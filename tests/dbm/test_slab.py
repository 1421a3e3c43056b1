"""The simulated T2w slab shows the anatomy where its header says, and the loss that it claims."""

from dataclasses import replace

import numpy as np
import pytest

from longhippo.core.image import Grid, Image, transform_points, translation
from longhippo.simulate import slab
from longhippo.simulate.change import apply_change
from longhippo.simulate.slab import Prescription, T2Anatomy, acquire_slab

CENTRE_MM = np.array([2.0, -3.0, 1.0])
RADIUS_MM = 6.0
STILL = Prescription(head_move=0, noise=0)


@pytest.fixture(autouse=True)
def small_slab(monkeypatch):
    monkeypatch.setattr(slab, "SHAPE", (80, 80, 16))


def ball(half_mm, spacing_mm):
    grid = Grid.spanning(CENTRE_MM - half_mm, CENTRE_MM + half_mm, spacing_mm)
    depth_mm = RADIUS_MM - np.linalg.norm(grid.points_mm() - CENTRE_MM, axis=-1)
    return Image(np.clip(0.5 + depth_mm / spacing_mm, 0, 1).astype(np.float32), grid.affine)


def anatomy():
    empty = ball(20, 1.0)
    return T2Anatomy(empty.with_data(0 * empty.data), [ball(9, 0.4)], np.eye(4))


def centre_and_volume(image):
    weights = image.data * (image.data > 0.02)
    return np.tensordot(
        weights, image.grid.points_mm(), 3
    ) / weights.sum(), weights.sum() * image.grid.voxel_mm3


def test_each_slab_lies_anew_but_shows_the_same_anatomy():
    slabs = [acquire_slab(anatomy(), STILL, np.random.default_rng(seed)) for seed in (0, 1)]
    assert not slabs[0].grid.matches(slabs[1].grid)
    for own in slabs:
        centre_mm, volume_mm3 = centre_and_volume(own)
        assert own.grid.spacing_mm == pytest.approx([0.4, 0.4, 2])
        assert centre_mm == pytest.approx(CENTRE_MM, abs=0.03)
        assert volume_mm3 == pytest.approx(4 / 3 * np.pi * RADIUS_MM**3, rel=0.01)


def test_the_slices_lie_across_the_hippocampus_but_for_the_pitch():
    pitched = acquire_slab(anatomy(), replace(STILL, tilt_degrees=0), np.random.default_rng(0), 15)
    assert pitched.affine[:3, 2] / 2 == pytest.approx([0, np.cos(np.radians(15)), np.sin(np.radians(15))])


def test_a_move_since_the_t1w_is_not_in_the_header():
    moved = acquire_slab(anatomy(), replace(STILL, head_move=1), np.random.default_rng(0))
    assert np.linalg.norm(centre_and_volume(moved)[0] - CENTRE_MM) > 0.3


def test_the_slab_loses_what_the_t1w_loses_and_follows_the_head():
    shape = ball(24, 1.0)
    t1 = shape.with_data(0.2 + 0.4 * shape.data)
    changed = apply_change(t1, (shape.data > 0.5).astype(int), {1: -10}, spread_mm=2)
    move = translation((1, 2, 0))
    before, after = (
        centre_and_volume(acquire_slab(own, STILL, np.random.default_rng(0)))
        for own in (anatomy(), anatomy().after(changed).moved(move))
    )
    assert 100 * (after[1] / before[1] - 1) == pytest.approx(-10, abs=1)
    assert after[0] == pytest.approx(transform_points(move, CENTRE_MM), abs=0.05)
